// Package tally has what the checks of a fit count and sum over the main table's rows.
//
// A check asks for some Parts. Each shard answers a part with a fixed number of values, wherever it is held, and the
// shards' answers are merged in order. Ask is the coordinator's side of that, and a Request the worker's.
//
// A product that is then added is wrapped in float64(), or else arm64 would fuse the two and give other bits.
package tally

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Part is one question about the rows. Its fields that JSON leaves out are the answer.
type Part interface {
	// shape checks the question, which may have come over a network.
	shape(s *model.System) (shape, error)
	// compile and read may assume that shape has passed.
	compile(c *compiler) (counter, error)
	read(s *model.System, merged []float64)
}

// kinds makes an empty part of each type, by its name in a request.
var kinds = map[string]func() Part{
	"Overlap":    func() Part { return &Overlap{} },
	"Cells":      func() Part { return &Cells{} },
	"Separation": func() Part { return &Separation{} },
	"Visits":     func() Part { return &Visits{} },
	"Means":      func() Part { return &Means{} },
	"Expected":   func() Part { return &Expected{} },
	"FollowUp":   func() Part { return &FollowUp{} },
	"Events":     func() Part { return &Events{} },
	"LifeTables": func() Part { return &LifeTables{} },
	"Hazards":    func() Part { return &Hazards{} },
	"Influence":  func() Part { return &Influence{} },
	"Moments":    func() Part { return &Moments{} },
	"Lengths":    func() Part { return &Lengths{} },
	"Sample":     func() Part { return &Sample{} },
}

// maxPartValues bounds one shard's answer to one part.
const maxPartValues = 1 << 24

// shape says how a shard's values are merged with the others'. First come those that are
// added, then those of which the largest is kept, and then those that are listed shard by shard.
type shape struct{ sums, maxima, listed int }

func (s shape) size() int { return s.sums + s.maxima + s.listed }

// reset gives the sums and the maxima their values for no rows.
func (s shape) reset(values []float64) {
	clear(values)
	for i := range s.maxima {
		values[s.sums+i] = math.Inf(-1)
	}
}

func shapeOf(p Part, s *model.System) (shape, error) {
	own, err := p.shape(s)
	if err == nil && (own.size() < 1 || own.size() > maxPartValues) {
		err = fmt.Errorf("it must have from 1 to %d values", maxPartValues)
	}
	if err != nil {
		return own, fmt.Errorf("the tally of %s is refused: %w", kindOf(p), err)
	}
	return own, nil
}

// span is how a shape's maxima hold a least value and a largest one.
type span []float64

const spanSize = 2

func (s span) add(x float64) { s[0], s[1] = max(s[0], -x), max(s[1], x) }

// Span is the least and the largest of some values. With none, they are +∞ and -∞.
type Span struct{ Least, Most float64 }

func readSpans(values []float64) (spans []Span) {
	for s := range slices.Chunk(values, spanSize) {
		spans = append(spans, Span{Least: -s[0], Most: s[1]})
	}
	return spans
}

// compiler has what a request's parts share.
type compiler struct {
	system  *model.System
	kernels *vec.Kernels
	nodes   int
	shards  int
	scores  func() (*likelihood.Scores, error)
}

func newCompiler(s *model.System, nodes, shards int, kernels *vec.Kernels) *compiler {
	scores := sync.OnceValues(func() (*likelihood.Scores, error) { return likelihood.CompileScores(s, nodes, kernels) })
	return &compiler{system: s, kernels: kernels, nodes: nodes, shards: shards, scores: scores}
}

// shard is one that is being counted.
type shard struct {
	*frame.Frame
	index int
	theta []float64
}

// counter puts a shard's answer in out, which has been reset. It is safe for concurrent use. One that needs the rows'
// scores returns a reader, so that those are computed once for all parts. Any other returns nil.
type counter func(rows shard, out []float64) *scoreReader

type scoreReader struct {
	add func(block *frame.Frame, scores sandwich.Scores)
	// finish may be nil.
	finish func()
}

var errNotInSystem = errors.New("it names a model, a variable or a parameter that does not suit it")

func allBelow(limit int, indexes ...int) bool {
	return !slices.ContainsFunc(indexes, func(i int) bool { return i < 0 || i >= limit })
}

// measuredModel returns nil unless there is such a model, and the main table has its response.
func measuredModel(s *model.System, index int) *model.Model {
	if !allBelow(len(s.Models), index) || s.Models[index].Unmeasured() {
		return nil
	}
	return s.Models[index]
}

// summing answers with what a tape of the data alone has accumulated.
func (c *compiler) summing(b *tape.Builder) counter {
	program := b.Compile(c.kernels)
	return func(rows shard, out []float64) *scoreReader {
		program.Sum(tape.RowsOf(rows.Frame), []tape.Draw{{}}, out)
		return nil
	}
}

// expecting answers with the weighted sums of some quantities, each averaged over what its row lacks.
func (c *compiler) expecting(quantities func(*tape.Builder, model.Values) []tape.Value) (counter, error) {
	expected, err := likelihood.CompileExpected(c.system, c.nodes, c.kernels, quantities)
	return func(rows shard, out []float64) *scoreReader {
		copy(out, expected.Sum(rows.Frame, rows.theta))
		return nil
	}, err
}
