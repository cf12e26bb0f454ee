// Package prior builds the normal prior of an analysis from fits to external
// tables, which may have travelled as prior files, and from weak defaults.
package prior

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Prior has one Block for each model. Models are independent.
type Prior struct {
	Blocks []Block `json:"blocks"`
}

// Block is the normal prior of one model: N(Mean, D·Covariance·D), where D is
// diagonal with Inflation.
type Block struct {
	Mean       []float64   `json:"mean"`
	Covariance [][]float64 `json:"covariance"`
	Inflation  []float64   `json:"inflation"`
	// Sampling is the covariance of the external estimate, if one source gave all
	// of it. Unlike Covariance, it is the same however the source is borrowed from.
	Sampling [][]float64 `json:"sampling,omitempty"`
	// Weak lists the parameters that no source covers.
	Weak []int `json:"weak,omitempty"`
}

func newBlock(size int) Block {
	b := Block{Mean: make([]float64, size), Inflation: slices.Repeat([]float64{1}, size)}
	for range size {
		b.Covariance = append(b.Covariance, make([]float64, size))
	}
	return b
}

// Marginals returns each parameter's prior mean and standard deviation.
func (p *Prior) Marginals() (means, sds []float64) {
	for _, b := range p.Blocks {
		means = append(means, b.Mean...)
		for i, d := range b.Inflation {
			sds = append(sds, d*math.Sqrt(b.Covariance[i][i]))
		}
	}
	return means, sds
}

// Roots returns two lower-triangular matrices, row by row. The log prior is
// -½‖whiten·(θ-mean)‖², and scale·scaleᵀ is the covariance before inflation.
func (p *Prior) Roots() (whiten, scale []float64, err error) {
	means, _ := p.Marginals()
	n, first := len(means), 0
	whiten, scale = make([]float64, n*n), make([]float64, n*n)
	for _, b := range p.Blocks {
		l, ok := choleskyOf(b.Covariance)
		inverse := l
		inverse.Data = slices.Clone(l.Data)
		if !ok || !lapack64.Trtri(inverse) {
			return nil, nil, invalid.Errorf("a prior's covariance is singular; remove collinear terms, or centre the variables")
		}
		for i := range l.N {
			for j := range i + 1 {
				scale[(first+i)*n+first+j] = l.Data[i*l.N+j]
				whiten[(first+i)*n+first+j] = inverse.Data[i*l.N+j] / b.Inflation[j]
			}
		}
		first += l.N
	}
	return whiten, scale, nil
}

func choleskyOf(rows [][]float64) (blas64.Triangular, bool) {
	return lapack64.Potrf(blas64.Symmetric{Uplo: blas.Lower, N: len(rows), Stride: len(rows), Data: slices.Concat(rows...)})
}

// Offer is a fit, with the source that offers it.
type Offer struct {
	Fit
	Source analysis.Source
	// From names the source's file.
	From string
}

// Plan is a prior that lacks only its weak parts, which need the main table.
type Plan struct {
	system *model.System
	blocks []Block

	Sources  []result.Prior
	Warnings result.Warnings
}

