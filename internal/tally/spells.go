package tally

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// Spells names those that a model of a time to an event ends, in some groups.
type Spells struct {
	Model  int      `json:"model"`
	Groups []*Group `json:"groups"`
}

// causes lists the models that end the spells, or is nil if they do not suit the system.
func (p Spells) causes(s *model.System) []*model.Model {
	m := measuredModel(s, p.Model)
	if m == nil || m.Survival == nil || !allSuit(s, p.Groups) {
		return nil
	}
	return m.Causes()
}

// spell is one pattern's. Its cause may be censored, and its group noGroup.
type spell struct {
	pattern, group, cause int
	entry, exit           float64
}

const (
	censored = -1
	noGroup  = -1
)

// scanner returns a function that visits each recorded spell of some rows.
func (p Spells) scanner(c *compiler) func(rows *frame.Frame, visit func(spell)) {
	program := c.system.CompileSpells(p.causes(c.system), c.kernels)
	return func(rows *frame.Frame, visit func(spell)) {
		program.Scan(tape.RowsOf(rows), tape.Draw{}, func(start int, kept [][]float64) {
			spells := model.SpellsOf(kept)
			for i, exit := range spells.Exits {
				if spells.Recorded[i] != 1 {
					continue
				}
				visit(spell{
					pattern: start + i, entry: spells.Entries[i], exit: exit,
					group: slices.IndexFunc(p.Groups, func(g *Group) bool { return g.has(rows, start+i) }),
					cause: slices.IndexFunc(spells.Events, func(event []float64) bool { return event[i] == 1 }),
				})
			}
		})
	}
}

// FollowUp finds the stretch of time in which anybody is observed.
type FollowUp struct {
	Spells

	FirstEntry float64 `json:"-"`
	// LastExits is by group, and 0 for one that has no spells.
	LastExits []float64 `json:"-"`
}

func (p *FollowUp) shape(s *model.System) (shape, error) {
	if p.causes(s) == nil {
		return shape{}, errNotInSystem
	}
	return shape{maxima: 1 + len(p.Groups)}, nil
}

func (p *FollowUp) read(_ *model.System, merged []float64) {
	p.FirstEntry, p.LastExits = -merged[0], nil
	for _, exit := range merged[1:] {
		p.LastExits = append(p.LastExits, max(0, exit))
	}
}

func (p *FollowUp) compile(c *compiler) (counter, error) {
	scan := p.scanner(c)
	return func(rows shard, out []float64) *scoreReader {
		scan(rows.Frame, func(s spell) {
			out[0] = max(out[0], -s.entry)
			if s.group != noGroup {
				out[1+s.group] = max(out[1+s.group], s.exit)
			}
		})
		return nil
	}, nil
}

// Events weighs those of the model's own cause.
type Events struct {
	Spells

	// Weights is by group.
	Weights []float64 `json:"-"`
}

func (p *Events) shape(s *model.System) (shape, error) {
	if p.causes(s) == nil {
		return shape{}, errNotInSystem
	}
	return shape{sums: len(p.Groups)}, nil
}

func (p *Events) read(_ *model.System, merged []float64) { p.Weights = merged }

func (p *Events) compile(c *compiler) (counter, error) {
	m, b := c.system.Models[p.Model], tape.NewBuilder()
	observed := c.system.Observed(b)
	event := b.Choose(m.ObserveWith(b, observed, m.Survival.Reads).Applies, m.Y(b, observed), tape.Zero)
	for k, g := range p.Groups {
		b.Accumulate(c.system.LikelihoodWeight(b), tape.Term{Index: k, Column: b.Mul(event, g.member(b, observed))})
	}
	return c.summing(b), nil
}

// maxTimes bounds those at which Hazards are summed.
const maxTimes = 16

// Hazards sums each cause's cumulative hazard over the rows' own time at risk, up to each of some times.
type Hazards struct {
	Spells
	Times []float64 `json:"times"`

	// Sums is by cause, then group, then time.
	Sums []float64 `json:"-"`
}

func (p *Hazards) shape(s *model.System) (shape, error) {
	causes := p.causes(s)
	if causes == nil {
		return shape{}, errNotInSystem
	}
	if len(p.Times) > maxTimes {
		return shape{}, fmt.Errorf("it has more than %d times", maxTimes)
	}
	return shape{sums: len(causes) * len(p.Groups) * len(p.Times)}, nil
}

func (p *Hazards) read(_ *model.System, merged []float64) { p.Sums = merged }

func (p *Hazards) compile(c *compiler) (counter, error) {
	return c.expecting(func(b *tape.Builder, values model.Values) (hazards []tape.Value) {
		for _, m := range p.causes(c.system) {
			observation := m.Observe(b, values)
			predictors, spell := observation.Design().Predictors, observation.Spell()
			for _, g := range p.Groups {
				for _, time := range p.Times {
					end := b.Const(time)
					until := family.Spell{Entry: b.Min(end, spell.Entry), Exit: b.Min(end, spell.Exit)}
					hazards = append(hazards, b.Mul(observation.Applies, g.member(b, values), m.Survival.CumulativeHazard(b, predictors, until)))
				}
			}
		}
		return hazards
	})
}
