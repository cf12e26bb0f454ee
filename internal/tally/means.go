package tally

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// MaxResponses bounds those of one part.
const MaxResponses = 200

// Response is a model's, in the rows that are in both a group and a subgroup.
type Response struct {
	Model int `json:"model"`
	// Level is the stored value whose share is wanted, or nil for the mean.
	Level  *float64 `json:"level,omitempty"`
	Group  *Group   `json:"group,omitempty"`
	Within Subgroup `json:"within,omitempty"`
	// Origin is taken from a number before Means sums it, for accuracy.
	Origin float64 `json:"origin,omitempty"`
}

func checkResponses(s *model.System, responses []Response) error {
	if len(responses) > MaxResponses {
		return fmt.Errorf("it has more than %d responses", MaxResponses)
	}
	for _, r := range responses {
		m := measuredModel(s, r.Model)
		if m == nil || m.Survival != nil || !r.Group.suits(s) || (r.Level == nil) != (m.Levels() == nil) {
			return errNotInSystem
		}
		if r.Level != nil && !slices.Contains(s.LevelValues(m.Response), *r.Level) {
			return errNotInSystem
		}
		if err := r.Within.check(s); err != nil {
			return err
		}
	}
	return nil
}

func (r Response) member(s *model.System, b *tape.Builder, values model.Values) tape.Value {
	return b.Mul(r.Group.member(b, values), r.Within.member(s, b, values, tape.Zero))
}

// Means sums some responses over the rows that record them.
type Means struct {
	Responses []Response `json:"responses"`

	// Weight is the whole table's.
	Weight float64 `json:"-"`
	Sums   []Sums  `json:"-"`
}

// Sums are those of one response. Rows counts them, and the others are weighted.
type Sums struct{ Rows, Weight, Sum, Squares float64 }

const sumsSize = 4

func (p *Means) shape(s *model.System) (shape, error) {
	return shape{sums: 1 + sumsSize*len(p.Responses)}, checkResponses(s, p.Responses)
}

func (p *Means) read(_ *model.System, merged []float64) {
	p.Weight, p.Sums = merged[0], nil
	for own := range slices.Chunk(merged[1:], sumsSize) {
		p.Sums = append(p.Sums, Sums{Rows: own[0], Weight: own[1], Sum: own[2], Squares: own[3]})
	}
}

func (p *Means) compile(c *compiler) (counter, error) {
	s, b := c.system, tape.NewBuilder()
	observed, weight := s.Observed(b), s.LikelihoodWeight(b)
	b.Accumulate(weight, tape.Term{Index: 0, Column: tape.One})
	for k, r := range p.Responses {
		m := s.Models[r.Model]
		recorded := m.ObserveWith(b, observed, []int{m.Response}).Applies
		y := b.Sub(observed[m.Response], b.Const(r.Origin))
		if r.Level != nil {
			y = b.Equal(observed[m.Response], b.Const(*r.Level))
		}
		y = b.Choose(recorded, y, tape.Zero)
		included, first := b.Mul(recorded, r.member(s, b, observed)), 1+sumsSize*k
		b.Accumulate(b.Weight(), tape.Term{Index: first, Column: included})
		b.Accumulate(b.Mul(weight, included),
			tape.Term{Index: first + 1, Column: tape.One}, tape.Term{Index: first + 2, Column: y}, tape.Term{Index: first + 3, Column: b.Mul(y, y)})
	}
	return c.summing(b), nil
}

// Expected sets some responses beside what their models expect of the same rows.
// Both are averaged over what each row lacks, given what it has.
type Expected struct {
	Responses []Response `json:"responses"`

	Observed, Predicted []float64 `json:"-"`
}

// Each response has these sums over its rows: of 1, of itself, and of its mean given its parents.
const expectedSize = 3

func (p *Expected) shape(s *model.System) (shape, error) {
	return shape{sums: expectedSize * len(p.Responses)}, checkResponses(s, p.Responses)
}

func (p *Expected) read(_ *model.System, merged []float64) {
	p.Observed, p.Predicted = nil, nil
	for own := range slices.Chunk(merged, expectedSize) {
		p.Observed = append(p.Observed, own[1]/own[0])
		p.Predicted = append(p.Predicted, own[2]/own[0])
	}
}

func (p *Expected) compile(c *compiler) (counter, error) {
	s := c.system
	return c.expecting(func(b *tape.Builder, values model.Values) (quantities []tape.Value) {
		for _, r := range p.Responses {
			m := s.Models[r.Model]
			observation := m.Observe(b, values)
			predictors := observation.Design().Predictors
			y := observation.Y()
			var mean tape.Value
			if r.Level == nil {
				mean = m.Law.(family.Numeric).Mean(b, predictors)
			} else {
				level := slices.Index(s.LevelValues(m.Response), *r.Level)
				y = b.Equal(y, b.Const(float64(level)))
				mean = m.Law.(family.Finite).Probabilities(b, predictors)[level]
			}
			member := b.Mul(observation.Applies, r.member(s, b, values))
			quantities = append(quantities, member, b.Mul(member, y), b.Mul(member, mean))
		}
		return quantities
	})
}