// NewPlan matches the offers to the system's parameters by name. places
// locates the models, for messages.
func NewPlan(s *model.System, offers []Offer, places []invalid.Place) (*Plan, error) {
	p := &Plan{system: s}
	for _, m := range s.Models {
		own := slices.DeleteFunc(slices.Clone(offers), func(o Offer) bool { return o.Name != m.Name })
		if err := p.add(m, own, places[m.Index]); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *Plan) add(m *model.Model, offers []Offer, place invalid.Place) error {
	block, parameters := newBlock(m.Size()), m.Parameters()
	coveredBy, shared := make([]*Offer, m.Size()), len(offers) > 1
	var names []string
	for k := range offers {
		o := &offers[k]
		indexes, err := p.match(o, m)
		if err != nil {
			return invalid.Place{File: o.From}.Errorf("%w", err)
		}
		taken := 0
		for a, i := range indexes {
			if shared && !parameters[i].Bias {
				indexes[a] = -1
			} else if taken++; coveredBy[i] != nil {
				return o.Source.Errorf("both %s and %s give a prior for %s; use `models` to give each model one source", coveredBy[i].From, o.From, parameters[i])
			} else {
				coveredBy[i] = o
			}
		}
		if taken == 0 && (o.Source.Models != nil || len(p.system.Variables)-p.system.Measured < 2) {
			return o.Source.Errorf("the model of %s has several sources, and %s has no confounder of its own in it; use `models` to give each model one source", m.Name, o.From)
		}
		block.borrow(o, indexes, parameters)
		if taken == m.Size() && !shared && !o.typed {
			whole, all := newBlock(m.Size()), *o
			all.Source.Borrow = analysis.BorrowAll
			whole.borrow(&all, indexes, parameters)
			block.Sampling = whole.Covariance
		}
		if names = append(names, o.From); taken > 0 {
			p.Sources = append(p.Sources, result.Prior{Model: m.Name, Source: o.From, Borrow: o.Source.Borrow, Inflation: o.Source.Inflation, Firth: o.Firth})
		}
	}

	for i, parameter := range parameters {
		switch {
		case coveredBy[i] != nil:
		case parameter.Bias && len(offers) == 0:
			return place.Errorf("the model of %s involves an unmeasured variable and has no prior, and the main table cannot identify %s; add a source for it under `priors`", m.Name, parameter)
		case parameter.Bias:
			return place.Errorf("%s gives no prior for %s, which the main table cannot identify; add a source that has it, or remove the term", invalid.List(names), parameter)
		case len(offers) == 1 && (offers[0].Formula != "" || offers[0].Source.Borrow != analysis.BorrowConfounder):
			return offers[0].Source.Errorf("%s gives no prior for %s; add it, or to type in the confounder's coefficients alone, give no \"formula\" and set `borrow: confounder`", names[0], parameter)
		default:
			block.Weak = append(block.Weak, i)
		}
	}
	if block.Weak != nil {
		p.Sources = append(p.Sources, result.Prior{Model: m.Name})
	}
	if shared {
		p.Warnings.Add("shared_model", "The model of %s has several sources (%s). Each gives only its own confounder's coefficients, assumed independent and unchanged by adjusting for the other confounders; the rest have weak priors.", m.Name, invalid.List(names))
	}
	p.blocks = append(p.blocks, block)
	return nil
}

// borrow copies in the offer's coefficients, each to its index unless that is -1.
func (b *Block) borrow(o *Offer, indexes []int, parameters []model.Parameter) {
	for a, i := range indexes {
		if i < 0 {
			continue
		}
		b.Mean[i] = *o.Coefficients[a].Estimate
		if !parameters[i].Bias {
			b.Inflation[i] = o.Source.Inflation
		}
		for c, j := range indexes {
			if j >= 0 && (o.Source.Borrow == analysis.BorrowAll || parameters[i].Bias == parameters[j].Bias) {
				b.Covariance[i][j] = o.Covariance[max(a, c)][min(a, c)]
			}
		}
	}
}

// match checks that the offer fitted m, and finds each coefficient's parameter.
func (p *Plan) match(o *Offer, m *model.Model) ([]int, error) {
	if o.Family != "" && o.Family != m.Family || o.Link != "" && o.Link != m.Link {
		return nil, fmt.Errorf("its model of %s is %s with the %s link, and the analysis's is %s with the %s link; make them agree", m.Name, o.Family, o.Link, m.Family, m.Link)
	}
	if err := p.matchFormula(o, m); err != nil {
		return nil, err
	}
	var indexes []int
	for _, c := range o.Coefficients {
		level, given := string(c.Level), model.Parameter{Model: m.Name, Level: string(c.Level), Term: c.Term}
		if k := spelling.FindLevel(m.Levels(), level); k >= 0 {
			level = m.Levels()[k]
		}
		at := slices.IndexFunc(m.Parameters(), func(p model.Parameter) bool { return p.Level == level && p.Term == c.Term })
		if at < 0 {
			at = slices.IndexFunc(m.Parameters(), func(p model.Parameter) bool { return p.Level == level && sameTerm(p.Term, c.Term) })
		}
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
	absent := slices.DeleteFunc(p.system.Names()[p.system.Measured:], func(name string) bool { return slices.Contains(theirs.Predictors(), name) })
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

// fixedSpread is the share of its prior standard deviation that a fixed
// parameter keeps. That moves no effect visibly, and needs no second sampler.
const fixedSpread = 1e-4

// Given returns the prior conditional on one parameter having a value.
func (p *Prior) Given(parameter int, value float64) *Prior {
	given := &Prior{Blocks: slices.Clone(p.Blocks)}
	at := 0
	for ; parameter >= len(p.Blocks[at].Mean); at++ {
		parameter -= len(p.Blocks[at].Mean)
	}
	old, b := p.Blocks[at], newBlock(len(p.Blocks[at].Mean))
	with, variance := old.Covariance[parameter], old.Covariance[parameter][parameter]
	for i := range b.Mean {
		b.Mean[i] = old.Mean[i] + old.Inflation[i]/old.Inflation[parameter]*with[i]/variance*(value-old.Mean[parameter])
		for j := range b.Mean {
			b.Covariance[i][j] = old.Covariance[i][j] - (1-fixedSpread*fixedSpread)*(with[i]*with[j])/variance
		}
	}
	given.Blocks[at] = Block{Mean: b.Mean, Covariance: b.Covariance, Inflation: old.Inflation}
	return given
}
