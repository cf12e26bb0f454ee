package prior

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Offer is a fit, with the source that offers it.
type Offer struct {
	Fit
	Source analysis.Source
	// From names the source's file.
	From string
	// Masked is the source's fit with the analysis's unmeasured variables hidden, or nil.
	Masked *MaskedFit
}

// Plan is a prior that lacks only its weak parts, which need the main table.
type Plan struct {
	system           *model.System
	blocks, sandwich []Block
	masked           *Masked

	Sources  []result.Prior
	Warnings result.Warnings
}

// NewPlan matches the offers to the system's parameters by name. places
// locates the models, for messages.
func NewPlan(s *model.System, offers []Offer, places []invalid.Place) (*Plan, error) {
	offers = slices.Clone(offers)
	for k, o := range offers {
		if m := s.Model(o.Name); m != nil {
			offers[k].Fit = o.InTheta(m)
		}
	}
	p, err := newPlan(s, offers, places)
	if err != nil {
		return nil, err
	}
	p.masked = p.matchMasked(offers)

	for k, o := range offers {
		offers[k].Covariance = o.RobustCovariance()
	}
	robust, err := newPlan(s, offers, places)
	if err != nil {
		return nil, err
	}
	p.sandwich = robust.blocks
	return p, nil
}

func newPlan(s *model.System, offers []Offer, places []invalid.Place) (*Plan, error) {
	p := &Plan{system: s}
	for _, m := range s.Models {
		own := slices.DeleteFunc(slices.Clone(offers), func(o Offer) bool { return o.Name != m.Name })
		if err := p.add(m, own, places[m.Index]); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// modelPrior is one model's Block, while its offers are taken in.
type modelPrior struct {
	Block
	model *model.Model
	// coveredBy has the offer that gives each parameter's prior, or nil.
	coveredBy []*Offer
	// shared is set if the model has several offers. Each then gives only bias parameters.
	shared bool
}

// notTaken stands for the parameter of a coefficient that is not borrowed.
const notTaken = -1

func (p *Plan) add(m *model.Model, offers []Offer, place invalid.Place) error {
	own := &modelPrior{Block: newBlock(m.Size()), model: m, coveredBy: make([]*Offer, m.Size()), shared: len(offers) > 1}
	for k := range offers {
		if err := p.take(own, &offers[k]); err != nil {
			return err
		}
	}
	if err := own.markWeak(offers, place); err != nil {
		return err
	}
	if own.Weak != nil {
		p.Sources = append(p.Sources, result.Prior{Model: m.Name})
	}
	if own.shared {
		p.Warnings.AddAs(result.Note, "shared_model", "The model of %s has several sources (%s). Each gives only its own confounder's coefficients, assumed independent and unchanged by adjusting for the other confounders; the rest have weak priors.", m.Name, listFiles(offers))
	}
	p.blocks = append(p.blocks, own.Block)
	return nil
}

// TypingAdvice says how to give a model's term a prior from a publication.
func TypingAdvice(model, term string) string {
	return fmt.Sprintf(`type a published estimate into prior.json, on the scale of the link, as {"models": [{"name": %q, "coefficients": [{"term": %q, "estimate": 0.7, "se": 0.2}]}]}, `+
		"and add `{file: prior.json, borrow: confounder}` to `priors`", model, term)
}

func listFiles(offers []Offer) string {
	var names []string
	for _, o := range offers {
		names = append(names, o.From)
	}
	return invalid.List(names)
}

// take borrows what one offer has to give.
func (p *Plan) take(own *modelPrior, o *Offer) error {
	m := own.model
	indexes, err := p.match(o, m)
	if err != nil {
		return invalid.Place{File: o.From}.Errorf("%w", err)
	}
	taken, err := own.cover(o, indexes)
	if err != nil {
		return err
	}
	confounders := len(p.system.Variables) - p.system.Measured
	if taken == 0 && (o.Source.Models != nil || confounders < 2) {
		return o.Source.Errorf("the model of %s has several sources, and %s has no confounder of its own in it; use `models` to give each model one source", m.Name, o.From)
	}
	own.borrow(o, indexes, m.Parameters())
	if taken == m.Size() && !own.shared && !o.onlySEs {
		own.Sampling = samplingCovariance(*o, indexes, m)
		own.Freedom = o.Freedom
	}
	if taken > 0 {
		p.Sources = append(p.Sources, result.Prior{
			Model: m.Name, Source: o.From, Borrow: o.Source.Borrow, Inflation: o.Source.Inflation, Firth: o.Firth,
			DesignDF: o.Freedom,
		})
	}
	return nil
}

// samplingCovariance is the offer's whole covariance, in the order of the model's parameters.
func samplingCovariance(o Offer, indexes []int, m *model.Model) [][]float64 {
	o.Source.Borrow = analysis.BorrowAll
	whole := newBlock(m.Size())
	whole.borrow(&o, indexes, m.Parameters())
	return whole.Covariance
}

// cover records and counts the parameters that the offer gives. It sets its other indexes to notTaken.
func (b *modelPrior) cover(o *Offer, indexes []int) (taken int, err error) {
	parameters := b.model.Parameters()
	for a, i := range indexes {
		switch {
		case b.shared && !parameters[i].Bias:
			indexes[a] = notTaken
		case b.coveredBy[i] != nil:
			return 0, o.Source.Errorf("both %s and %s give a prior for %s; use `models` to give each model one source", b.coveredBy[i].From, o.From, parameters[i])
		default:
			b.coveredBy[i] = o
			taken++
		}
	}
	return taken, nil
}

// markWeak lists the parameters that no offer covers, and refuses those that may not have a weak prior.
func (b *modelPrior) markWeak(offers []Offer, place invalid.Place) error {
	m := b.model
	for i, parameter := range m.Parameters() {
		switch {
		case b.coveredBy[i] != nil:
		case parameter.Bias && len(offers) == 0:
			return place.Errorf("the model of %s involves an unmeasured variable and has no prior, and the main table cannot identify %s; add a source for it under `priors`, or %s",
				m.Name, parameter, TypingAdvice(m.Name, parameter.Term))
		case parameter.Bias:
			return place.Errorf("%s gives no prior for %s, which the main table cannot identify; add a source that has it, or remove the term if you mean to assume that it is 0", listFiles(offers), parameter)
		case len(offers) == 1 && (offers[0].Formula != "" && !offers[0].isCox() || offers[0].Source.Borrow != analysis.BorrowConfounder):
			return offers[0].Source.Errorf("%s gives no prior for %s; add it, or to type in the confounder's coefficients alone, give no \"formula\" and set `borrow: confounder`", offers[0].From, parameter)
		default:
			b.Weak = append(b.Weak, i)
		}
	}
	return nil
}

// borrow copies in the offer's coefficients, each to its index unless that is notTaken.
func (b *Block) borrow(o *Offer, indexes []int, parameters []model.Parameter) {
	for a, i := range indexes {
		if i == notTaken {
			continue
		}
		b.Mean[i] = *o.Coefficients[a].Estimate
		if !parameters[i].Bias {
			b.Inflation[i] = o.Source.Inflation
		}
		for c, j := range indexes {
			if j != notTaken && (o.Source.Borrow == analysis.BorrowAll || parameters[i].Bias == parameters[j].Bias) {
				b.Covariance[i][j] = o.Covariance[max(a, c)][min(a, c)]
			}
		}
	}
}

// match checks that the offer fitted m, and finds each coefficient's parameter.
func (p *Plan) match(o *Offer, m *model.Model) ([]int, error) {
	suits := o.Family == "" || o.Family == m.Family || o.isCox() && m.Survival != nil
	if !suits || o.Link != "" && o.Link != m.Link {
		return nil, fmt.Errorf("its model of %s is %s with the %s link, and the analysis's is %s with the %s link; make them agree", m.Name, o.Family, o.Link, m.Family, m.Link)
	}
	if err := cmp.Or(p.matchFormula(o, m), matchBreaks(o, m)); err != nil {
		return nil, err
	}
	var indexes []int
	for _, c := range o.Coefficients {
		given := model.Parameter{Model: m.Name, Level: string(c.Level), Term: c.Term}
		at := findParameter(m, given.Level, given.Term)
		if at < 0 {
			var known []string
			for _, p := range m.Parameters() {
				known = append(known, p.String())
			}
			return nil, fmt.Errorf("the analysis has no parameter %s; check the formula and the order of levels: %s", given, invalid.Choices(given.String(), known))
		}
		if slices.Contains(indexes, at) {
			return nil, fmt.Errorf("%s is given twice; remove one", given)
		}
		indexes = append(indexes, at)
	}
	return indexes, nil
}

// findParameter returns the index in a model of the parameter that a file means, or -1.
func findParameter(m *model.Model, level, term string) int {
	if k := spelling.FindLevel(m.Levels(), level); k >= 0 {
		level = m.Levels()[k]
	}
	if at := slices.IndexFunc(m.Parameters(), func(p model.Parameter) bool { return p.Level == level && p.Term == term }); at >= 0 {
		return at
	}
	return slices.IndexFunc(m.Parameters(), func(p model.Parameter) bool { return p.Level == level && sameTerm(p.Term, term) })
}

// matchFormula allows the offer to lack unmeasured variables, and nothing else.
func (p *Plan) matchFormula(o *Offer, m *model.Model) error {
	if o.Formula == "" {
		return nil
	}
	theirs, err := formula.Parse(o.Formula)
	if err != nil {
		return fmt.Errorf("cannot read the formula of %s: %w", m.Name, err)
	}
	ours, err := formula.Parse(m.Formula)
	if err != nil {
		return err
	}
	unmeasured := p.system.Names()[p.system.Measured:]
	absent := slices.DeleteFunc(unmeasured, func(name string) bool { return slices.Contains(theirs.Predictors(), name) })
	if ours.Without(absent).Canonical() != theirs.Canonical() {
		return fmt.Errorf("it was fitted with %s, and the analysis has %s; make them agree, or have the prior made again", theirs, ours)
	}
	return nil
}

// sameTerm ignores spaces, case and the order of an interaction.
func sameTerm(a, b string) bool {
	parts := func(term string) []string {
		return slices.Sorted(strings.SplitSeq(strings.ToLower(strings.ReplaceAll(term, " ", "")), ":"))
	}
	return slices.Equal(parts(a), parts(b))
}
