package likelihood

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Table evaluates the likelihood of one frame, in the caller's goroutine.
type Table struct {
	System  *model.System
	Frame   *frame.Frame
	Kernels *vec.Kernels

	rows     Rows
	compiled map[int]*Likelihood // by number of nodes
}

// NewTable gives the system the frame's gaps.
func NewTable(s *model.System, f *frame.Frame, kernels *vec.Kernels) (*Table, error) {
	s, err := s.WithGapsOf(f)
	if err != nil {
		return nil, err
	}
	rows, err := Divide(s, f)
	return &Table{System: s, Frame: f, Kernels: kernels, rows: rows, compiled: map[int]*Likelihood{}}, err
}

// Evaluate takes one θ after another, and writes the gradient and the log likelihood of each.
func (t *Table) Evaluate(nodes int, thetas, out []float64) error {
	if t.compiled[nodes] == nil {
		l, err := Compile(t.System, nodes, t.Kernels)
		if err != nil {
			return err
		}
		t.compiled[nodes] = l
	}
	var draws []tape.Draw
	for theta := range slices.Chunk(thetas, len(t.System.Parameters)) {
		draws = append(draws, tape.Draw{Theta: theta})
	}
	return t.compiled[nodes].Evaluate(t.rows, draws, out)
}

// Meat returns the variance of the total score.
func (t *Table) Meat(nodes int, theta []float64) (*mat.SymDense, error) {
	scores, err := CompileScores(t.System, nodes, t.Kernels)
	if err != nil {
		return nil, err
	}
	return scores.Meat(t.Frame, theta), nil
}
