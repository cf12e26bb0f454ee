package tally

import (
	"errors"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/tape"
)

// Moments has what a score test needs: the totals and the variance of some parameters' scores, and then of some Products.
// Only independent rows give a variance that adds over shards. Under a design, use a Gatherer.
type Moments struct {
	Parameters []int     `json:"parameters"`
	Products   []Product `json:"products"`
	// Recorded, if set, leaves out the rows that lack that variable.
	Recorded *int `json:"recorded,omitempty"`

	Totals   []float64     `json:"-"`
	Variance *mat.SymDense `json:"-"`
	// Signs is by product.
	Signs []Signs `json:"-"`
}

// Product is the score of a term that the models lack: a weighted sum of their own scores, times a column.
type Product struct {
	// Weights is by parameter.
	Weights map[int]float64 `json:"weights"`

	// The column is the product of those of these that are set.
	Within   Subgroup  `json:"within,omitempty"`
	Group    *Group    `json:"group,omitempty"`
	Distance *Distance `json:"distance,omitempty"`
	Column   *Column   `json:"column,omitempty"`
}

// Distance is a variable less an origin.
type Distance struct {
	Variable int     `json:"variable"`
	Origin   float64 `json:"origin"`
}

// Column is one of a model's Columns.
type Column struct {
	Model int `json:"model"`
	Index int `json:"index"`
}

// Signs counts the rows in which a product's sum of scores is positive and negative: first where its column is zero, and then elsewhere.
type Signs [signsSize]float64

const signsSize = 4

func (p Product) check(s *model.System) error {
	if !allBelow(len(s.Parameters), slices.Collect(maps.Keys(p.Weights))...) || !p.Group.suits(s) {
		return errNotInSystem
	}
	if p.Distance != nil && !allBelow(s.Measured, p.Distance.Variable) {
		return errNotInSystem
	}
	if c := p.Column; c != nil && !c.suits(s) {
		return errNotInSystem
	}
	return p.Within.check(s)
}

func (c Column) suits(s *model.System) bool {
	m := measuredModel(s, c.Model)
	return m != nil && allBelow(len(m.Columns), c.Index) && !s.AnyUnmeasured(m.Columns[c.Index].Reads)
}

func (p Product) column(s *model.System, b *tape.Builder) tape.Value {
	observed := s.Observed(b)
	column := b.Mul(p.Within.member(s, b, observed, tape.Zero), p.Group.member(b, observed))
	if d := p.Distance; d != nil {
		column = b.Mul(column, b.Sub(observed[d.Variable], b.Const(d.Origin)))
	}
	if c := p.Column; c != nil {
		column = b.Mul(column, s.Models[c.Model].Columns[c.Index].Emit(b, observed))
	}
	return column
}

func (p *Moments) size() int { return len(p.Parameters) + len(p.Products) }

func (p *Moments) check(s *model.System) error {
	distinct := slices.Compact(slices.Sorted(slices.Values(p.Parameters)))
	if !allBelow(len(s.Parameters), p.Parameters...) || len(distinct) < len(p.Parameters) || p.Recorded != nil && !allBelow(s.Measured, *p.Recorded) {
		return errNotInSystem
	}
	for _, product := range p.Products {
		if err := product.check(s); err != nil {
			return err
		}
	}
	return nil
}

// An answer has the totals, the signs, and then the variance's triangle.
func (p *Moments) linearSize() int { return p.size() + signsSize*len(p.Products) }

func (p *Moments) shape(s *model.System) (shape, error) {
	if s.Design != nil {
		return shape{}, errors.New("it is for independent rows")
	}
	return shape{sums: p.linearSize() + sandwich.TriangleSize(p.size())}, p.check(s)
}

func (p *Moments) read(_ *model.System, merged []float64) {
	p.Totals, p.Signs = merged[:p.size()], nil
	for signs := range slices.Chunk(merged[p.size():p.linearSize()], signsSize) {
		p.Signs = append(p.Signs, Signs(signs))
	}
	p.Variance = sandwich.Unpack(merged[p.linearSize():], p.size())
}

func (p *Moments) compile(c *compiler) (counter, error) {
	program := p.newProgram(c)
	return func(_ shard, out []float64) *scoreReader {
		meat := sandwich.NewMeat(p.size(), nil)
		reader := program.reader(out, meat)
		reader.finish = func() { copy(out[p.linearSize():], meat.Triangle()) }
		return reader
	}, nil
}

// momentProgram turns the likelihood's scores into those of some Moments.
type momentProgram struct {
	*Moments
	system *model.System
	// places has each parameter's among the Parameters, and weights each product's for every parameter.
	places  []int
	weights [][]float64
	// columns keeps each product's.
	columns *tape.Program
}

func (p *Moments) newProgram(c *compiler) *momentProgram {
	s, b := c.system, tape.NewBuilder()
	program := &momentProgram{Moments: p, system: s, places: slices.Repeat([]int{sandwich.Absent}, len(s.Parameters))}
	for place, j := range p.Parameters {
		program.places[j] = place
	}
	recorded := tape.One
	if p.Recorded != nil {
		recorded = model.Present(b, b.Input(*p.Recorded))
	}
	var columns []tape.Value
	for _, product := range p.Products {
		weights := make([]float64, len(s.Parameters))
		for j, weight := range product.Weights {
			weights[j] = weight
		}
		program.weights = append(program.weights, weights)
		columns = append(columns, b.Choose(recorded, product.column(s, b), tape.Zero))
	}
	program.columns = b.Compile(c.kernels, columns...)
	return program
}

// reader adds the totals and the signs to the start of an answer, and the scores to a meat.
func (p *momentProgram) reader(out []float64, meat *sandwich.Meat) *scoreReader {
	buffer := make([]float64, sandwich.Block)
	return &scoreReader{add: func(block *frame.Frame, scores sandwich.Scores) {
		block = p.whereRecorded(block)
		own, sums := scores.Select(p.places), buffer[:block.Len()]
		for k, column := range p.columns.Columns(tape.RowsOf(block), tape.Draw{}) {
			scores.Combine(sums, p.weights[k])
			addSigns(out[p.size()+signsSize*k:], sums, column, block.Counts)
			for i, sum := range sums {
				column[i] *= sum
			}
			own.Dense = append(own.Dense, sandwich.Dense{Index: len(p.Parameters) + k, Values: column})
		}
		own.AddTotal(out, p.system.LikelihoodWeights(block))
		meat.AddScores(block, own)
	}}
}

// whereRecorded gives a count of zero to the patterns that are left out.
func (p *momentProgram) whereRecorded(block *frame.Frame) *frame.Frame {
	if p.Recorded == nil {
		return block
	}
	counts := slices.Clone(block.Counts)
	for i, x := range block.Columns[*p.Recorded] {
		if math.IsNaN(x) {
			counts[i] = 0
		}
	}
	return &frame.Frame{Columns: block.Columns, Counts: counts}
}

func addSigns(signs, sums, column, counts []float64) {
	for i, sum := range sums {
		own := signs
		if column[i] != 0 {
			own = signs[2:]
		}
		switch {
		case sum > 0:
			own[0] += counts[i]
		case sum < 0:
			own[1] += counts[i]
		}
	}
}
