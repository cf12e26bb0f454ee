package inference

import (
	"fmt"
	"math"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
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

// judgeCut is judgeChains for a cut posterior. Its draws are independent, so R-hat could fail only by chance.
func (p *Problem) judgeCut(r *result.Result, draws [][]float64, warnings *result.Warnings) {
	r.Inference = result.RobustInference
	findExtremes(r)
	d := &r.Diagnostics
	for _, draw := range draws {
		d.Unsolved += int(draw[len(p.System.Parameters)+Divergent])
	}
	const remedy = "Their prior is probably too vague: simplify the confounder's terms, or merge its rare levels."
	measured := fmt.Sprintf("In %d of %d draws, the main table's likelihood could not be maximised given the confounder's effects", d.Unsolved, len(draws))
	share := float64(d.Unsolved) / float64(len(draws))
	switch {
	case d.Unsolved == 0:
	case share < failedShare:
		warnings.Add("unsolved", "%s, so those draws are wrong. %s", measured, remedy)
	default:
		warnings.AddAs(result.Critical, "unsolved", "THESE FIGURES CANNOT BE USED. %s. %s", measured, remedy)
	}
	switch {
	case len(draws) < failedESS:
		warnings.AddAs(result.Critical, "ess", "TOO FEW DRAWS FOR AN INTERVAL: there are only %d. Run again with --draws %d.", len(draws), leastIndependentDraws)
	case len(draws) < leastIndependentDraws:
		warnings.Add("ess", "%d draws are too few for an interval. Run again with --draws %d.", len(draws), leastIndependentDraws)
	}
}

const residualRemedy = "If the two populations are alike, let the source speak of the residual too, with `borrow: all` and `inflation: 1`."

func (p *Problem) warnOfEmptyCells(cut *posterior.Cut, warnings *result.Warnings) {
	warn := func(parameters []int, because, remedy string) {
		if parameters == nil {
			return
		}
		text := fmt.Sprintf("The main table has no finite estimate of %s, because %s. Robust inference is not valid for what depends on it. %s", p.listParameters(parameters), because, remedy)
		if cut.Unbounded != nil {
			warnings.AddAs(result.Critical, "empty_cell", "DO NOT REPORT %s. %s", invalid.List(cut.Unbounded), text)
		} else {
			warnings.Add("empty_cell", "%s", text)
		}
	}
	residuals, cells := posterior.SplitResiduals(p.System, cut.Empty)
	warn(cells, "a cell has no events or nothing else", "Merge the rare level with another, or use joint inference.")
	warn(residuals, "the confounder can account for all of the response's variance", residualRemedy)
}

// warnOfSparseCells speaks of the doubts that leave most effects sound.
func (p *Problem) warnOfSparseCells(doubts posterior.Doubts, warnings *result.Warnings) {
	residuals, cells := posterior.SplitResiduals(p.System, doubts.Sparse)
	if cells != nil {
		warnings.Add("sparse_cell", "Only a few events in the main table inform %s, so robust inference's normal approximation is rough there. If an effect rests on it, merge the rare level with another or remove the term.", p.listParameters(cells))
	}
	if residuals != nil {
		warnings.Add("sparse_cell", "The confounder accounts for so much of a response's variance that the main table says little of %s, and robust inference's normal approximation is rough there. %s", p.listParameters(residuals), residualRemedy)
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
