package tally

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/vec"
)

// Gatherer answers some Moments from rows in this process, under any design.
// Workers cannot under one, since a cluster or a stratum may have rows in every shard.
type Gatherer struct {
	compiler *compiler
	theta    []float64
	programs []*momentProgram
	// By part, the start of its answer and its meat.
	sums  [][]float64
	meats []*sandwich.Meat
}

// NewGatherer takes the likelihood's number of quadrature nodes.
func NewGatherer(s *model.System, nodes int, kernels *vec.Kernels, theta []float64, parts ...*Moments) (*Gatherer, error) {
	g := &Gatherer{compiler: newCompiler(s, nodes, 0, kernels), theta: theta}
	for _, p := range parts {
		if err := p.check(s); err != nil {
			return nil, err
		}
		g.programs = append(g.programs, p.newProgram(g.compiler))
		g.sums = append(g.sums, make([]float64, p.linearSize()))
		g.meats = append(g.meats, sandwich.NewMeat(p.size(), s.Design))
	}
	return g, nil
}

// Count is safe for concurrent use. The rows are in the answers once merge has been called, which is not.
func (g *Gatherer) Count(rows *frame.Frame) (merge func(), _ error) {
	var sums [][]float64
	var meats []*sandwich.Meat
	var readers []*scoreReader
	for k, p := range g.programs {
		sums = append(sums, make([]float64, p.linearSize()))
		meats = append(meats, g.meats[k].Empty())
		readers = append(readers, p.reader(sums[k], meats[k]))
	}
	return func() {
		for k := range g.programs {
			floats.Add(g.sums[k], sums[k])
			g.meats[k].Merge(meats[k])
		}
	}, g.compiler.readScores(rows, g.theta, readers)
}

// Finish fills in the answers.
func (g *Gatherer) Finish() {
	for k, p := range g.programs {
		p.read(p.system, append(g.sums[k], g.meats[k].Triangle()...))
	}
}
