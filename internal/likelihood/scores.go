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
	system  *model.System
	program *tape.Program
}

// CompileScores is Compile for Scores.
func CompileScores(s *model.System, nodes int, kernels *vec.Kernels) (*Scores, error) {
	c := newCompiler(s)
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
	return &Scores{system: s, program: c.Compile(kernels, byParameter[:len(s.Parameters)]...)}, nil
}

// Columns returns, for each parameter, the score of one unweighted row of each pattern.
func (s *Scores) Columns(rows *frame.Frame, theta []float64) [][]float64 {
	return s.program.Columns(tape.RowsOf(rows), tape.Draw{Theta: theta})
}

// AddTo gives a meat the scores of some rows.
func (s *Scores) AddTo(meat *sandwich.Meat, rows *frame.Frame, theta []float64) {
	s.program.Scan(tape.RowsOf(rows), tape.Draw{Theta: theta}, func(start int, scores [][]float64) {
		meat.Add(rows, start, scores)
	})
}

// Meat returns the variance of a whole table's total score, under the system's design.
func (s *Scores) Meat(rows *frame.Frame, theta []float64) *mat.SymDense {
	meat := sandwich.NewMeat(len(theta), s.system.Design)
	s.AddTo(meat, rows, theta)
	return meat.Matrix()
}
