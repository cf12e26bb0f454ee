package footprint

import (
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
)

const (
	// stepBytes is a step of a tape, while it is compiled.
	stepBytes = 1000
	// sumBytes is an accumulated sum on one core: sixteen lanes for each of sixteen draws.
	sumBytes = 16 * 16 * floatBytes
	// equationSteps give a predictor's density and score.
	equationSteps = 8
)

// Likelihood is the programs that sum over what is hidden with so many quadrature nodes, and run on so many cores.
func Likelihood(s *model.System, nodes, cores int) (bytes float64) {
	for _, gap := range append([]model.Gap{{}}, s.Spec.Gaps...) {
		sum := s.Summation(gap)
		joint := min(likelihood.JointValues(s, gap, max(1, nodes)), likelihood.MaxJointValues)
		for _, m := range sum.Models {
			bytes += repeat(m, func(int) bool { return true }).bytes(cores)
			if sum.Mixes(m) {
				bytes += joint * repeat(m, func(v int) bool { return sum.Hidden[v] }).bytes(cores)
			}
		}
	}
	return bytes
}

// Effects is the program of a query, on so many cores. It leaves out a mean that cannot be compiled.
func Effects(s *model.System, q *gformula.Query, cores int) (bytes float64) {
	// A simulation sums over at most about this many terms.
	const countedTerms = 64
	var largest, all float64
	for _, m := range s.Models {
		steps := repeat(m, func(v int) bool { return s.ModelOf(v) != nil }).steps
		largest = max(largest, steps)
		all += steps
	}
	for _, mean := range q.Means {
		shape, err := gformula.Describe(s, mean)
		if err != nil {
			continue
		}
		terms := min(shape.Terms, gformula.MaxTerms)
		if q.Method == gformula.Simulation && !mean.Dealt {
			terms = min(terms, countedTerms)
		}
		times := float64(max(1, mean.TimeNodes) * (1 + len(mean.Cuts)))
		bytes += stepBytes * times * (all + terms*largest)
	}
	return bytes + float64(q.Width())*float64(stepBytes+sumBytes*cores)
}

// repetition is the part of a model that a program has again for each value of some variables.
type repetition struct{ steps, sums float64 }

func (r repetition) bytes(cores int) float64 {
	return r.steps*stepBytes + r.sums*sumBytes*float64(cores)
}

func repeat(m *model.Model, varies func(variable int) bool) repetition {
	equations := float64(max(1, m.Equations))
	if len(m.ByInterval) > 0 {
		equations *= float64(1 + len(m.Breaks))
	}
	r := repetition{steps: equationSteps * equations, sums: equations + float64(len(m.Extras))}
	counted := map[int]bool{} // the terms whose expressions have been
	for _, c := range m.AllColumns() {
		if !slices.ContainsFunc(c.Reads, varies) {
			continue
		}
		r.steps += float64(len(c.Parts) - 1)
		r.sums += equations
		if !counted[c.Term] {
			counted[c.Term] = true
			for _, v := range m.Parsed.Terms[c.Term] {
				r.steps += operations(m.Parsed.Variables[v])
			}
		}
	}
	for _, offset := range m.Parsed.Offsets {
		r.steps += operations(offset)
	}
	return r
}

func operations(e *formula.Expr) (count float64) {
	e.Walk(func(node *formula.Expr) { count += float64(len(node.Args)) })
	return count
}
