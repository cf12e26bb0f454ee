package checks

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/result"
)

// These are in prior standard deviations. If the prior is right, fewer than 3 in 1,000
// posterior means move as far as the first, and none as far as the second.
const (
	pulledFar    = 3
	pulledTooFar = 6
)

// warnOfPriorConflict names the bias parameters that the main table has moved, the farthest first.
func warnOfPriorConflict(parameters []result.Parameter, warnings *result.Warnings) {
	pull := func(p result.Parameter) float64 { return math.Abs(p.Mean-p.PriorMean) / p.PriorSD }
	pulled := slices.DeleteFunc(slices.Clone(parameters), func(p result.Parameter) bool { return !p.Bias || !(pull(p) > pulledFar) })
	if len(pulled) == 0 {
		return
	}
	slices.SortStableFunc(pulled, func(a, b result.Parameter) int { return cmp.Compare(pull(b), pull(a)) })
	var moves []string
	for _, p := range pulled {
		moves = append(moves, fmt.Sprintf("%s from its prior of %.3g to %.3g, by %.1f prior standard deviations", p.Name(), p.PriorMean, p.Mean, pull(p)))
	}
	if pull(pulled[0]) > pulledTooFar {
		warnings.AddAs(result.Critical, "prior_conflict", "THE FIT CONTRADICTS ITS PRIOR: the main table pulled %s. That cannot be chance, so these effects are not adjusted for the confounder that the prior describes. Either a model is wrong and the confounder is absorbing its misfit, or the tables differ in their units, coding or populations. Check those, and add `inference: robust`, which keeps the confounder's effects at their prior.",
			firstFew(moves))
		return
	}
	warnings.Add("prior_conflict", "The main table pulled %s. It has little to say of a confounder that it lacks, so this may mean that the confounder is absorbing a misspecified model, or that the populations differ. Add the interactions or curves that the main table supports.",
		firstFew(moves))
}
