package mle

import (
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/vec"
)

// SystemFit is some models' maximum likelihood estimate in one table.
type SystemFit struct {
	Theta  []float64
	bread  *mat.Dense
	scores *likelihood.Scores
}

// FitSystem fits each of a system's models. firth says which have the penalty.
func FitSystem(s *model.System, rows *frame.Frame, firth func(*model.Model) bool, kernels *vec.Kernels) (*SystemFit, error) {
	table, err := likelihood.NewTable(s, rows, kernels)
	if err != nil {
		return nil, err
	}
	var own []*Estimate
	for _, m := range s.Models {
		estimate, err := Fit(s, m, rows, firth(m), kernels)
		if err != nil {
			return nil, fmt.Errorf("%s cannot be fitted: %w", m.Formula, err)
		}
		own = append(own, estimate)
	}
	joint, err := FitJointly(table, own)
	if err != nil {
		return nil, err
	}
	scores, err := likelihood.CompileScores(table.System, joint.Nodes, kernels)
	return &SystemFit{Theta: joint.Theta, bread: joint.Bread, scores: scores}, err
}

// JointAxes returns a root of the sandwich covariance of several fits to one table,
// split by fit: the k'th axes of all of them move together.
func JointAxes(rows *frame.Frame, design *frame.Design, fits ...*SystemFit) [][][]float64 {
	meat := sandwich.Stacked(rows, design, func(from, to int) (columns [][]float64) {
		for _, f := range fits {
			columns = append(columns, f.scores.Columns(rows.Slice(from, to), f.Theta)...)
		}
		return columns
	})
	axes := make([][][]float64, len(fits))
	for _, column := range sandwich.Root(meat) {
		for k, f := range fits {
			var axis mat.VecDense
			axis.MulVec(f.bread, mat.NewVecDense(len(f.Theta), column[:len(f.Theta)]))
			axes[k] = append(axes[k], axis.RawVector().Data)
			column = column[len(f.Theta):]
		}
	}
	return axes
}
