package likelihood

import (
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Expected sums some quantities over the weighted rows, each averaged over u given
// all that its row shows. If a quantity is a residual with mean zero given u, so is its sum.
type Expected struct {
	program *tape.Program
	width   int
}

// CompileExpected takes the quantities as a function of the variables, u among them.
func CompileExpected(s *model.System, nodes int, kernels *vec.Kernels, quantities func(*tape.Builder, model.Values) []tape.Value) (*Expected, error) {
	c := newCompiler(s)
	mixture, err := c.mixture(nodes)
	if err != nil {
		return nil, err
	}
	_, shares := c.shares(mixture)
	perShare := c.Div(s.LikelihoodWeight(c.Builder), c.Add(shares...))
	e := &Expected{}
	for u, j := range mixture {
		var terms []tape.Term
		for k, x := range quantities(c.Builder, j.values) {
			terms = append(terms, tape.Term{Index: k, Column: x})
		}
		c.Accumulate(c.Mul(shares[u], perShare), terms...)
		e.width = len(terms)
	}
	e.program = c.Compile(kernels)
	return e, nil
}

// Sum returns each quantity's sum over some rows.
func (e *Expected) Sum(rows *frame.Frame, theta []float64) []float64 {
	sums := make([]float64, e.width)
	e.program.Sum(tape.RowsOf(rows), []tape.Draw{{Theta: theta}}, sums)
	return sums
}
