package likelihood

import (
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
	byGap  []*tape.Program
}

// CompileScores is Compile for Scores.
func CompileScores(s *model.System, nodes int, kernels *vec.Kernels) (*Scores, error) {
	byGap, err := forEachGap(s, nodes, func(gap model.Gap) (*tape.Program, error) { return compileScores(s, gap, nodes, kernels) })
	return &Scores{system: s, byGap: byGap}, err
}

func compileScores(s *model.System, gap model.Gap, nodes int, kernels *vec.Kernels) (*tape.Program, error) {
	c := newCompiler(s, gap)
	byParameter := make([]tape.Value, len(s.Parameters)+1) // the last is the log likelihood
	c.weight = func() tape.Value { return tape.One }
	c.addTerms = func(x tape.Value, terms ...tape.Term) {
		for _, t := range terms {
			if t.Exp {
				t.Column = c.Linear(tape.Zero, []tape.Term{t})
			}
			byParameter[t.Index] = c.Add(byParameter[t.Index], c.Mul(x, t.Column))
		}
	}
	c.addApart = func(terms []tape.Term) { c.addTerms(tape.One, terms...) }
	if err := c.emit(nodes); err != nil {
		return nil, err
	}
	return c.Compile(kernels, byParameter[:len(s.Parameters)]...), nil
}

// Columns returns, for each parameter, the score of one unweighted row of each
// pattern. The rows must be of the table whose gaps the system has.
func (s *Scores) Columns(rows *frame.Frame, theta []float64) [][]float64 {
	columns := frame.New(len(theta), rows.Len()).Columns
	for _, g := range mustDivide(s.system, rows) {
		if g.validated {
			continue
		}
		s.byGap[g.gap].Scan(g.rows, tape.Draw{Theta: theta}, func(start int, scores [][]float64) {
			for j, values := range scores {
				g.scatter(columns[j], values, start)
			}
		})
	}
	return columns
}

// AddTo gives a meat the scores of some rows.
func (s *Scores) AddTo(meat *sandwich.Meat, rows *frame.Frame, theta []float64) {
	if s.system.Spec.Gaps == nil && s.system.Spec.Validation == nil {
		s.byGap[0].Scan(tape.RowsOf(rows), tape.Draw{Theta: theta}, func(start int, scores [][]float64) { meat.Add(rows, start, scores) })
		return
	}
	const block = 1024
	for from := 0; from < rows.Len(); from += block {
		meat.Add(rows, from, s.Columns(rows.Slice(from, min(from+block, rows.Len())), theta))
	}
}

// Meat returns the variance of a whole table's total score, under the system's design.
func (s *Scores) Meat(rows *frame.Frame, theta []float64) *mat.SymDense {
	meat := sandwich.NewMeat(len(theta), s.system.Design)
	s.AddTo(meat, rows, theta)
	return meat.Matrix()
}
