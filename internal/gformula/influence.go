package gformula

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// influenceSimulations are averaged for each row, where there is no closed form.
const influenceSimulations = 32

// Influence gives each row's part in the error of a query's averages: for each
// mean of each group, its own mean less the group's, over the group's weight.
type Influence struct {
	program     *tape.Program
	simulations int
}

// CompileInfluence takes the query's sums over the whole table.
func CompileInfluence(s *model.System, q *Query, sums []float64, kernels *vec.Kernels) (*Influence, error) {
	e, err := Compile(s, q, kernels)
	if err != nil {
		return nil, err
	}
	influence := &Influence{simulations: 1}
	c := newCompiler(s, byProbability)
	if q.Method == Simulation {
		influence.simulations = influenceSimulations
		c.strategy = byPerson
	}
	var keep []tape.Value
	for k, group := range e.groups {
		share := c.share(group)
		for mean, g := range e.graphs {
			deviation := c.Sub(c.within(group, c.means(g, q.Means[mean].Nodes)), c.Scale(q.Value(sums, k, mean), share))
			keep = append(keep, c.Scale(1/q.Weight(sums, k), deviation))
		}
	}
	influence.program = c.Compile(kernels, keep...)
	return influence, nil
}

// AddTo gives a meat the influence of a shard's rows.
func (f *Influence) AddTo(meat *sandwich.Meat, shard *frame.Frame, theta []float64, key random.Key) {
	const block = 4096
	for start := 0; start < shard.Len(); start += block {
		rows := tape.RowsOf(shard.Slice(start, min(start+block, shard.Len())))
		total := f.program.Columns(rows, tape.Draw{Theta: theta, Key: key.At(start).At(0)})
		for k := 1; k < f.simulations; k++ {
			for j, column := range f.program.Columns(rows, tape.Draw{Theta: theta, Key: key.At(start).At(k)}) {
				floats.Add(total[j], column)
			}
		}
		for _, column := range total {
			floats.Scale(1/float64(f.simulations), column)
		}
		meat.Add(shard, start, total)
	}
}
