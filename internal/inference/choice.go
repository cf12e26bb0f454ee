package inference

import (
	"context"
	"fmt"
	"math"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	// With fewer patterns NUTS takes seconds, and gives more effective draws.
	leastBatchPatterns = 10_000
	// A sample of the rows may move a posterior mean by this share of the Monte Carlo error of independent draws.
	sampleErrorShare = 0.25
)

// WantsBatch reports whether the settings and the table's size ask for the batch sampler and its shortcuts.
func (p *Problem) WantsBatch() bool {
	return p.Settings.Sampler == analysis.SamplerBatch || p.Settings.Sampler == analysis.SamplerAuto && p.SuitsBatch()
}

// SuitsBatch reports whether the table is large enough for the automatic choice to try the batch sampler.
func (p *Problem) SuitsBatch() bool { return p.Patterns >= leastBatchPatterns }

// UsesBatch reports whether a geometry's draws come from independent proposals.
func UsesBatch(g *posterior.Geometry) bool { return g.Proposal != nil && g.Proposal.Fault == "" }

// sampleTolerance is in posterior standard deviations.
func (p *Problem) sampleTolerance() float64 {
	return sampleErrorShare / math.Sqrt(float64(p.Settings.Chains*p.Settings.Draws))
}

// chooseSampler records in a geometry whatever shortcut to its draws is wanted and proves sound.
func (p *Problem) chooseSampler(ctx context.Context, post *posterior.Posterior, g *posterior.Geometry) error {
	switch {
	case g.Cut != nil && p.WantsBatch():
		return post.TrySurrogate(g, p.likelihood(ctx), p.sampleTolerance())
	case g.Cut != nil:
		return nil
	case p.WantsBatch():
		if err := post.TryProposal(g, p.likelihood(ctx)); err != nil || UsesBatch(g) {
			return err
		}
	}
	if !p.SuitsBatch() { // gradients are cheap, and leapfrogs give more effective draws
		return nil
	}
	return post.TestNearNormal(g, p.likelihood(ctx))
}

// Sampler names the one that a geometry's draws come from. It gives a reason unless NUTS was asked for.
func (p *Problem) Sampler(g *posterior.Geometry) (name, reason string) {
	switch {
	case g.Cut != nil:
		return result.IndependentSampler, ""
	case UsesBatch(g):
		return result.BatchSampler, fmt.Sprintf("In a trial, %.0f%% of independent proposals were accepted.", 100*g.Proposal.Trial.Acceptance)
	case g.Proposal != nil:
		return result.NUTSSampler, fmt.Sprintf("The batch sampler was tried and not used, because %s.", g.Proposal.Fault)
	case p.Settings.Sampler == analysis.SamplerAuto:
		return result.NUTSSampler, fmt.Sprintf("The table has under %d distinct rows, and so NUTS is quick.", leastBatchPatterns)
	}
	return result.NUTSSampler, ""
}

// describeProposals fills in the batch sampler's diagnostics, and warns if the run showed a tail that the trial missed.
func (p *Problem) describeProposals(d *result.Diagnostics, draws [][]float64, warnings *result.Warnings) {
	size := len(p.System.Parameters)
	weights := diagnostics.DescribeWeights(each(draws, func(draw []float64) float64 { return draw[size+Energy] }))
	acceptance := diagnostics.Describe(each(draws, func(draw []float64) float64 { return draw[size+Acceptance] })).Mean
	d.Acceptance, d.ParetoK = new(acceptance), new(weights.ParetoK)
	if posterior.HasHeavyTail(weights) {
		warnings.Add("pareto_k", "The posterior has a heavier tail than the batch sampler's proposals (Pareto k is %.2f), so the ends of the intervals may be too near. Run again with --sampler nuts.", weights.ParetoK)
	}
}
