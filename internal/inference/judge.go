package inference

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

// The thresholds of Vehtari et al. (2021) and Betancourt (2016).
const (
	worstRHat        = 1.01
	leastESSPerChain = 100
	leastEBFMI       = 0.3
)

// A check that fails is graded by these.
const (
	// Up to trivialShare of the draws cannot move an interval, and failedShare is the whole of one of its tails.
	trivialShare = 0.001
	failedShare  = 0.025
	// A trajectory that is cut off is only slow.
	trivialCutOffShare = 0.01
	// marginalRHat is the older threshold, and beyond failedRHat the chains are in different places.
	marginalRHat = 1.05
	failedRHat   = 1.2
	// A parameter's ESS is marginal down to this share of what it should be. No interval can be read from failedESS draws.
	marginalESSShare = 0.25
	failedESS        = 20
)

// chainJudge warns of each of a joint fit's diagnostics that fails.
type chainJudge struct {
	*result.Result
	warnings           *result.Warnings
	worstMixed, fewest string
	// moreDraws is the remedy for chains that mix slowly.
	moreDraws string
	// fewerDivergences is the remedy for those.
	fewerDivergences string
}

// judgeChains refuses a run in which the search for the mode and the chains both failed.
func (p *Problem) judgeChains(r *result.Result, g *posterior.Geometry, draws [][]float64, warnings *result.Warnings) error {
	before := len(*warnings)
	j := chainJudge{Result: r, warnings: warnings, moreDraws: moreDraws(r.Diagnostics.Draws)}
	j.worstMixed, j.fewest = findExtremes(r)
	j.fewerDivergences = "Run again with --warmup 2000, or simplify the models."
	confounded := p.System.Measured < len(p.System.Variables)
	if confounded && r.Diagnostics.Divergences > 0 {
		cause, err := p.lostResidual(g, draws)
		if err != nil {
			return err
		}
		j.fewerDivergences = cmp.Or(cause, j.fewerDivergences)
	}
	if name, modes := p.clearestModes(r, draws); name != "" {
		j.warnOfModes(name, modes, confounded)
		j.moreDraws = "The cause is the two modes."
		j.fewerDivergences = j.moreDraws
	} else {
		j.judgeRHat()
	}
	j.judgeDivergences()
	j.judgeESS()
	if UsesBatch(g) {
		p.describeProposals(&r.Diagnostics, draws, warnings)
	} else {
		j.judgeTrajectories()
	}
	if failed := slices.IndexFunc((*warnings)[before:], result.Warning.Overturns); failed >= 0 && g.ShortOfMode {
		return invalid.Errorf("the search for the posterior's mode did not converge, and the sampler did not make up for it, so there is no estimate. %s", (*warnings)[before+failed].Message)
	}
	return nil
}

func moreDraws(draws int) string {
	if draws >= analysis.MaxDraws {
		return "Simplify the models."
	}
	return fmt.Sprintf("Run again with --draws %d.", min(analysis.MaxDraws, max(4*draws, 4*leastESSPerChain)))
}

// clearestModes names a parameter on which the chains disagree because it has two modes, if there is one.
func (p *Problem) clearestModes(r *result.Result, draws [][]float64) (name string, clearest diagnostics.Modes) {
	for i, parameter := range p.System.Parameters {
		if !(r.Parameters[i].RHat > worstRHat) {
			continue
		}
		modes, ok := diagnostics.TwoModes(each(draws, func(draw []float64) float64 { return parameter.Reported(draw[i]) }))
		if ok && modes.Separation > clearest.Separation {
			clearest, name = modes, parameter.String()
		}
	}
	return name, clearest
}

func (j chainJudge) warnOfModes(name string, modes diagnostics.Modes, confounded bool) {
	remedy := "Simplify the models that read a missing variable."
	if confounded {
		remedy = "The main table fits two accounts of the confounder, and its prior does not choose between them. Add `inference: robust`, under which only the prior speaks of the confounder's effects, or find a source that knows them better."
	}
	measured := fmt.Sprintf("%s is near %.3g in some draws and %.3g in others, and the chains seldom cross (R-hat is %.3f). The share of draws in each is an accident, which a longer run will not mend",
		name, modes.Lower, modes.Upper, j.Diagnostics.MaxRHat)
	if ofEffects, _ := j.ofEffects(); ofEffects <= worstRHat {
		j.warnings.Add("rhat", "The posterior has two modes: %s. The chains do agree on every effect. %s", measured, remedy)
	} else {
		j.warnings.AddAs(result.Critical, "rhat", "THE POSTERIOR HAS TWO MODES, so these figures cannot be used: %s. %s", measured, remedy)
	}
}

// ofEffects gives the effects' worst R-hat and least ESS. One that is null by construction has neither.
func (j chainJudge) ofEffects() (rHat, ess result.Number) {
	ess = result.Number(math.Inf(1))
	for _, e := range j.Effects {
		if !math.IsNaN(float64(e.RHat + e.ESSBulk + e.ESSTail)) {
			rHat = max(rHat, e.RHat)
			ess = min(ess, e.ESSBulk, e.ESSTail)
		}
	}
	return rHat, ess
}

