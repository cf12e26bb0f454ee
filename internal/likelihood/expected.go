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
	system *model.System
	byGap  []*tape.Program
	width  int
}

// CompileExpected takes the quantities as a function of the variables, u among them.
// A missing variable that causes nothing recorded is not summed over, and stays NaN.
func CompileExpected(s *model.System, nodes int, kernels *vec.Kernels, quantities func(*tape.Builder, model.Values) []tape.Value) (_ *Expected, err error) {
	e := &Expected{system: s}
	e.byGap, err = forEachGap(s, nodes, func(gap model.Gap) (*tape.Program, error) {
		c := newCompiler(s, gap)
		mixture, err := c.mixture(nodes)
		if err != nil {
			return nil, err
		}
		_, shares := c.shares(mixture)
		perShare := c.Div(s.LikelihoodWeight(c.Builder), c.Add(shares...))
		for u, j := range mixture {
			var terms []tape.Term
			for k, x := range quantities(c.Builder, j.values) {
				terms = append(terms, tape.Term{Index: k, Column: x})
			}
			c.Accumulate(c.Mul(shares[u], perShare), terms...)
			e.width = len(terms)
		}
		return c.Compile(kernels), nil
	})
	return e, err
}

// Sum returns each quantity's sum over some rows.
func (e *Expected) Sum(rows *frame.Frame, theta []float64) []float64 {
	sums := make([]float64, e.width)
	for _, g := range mustDivide(e.system, rows) {
		e.byGap[g.gap].AddSum(g.rows, []tape.Draw{{Theta: theta}}, sums)
	}
	return sums
}
