package likelihood

import (
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Scores gives each row's own gradient, which a sandwich covariance needs. It is
// safe for concurrent use.
type Scores struct {
	system *model.System
	byGap  []*scoreProgram
}

// scoreProgram keeps the scores of the dense parameters, and then the indexes and the values of each sparse column.
type scoreProgram struct {
	*tape.Program
	dense []int
	// blocks has room for a sandwich.Block of what is kept.
	blocks sync.Pool
}

// CompileScores is Compile for Scores.
func CompileScores(s *model.System, nodes int, kernels *vec.Kernels) (*Scores, error) {
	byGap, err := forEachGap(s, nodes, func(gap model.Gap) (*scoreProgram, error) { return compileScores(s, gap, nodes, kernels) })
	return &Scores{system: s, byGap: byGap}, err
}

func compileScores(s *model.System, gap model.Gap, nodes int, kernels *vec.Kernels) (*scoreProgram, error) {
	c := newCompiler(s, gap)
	byParameter := make([][]addend, len(s.Parameters)+1) // the last is the log likelihood
	c.weight = func() tape.Value { return tape.One }
	c.addTerms = func(x tape.Value, terms ...tape.Term) {
		for _, t := range terms {
			if t.Exp {
				t.Column = c.Linear(tape.Zero, []tape.Term{t})
			}
			if x != tape.Zero && t.Column != tape.Zero {
				byParameter[t.Index] = append(byParameter[t.Index], addend{x: x, column: t.Column})
			}
		}
	}
	c.addApart = func(terms []tape.Term) { c.addTerms(tape.One, terms...) }
	if err := c.emit(nodes); err != nil {
		return nil, err
	}
	dense, keep := c.layOutScores(byParameter[:len(s.Parameters)])
	p := &scoreProgram{Program: c.Compile(kernels, keep...), dense: dense}
	p.blocks.New = func() any { return frame.New(len(keep), sandwich.Block) }
	return p, nil
}

// scoresOf names the first few patterns of what the program keeps.
func (p *scoreProgram) scoresOf(kept [][]float64, patterns int) (s sandwich.Scores) {
	s.Dense = make([]sandwich.Dense, 0, len(p.dense))
	for k, j := range p.dense {
		s.Dense = append(s.Dense, sandwich.Dense{Index: j, Values: kept[k][:patterns]})
	}
	for k := len(p.dense); k < len(kept); k += 2 {
		s.Sparse = append(s.Sparse, sandwich.Sparse{Indexes: kept[k][:patterns], Values: kept[k+1][:patterns]})
	}
	return s
}

// Scan shows visit blocks of patterns with their scores, which last until it returns. It leaves out the validated
// rows, whose scores are zero. The rows must be of the table whose gaps the system has.
func (s *Scores) Scan(rows *frame.Frame, theta []float64, visit func(block *frame.Frame, scores sandwich.Scores)) {
	for _, g := range mustDivide(s.system, rows) {
		if g.validated {
			continue
		}
		p := s.byGap[g.gap]
		kept := p.blocks.Get().(*frame.Frame)
		for from := 0; from < len(g.rows.Weights); from += sandwich.Block {
			block := g.part(rows, from, min(from+sandwich.Block, len(g.rows.Weights)))
			p.Scan(tape.RowsOf(block), tape.Draw{Theta: theta}, func(start int, columns [][]float64) {
				for k, values := range columns {
					copy(kept.Columns[k][start:], values)
				}
			})
			visit(block, p.scoresOf(kept.Columns, block.Len()))
		}
		p.blocks.Put(kept)
	}
}

// part returns some of the patterns of a group of f.
func (g group) part(f *frame.Frame, from, to int) *frame.Frame {
	if g.rows.Index == nil {
		return f.Slice(g.first+from, g.first+to)
	}
	return f.Pick(g.rows.Index[from:to])
}

// Columns returns, for each parameter, the score of one unweighted row of each
// pattern. The rows must be of the table whose gaps the system has.
func (s *Scores) Columns(rows *frame.Frame, theta []float64) [][]float64 {
	columns := frame.New(len(theta), rows.Len()).Columns
	for _, g := range mustDivide(s.system, rows) {
		if g.validated {
			continue
		}
		p := s.byGap[g.gap]
		p.Scan(g.rows, tape.Draw{Theta: theta}, func(start int, kept [][]float64) {
			if len(kept) > 0 {
				g.scatterScores(columns, p.scoresOf(kept, len(kept[0])), start)
			}
		})
	}
	return columns
}

func (g group) scatterScores(columns [][]float64, scores sandwich.Scores, start int) {
	for _, c := range scores.Dense {
		g.scatter(columns[c.Index], c.Values, start)
	}
	for _, c := range scores.Sparse {
		for i, j := range c.Indexes {
			if j != sandwich.Absent {
				g.scatter(columns[int(j)], c.Values[i:i+1], start+i)
			}
		}
	}
}

// AddTo gives a meat the scores of some rows.
func (s *Scores) AddTo(meat *sandwich.Meat, rows *frame.Frame, theta []float64) {
	s.Scan(rows, theta, meat.AddScores)
}

// Meat returns the variance of a whole table's total score, under the system's design.
func (s *Scores) Meat(rows *frame.Frame, theta []float64) *mat.SymDense {
	meat := sandwich.NewMeat(len(theta), s.system.Design)
	s.AddTo(meat, rows, theta)
	return meat.Matrix()
}
