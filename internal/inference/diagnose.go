package inference

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

// The thresholds of Vehtari et al. (2021) and Betancourt (2016).
const (
	worstRHat        = 1.01
	leastESSPerChain = 100
	leastEBFMI       = 0.3
)

// leastIndependentDraws is as many as four chains must be worth.
const leastIndependentDraws = 4 * leastESSPerChain

func addChain(d *result.Diagnostics, state *nuts.State, draws [][]float64, size int) {
	d.StepSize = append(d.StepSize, state.StepSize)
	d.Warmup = append(d.Warmup, state.Warmup)
	energies := each(draws, func(draw []float64) float64 { return draw[size+Energy] })
	d.EBFMI = append(d.EBFMI, result.Number(diagnostics.EBFMI(energies)))
	for _, draw := range draws {
		depth := int(draw[size+Depth])
		d.Divergences += int(draw[size+Divergent])
		d.MaxTreeDepth = max(d.MaxTreeDepth, depth)
		if depth == nuts.MaxDepth {
			d.TreeDepthHits++
		}
	}
}

// findExtremes fills in those of the diagnostics, and names the quantities with the worst R-hat and the least ESS.
func findExtremes(r *result.Result) (worstMixed, fewest string) {
	d := &r.Diagnostics
	d.MaxRHat, d.MinESSBulk, d.MinESSTail = 0, result.Number(math.Inf(1)), result.Number(math.Inf(1))
	consider := func(name string, q result.Posterior) {
		if q.RHat > d.MaxRHat {
			d.MaxRHat, worstMixed = q.RHat, name
		}
		if min(q.ESSBulk, q.ESSTail) < min(d.MinESSBulk, d.MinESSTail) {
			fewest = name
		}
		if !math.IsNaN(float64(q.ESSBulk + q.ESSTail)) {
			d.MinESSBulk, d.MinESSTail = min(d.MinESSBulk, q.ESSBulk), min(d.MinESSTail, q.ESSTail)
		}
	}
	for _, parameter := range r.Parameters {
		name := parameter.Name()
		if math.IsNaN(float64(parameter.RHat)) {
			d.MaxRHat, worstMixed = result.Number(math.Inf(1)), name // a parameter that never moved
		} else {
			consider(name, parameter.Posterior)
		}
	}
	for _, e := range r.Effects {
		consider(e.Name, e.Posterior)
	}
	return worstMixed, fewest
}

// judgeChains warns of each diagnostic that fails.
func judgeChains(r *result.Result, warnings *result.Warnings) {
	worstMixed, fewest := findExtremes(r)
	d := &r.Diagnostics
	total := d.Chains * d.Draws
	more := fmt.Sprintf("Run again with --draws %d.", 4*d.Draws)
	if d.Divergences > 0 {
		warnings.Add("divergences", "%d of %d draws diverged, so the sampler may have missed part of the posterior. Simplify the models, use less inflation, or run again with --warmup 2000.", d.Divergences, total)
	}
	if d.MaxRHat > worstRHat {
		warnings.Add("rhat", "The chains disagree: R-hat is %.3f for %s, and should be at most %v. %s", d.MaxRHat, worstMixed, worstRHat, more)
	}
	if least := min(d.MinESSBulk, d.MinESSTail); least < result.Number(leastESSPerChain*d.Chains) {
		warnings.Add("ess", "%s has only %.0f effective draws, and should have %d. %s", fewest, least, leastESSPerChain*d.Chains, more)
	}
	if d.TreeDepthHits > 0 {
		warnings.Add("tree_depth", "%d of %d trajectories were cut off at the greatest tree depth, so the posterior is hard to explore. Simplify the models, or use less inflation.", d.TreeDepthHits, total)
	}
	if least := slices.Min(d.EBFMI); least < leastEBFMI {
		warnings.Add("ebfmi", "A chain's E-BFMI is %.2f, below %v, so it may not have reached the posterior's tails. Simplify the models, or run again with --warmup 2000.", least, leastEBFMI)
	}
}

// judgeCut is judgeChains for a cut posterior. Its draws are independent, so R-hat could fail only by chance.
func (p *Problem) judgeCut(r *result.Result, doubts posterior.Doubts, draws [][]float64, warnings *result.Warnings) {
	r.Inference, r.Sampler = result.RobustInference, "independent"
	findExtremes(r)
	d := &r.Diagnostics
	d.EBFMI, d.StepSize, d.Warmup = []result.Number{}, []float64{}, []int{}
	for _, draw := range draws {
		d.Unsolved += int(draw[len(p.System.Parameters)+Divergent])
	}
	if d.Unsolved > 0 {
		warnings.Add("unsolved", "In %d of %d draws, the main table's likelihood could not be maximised given the confounder's effects, so those draws are wrong. Their prior is probably too vague: simplify the confounder's terms, or merge its rare levels.", d.Unsolved, len(draws))
	}
	if len(draws) < leastIndependentDraws {
		warnings.Add("ess", "%d draws are too few for an interval. Run again with --draws %d.", len(draws), leastIndependentDraws)
	}
	if doubts.Empty != nil {
		warnings.Add("empty_cell", "The main table has no finite estimate of %s, because a cell has no events or nothing else. Robust inference is not valid for what depends on it. Merge the rare level with another or remove the term, or use joint inference.", p.listParameters(doubts.Empty))
	}
}

// warnOfSparseCells speaks of the doubts that leave most effects sound.
func (p *Problem) warnOfSparseCells(doubts posterior.Doubts, warnings *result.Warnings) {
	if doubts.Sparse != nil {
		warnings.Add("sparse_cell", "Only a few events in the main table inform %s, so robust inference's normal approximation is rough there. If an effect rests on it, merge the rare level with another or remove the term.", p.listParameters(doubts.Sparse))
	}
	if doubts.Collapsed != nil && !p.System.Design.Clustered() { // the checks count the clusters
		warnings.Add("sparse_cell", "The sandwich variance of %s is under a tenth of the model's. If only a few rows or clusters inform it, their residuals cannot show its error and its interval is too narrow; merge the rare level with another.", p.listParameters(doubts.Collapsed))
	}
}

func (p *Problem) listParameters(indexes []int) string {
	var names []string
	for _, i := range indexes {
		names = append(names, p.System.Parameters[i].String())
	}
	return invalid.List(names)
}
