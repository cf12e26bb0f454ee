package analysisfile

import (
	"strings"
	"sync"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
)

// maxWrittenOut bounds what aliases, sequences such as 1:1000, and the lists in `at` make of a
// small file. A coordinator parses a request before there is a run with a budget.
const maxWrittenOut = 2 * maxFileBytes

// Files that are larger than smallFile, written out, are parsed one at a time, so that many requests at once take little more than one.
const smallFile = 64 << 10

var parsingLarge sync.Mutex

// takeTurn waits for any other large file, if this one has that size. endTurn must follow.
func (d *decoder) takeTurn(bytes int) {
	if bytes > smallFile && !d.hasTurn {
		parsingLarge.Lock()
		d.hasTurn = true
	}
}

func (d *decoder) endTurn() {
	if d.hasTurn {
		parsingLarge.Unlock()
	}
}

// count adds to the size that the file would have if it were all written out.
func (d *decoder) count(at invalid.Place, bytes int) {
	d.writtenOut += bytes
	d.takeTurn(d.writtenOut)
	if d.writtenOut > maxWrittenOut {
		d.fail(at, "with its aliases, sequences and interactions written out, the file is larger than the limit of %d bytes; use fewer or shorter ones", maxWrittenOut)
	}
}

func (d *decoder) countText(t analysis.Text) {
	nodes := 0
	if strings.Contains(t.Value, ":") || strings.Contains(t.Value, "seq") {
		if e, err := formula.ParseExpr(t.Value); err == nil { // it need not be an expression
			e.Walk(func(*formula.Expr) { nodes++ })
		}
	}
	d.count(t.Place, max(len(t.Value), nodes))
}

// countTerms comes before anything spells a formula's terms, each of which repeats its variables.
func (d *decoder) countTerms(at invalid.Place, f *formula.Formula) {
	lengths := make([]int, len(f.Variables))
	for v, variable := range f.Variables {
		lengths[v] = len(variable.String())
	}
	for _, term := range f.Terms {
		for _, v := range term {
			d.count(at, lengths[v])
		}
	}
}

// countFixings comes before an effect is copied for each of them.
func (d *decoder) countFixings(e analysis.Effect, fixings [][]analysis.Rule) {
	const shortestEffect = len("{type: CDE, at: 0}")
	for _, fixing := range fixings {
		d.count(e.Place, shortestEffect+len(e.Name))
		for _, rule := range fixing {
			d.count(e.Place, len(rule.Variable.Value)+len(rule.Value.Value))
		}
	}
}