func (j chainJudge) judgeRHat() {
	worst := j.Diagnostics.MaxRHat
	ofEffects, _ := j.ofEffects()
	measured := fmt.Sprintf("R-hat is %.3f for %s, and should be at most %v.", worst, j.worstMixed, worstRHat)
	switch {
	case worst <= worstRHat:
	case math.IsInf(float64(worst), 1):
		j.warnings.AddAs(result.Critical, "rhat", "THE SAMPLER FAILED: a chain never moved in %s, so these figures cannot be used. Run again with --warmup 2000; if that fails too, simplify the models.", j.worstMixed)
	case worst > failedRHat:
		j.warnings.AddAs(result.Critical, "rhat", "THE CHAINS HAVE NOT CONVERGED, so these figures cannot be used: %s %s", measured, j.moreDraws)
	case worst <= marginalRHat && ofEffects <= worstRHat:
		j.warnings.AddAs(result.Note, "rhat", "%s That is marginal, and the chains agree on every effect. %s", measured, j.moreDraws)
	default:
		j.warnings.Add("rhat", "The chains disagree: %s %s", measured, j.moreDraws)
	}
}

func (j chainJudge) judgeDivergences() {
	count, total := j.Diagnostics.Divergences, j.Diagnostics.Chains*j.Diagnostics.Draws
	share := float64(count) / float64(total)
	switch {
	case count == 0:
	case count == 1 || share <= trivialShare:
		j.warnings.AddAs(result.Note, "divergences", "%d of %d draws diverged. So few seldom matter.", count, total)
	case share < failedShare:
		j.warnings.Add("divergences", "%d of %d draws diverged, so the sampler may have missed part of the posterior. %s", count, total, j.fewerDivergences)
	default:
		j.warnings.AddAs(result.Critical, "divergences", "THE SAMPLER FAILED: %d of %d draws diverged, so part of the posterior was probably missed and these figures cannot be trusted. %s", count, total, j.fewerDivergences)
	}
}

func (j chainJudge) judgeESS() {
	d := j.Diagnostics
	least, wanted := min(d.MinESSBulk, d.MinESSTail), result.Number(leastESSPerChain*d.Chains)
	_, ofEffects := j.ofEffects()
	measured := fmt.Sprintf("%s has only %.0f effective draws, and should have %.0f.", j.fewest, least, wanted)
	switch {
	case !(least < wanted):
	case ofEffects < failedESS:
		j.warnings.AddAs(result.Critical, "ess", "TOO FEW DRAWS FOR AN INTERVAL: %s %s", measured, j.moreDraws)
	case ofEffects >= wanted && least >= marginalESSShare*wanted:
		j.warnings.AddAs(result.Note, "ess", "%s Every effect has enough. %s", measured, j.moreDraws)
	default:
		j.warnings.Add("ess", "%s %s", measured, j.moreDraws)
	}
}

func (j chainJudge) judgeTrajectories() {
	d := j.Diagnostics
	total := d.Chains * d.Draws
	switch {
	case d.TreeDepthHits == 0:
	case float64(d.TreeDepthHits) <= trivialCutOffShare*float64(total):
		j.warnings.AddAs(result.Note, "tree_depth", "%d of %d trajectories were cut off at the greatest tree depth. So few cost only time.", d.TreeDepthHits, total)
	default:
		j.warnings.Add("tree_depth", "%d of %d trajectories were cut off at the greatest tree depth, so the posterior is hard to explore. Simplify the models.", d.TreeDepthHits, total)
	}
	if least := slices.Min(d.EBFMI); least < leastEBFMI {
		j.warnings.Add("ebfmi", "A chain's E-BFMI is %.2f, below %v, so it may not have reached the posterior's tails. Simplify the models, or run again with --warmup 2000.", least, leastEBFMI)
	}
}

// Foresee gives those of the sampler's warnings that need no draws, and says if drawing will be slow.
func (p *Problem) Foresee(g *posterior.Geometry, warnings *result.Warnings) {
	p.judgeGeometry(g, warnings)
	if likelihood.Costly(p.System, g.Nodes, p.Patterns) {
		warnings.AddAs(result.Note, "many_nodes", "A term that is not linear in a gaussian variable needs %d quadrature nodes for each of %d patterns, so a fit will take many minutes or more. Workers can share that.", g.Nodes, p.Patterns)
	}
}

func (p *Problem) judgeGeometry(g *posterior.Geometry, warnings *result.Warnings) {
	if g.Cut != nil {
		p.warnOfEmptyCells(g.Cut, warnings)
	}
	if g.QuadratureShift <= posterior.QuadratureTolerance {
		return
	}
	severity := result.Caution
	if g.QuadratureShift > posterior.MaterialShift { // only a run stored by an older release gets this far
		severity = result.Critical
	}
	warnings.AddAs(severity, "quadrature", "Doubling the quadrature nodes from %d would move the posterior by about %.2g standard deviations, and more nodes are beyond the limit. %s.",
		g.Nodes, g.QuadratureShift, likelihood.ExplainInaccuracy(p.System))
}
