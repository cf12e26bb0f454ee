package inference

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

// Summarize describes the posterior. The caller adds what it knows of the run
// and its tables.
func (p *Problem) Summarize(g *posterior.Geometry, plan *estimand.Plan, journal Journal, sums [][]float64) (*result.Result, error) {
	r := &result.Result{
		Seed: p.Settings.Seed, Method: plan.Query.Method, Rows: p.Rows, Patterns: p.Patterns, Shards: p.Shards, Contrast: plan.Contrast,
		Inference: result.JointInference, Samples: describeSamples(g, plan),
		Diagnostics: result.Diagnostics{
			Chains: p.Settings.Chains, Draws: p.Settings.Draws, GradientEvaluations: g.Gradients, QuadratureNodes: g.Nodes,
			EBFMI: []result.Number{}, StepSize: []float64{}, Warmup: []int{},
		},
	}
	r.Sampler, r.SamplerReason = p.Sampler(g)
	size := len(p.System.Parameters)
	var draws [][]float64
	var mostGradients int64
	for chain := range p.Settings.Chains {
		state, err := journal.State(chain)
		if err != nil {
			return nil, err
		}
		values, err := journal.Draws(chain)
		if err != nil {
			return nil, err
		}
		own := slices.Collect(slices.Chunk(values, size+Statistics))
		if g.Cut == nil || g.Cut.Surrogate == nil {
			r.Diagnostics.GradientEvaluations += state.Gradients
		}
		mostGradients = max(mostGradients, state.Gradients)
		if UsesBatch(g) {
			r.Diagnostics.Warmup = append(r.Diagnostics.Warmup, state.Warmup)
		} else if g.Cut == nil {
			addChain(&r.Diagnostics, state, own, size)
		}
		draws = append(draws, own...)
	}
	Counts{Rounds: g.Rounds, Values: g.Values}.AddTo(&r.Diagnostics)
	p.samplingCounts(g, mostGradients, draws).AddTo(&r.Diagnostics)

	summarizer := diagnostics.NewSummarizer(p.Settings.Chains, p.Settings.Draws)
	means, sds := p.Prior.Marginals()
	for i, parameter := range p.System.Parameters {
		priorMean, priorSD := parameter.ReportedNormal(means[i], sds[i])
		r.Parameters = append(r.Parameters, result.Parameter{
			Model: parameter.Model, Level: parameter.Level, Term: parameter.Term, Bias: parameter.Bias, PriorMean: priorMean, PriorSD: priorSD,
			Posterior: summarizer.Posterior(each(draws, func(draw []float64) float64 { return parameter.Reported(draw[i]) })),
		})
	}
	for _, h := range plan.Hazards {
		r.Hazards = append(r.Hazards, result.Hazard{Model: h.Model, During: h.During, Interval: summarizer.Interval(each(draws, h.Value))})
	}
	warnings := slices.Clone(plan.Warnings)
	r.Effects = summarizeEffects(plan, sums, summarizer, &warnings)

	if g.Cut != nil {
		p.warnOfSparseCells(g.Cut.Doubts, &warnings)
	}

	before := len(warnings)
	if g.Cut != nil {
		p.judgeCut(r, draws, &warnings)
	} else if err := p.judgeChains(r, g, draws, &warnings); err != nil {
		return nil, err
	}
	p.judgeGeometry(g, &warnings)
	r.Diagnostics.OK = len(warnings) == before
	r.Warnings = warnings
	return r, nil
}

func describeSamples(g *posterior.Geometry, plan *estimand.Plan) (samples []result.Sample) {
	if g.Cut != nil && g.Cut.Surrogate != nil {
		s := g.Cut.Surrogate
		samples = append(samples, result.Sample{Use: result.SampleForDraws, Thinning: s.Thinning, DrawError: s.Scatter, MeanError: s.Error})
	}
	if s := plan.Sample; s.Thinning > 0 {
		samples = append(samples, result.Sample{Use: result.SampleForEffects, Thinning: s.Thinning, DrawError: s.Error, MeanError: errorOfMean(s)})
	}
	return samples
}

func summarizeEffects(plan *estimand.Plan, sums [][]float64, summarizer *diagnostics.Summarizer, warnings *result.Warnings) []result.Effect {
	known := map[[2]int]*result.Mean{}
	meanOf := func(group, mean int) *result.Mean {
		if known[[2]int{group, mean}] == nil {
			draws := each(sums, func(s []float64) float64 { return plan.Query.Value(s, group, mean) })
			known[[2]int{group, mean}] = &result.Mean{World: plan.Worlds[mean], Interval: summarizer.Interval(draws)}
		}
		return known[[2]int{group, mean}]
	}
	difference := func(group int, means []int) result.Interval {
		return summarizer.Interval(each(sums, func(s []float64) float64 {
			return plan.Query.Value(s, group, means[0]) - plan.Query.Value(s, group, means[1])
		}))
	}

	var effects []result.Effect
	for i, draws := range EffectDraws(plan, sums) {
		e := plan.Effects[i]
		summary := result.Effect{
			Name: e.Name, Type: e.Type, Scale: e.Scale, Measure: e.Measure, Horizon: e.Horizon,
			Description: e.Description, Subgroup: e.Subgroup, Posterior: summarizer.Posterior(draws), Median: new(diagnostics.Median(draws)),
		}
		switch {
		case e.ComparesSubgroups():
		case e.IsProportion():
			warnOfProportion(e.Name, difference(e.Group, e.Means), difference(e.Group, e.TotalMeans()), warnings)
		default:
			summary.First, summary.Second = meanOf(e.Group, e.Means[0]), meanOf(e.Group, e.Means[1])
			if e.Scale == result.Ratio && coversZero(summary.Second.Interval) {
				warnings.Add("unstable_ratio", "The denominator of %s may be zero, so the ratio has no useful mean. Ask for a difference.", e.Name)
			}
			if e.Scale != result.Difference && summary.Second.Lower > 0 {
				// An odds ratio's two risks are known, so its E-value needs no approximation.
				summary.EValue = eValue(summarizer.Interval(each(sums, func(s []float64) float64 { return plan.RiskRatio(&e, s) })))
			}
			if variesOnlyByRounding(summary) {
				warnings.Add("null_by_construction", "%s is null in every draw, because the formulas have no path for it. It is an assumption and not a finding.", e.Name)
				nan := result.Undefined()
				summary.MCSE, summary.ESSBulk, summary.ESSTail, summary.RHat = nan, nan, nan, nan
			}
		}
		effects = append(effects, summary)
	}
	return effects
}

func variesOnlyByRounding(e result.Effect) bool {
	unit := 1.0
	if e.Scale == result.Difference {
		unit = math.Abs(e.Second.Mean) + e.Second.SD
	}
	return e.SD <= 1e-13*unit
}

func coversZero(i result.Interval) bool { return i.Lower <= 0 && i.Upper >= 0 }

func warnOfProportion(name string, indirect, total result.Interval, warnings *result.Warnings) {
	switch {
	case coversZero(total):
		warnings.Add("proportion_mediated", "%s is unstable, because the total effect's interval (%.3g to %.3g) covers zero. Report the direct and indirect effects.", name, total.Lower, total.Upper)
	case indirect.Mean*(total.Mean-indirect.Mean) < 0:
		warnings.Add("proportion_mediated", "%s is not a proportion, because the indirect effect (%.3g) and the direct effect (%.3g) differ in sign. Report the two.", name, indirect.Mean, total.Mean-indirect.Mean)
	}
}
