package checks

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	// Two estimates of an effect are this many standard errors apart in 1% of samples from the model.
	beyondChance = 2.576
	// Fewer than 1 in 10,000 bias parameters end this many sandwich errors from their external estimate.
	pulledBeyondChance = 4
)

// addRobust sets the linearised cut posterior beside each effect of a joint fit, whose posterior mean of θ is given.
func (s Subject) addRobust(ctx context.Context, mean []float64, effects []result.Effect, warnings *result.Warnings) error {
	if s.Robust || s.System.Measured == len(s.System.Variables) {
		return nil
	}
	cut, err := s.FindCutNear(ctx, s.Geometry.Nodes, s.Geometry.Origin)
	if invalid.Is(err) {
		warnings.Add("no_robust_estimate", "There is no robust estimate to set beside this one, because the main table's likelihood has no clear maximum with the confounder's effects held at their prior. Check that both tables use the same units and coding.")
		return nil
	}
	if err != nil {
		return err
	}
	if err := s.Calibrate(ctx, cut, s.Plan); err != nil {
		return err
	}
	centre, axes := cut.Normal()
	linear, err := s.Linearise(ctx, s.Plan, centre, axes)
	if err != nil {
		return err
	}

	var disagreements []string
	pulled := s.pulledBias(mean)
	for i, l := range linear {
		estimate, lower, upper := l.Interval()
		if math.IsNaN(lower) || math.IsInf(upper, 0) || slices.Contains(cut.Cut.Unbounded, effects[i].Name) {
			continue
		}
		e := &effects[i]
		e.Robust = &result.Robust{Estimate: estimate, Lower: lower, Upper: upper, Disagrees: disagrees(*e, l, pulled)}
		if e.Robust.Disagrees {
			disagreements = append(disagreements, fmt.Sprintf("%s is %.3g here and %.3g (%.3g to %.3g) under robust inference", e.Name, e.Mean, estimate, lower, upper))
		}
	}
	if disagreements != nil {
		warnings.AddAs(result.Critical, result.JointDisagrees, "DO NOT REPORT THE JOINT ESTIMATES: %s. That is more than chance. The joint posterior lets the main table change the confounder's effects, and here it is using %s to mend a model that does not fit. Use the robust estimates: add `inference: robust` to the analysis and fit it again.",
			firstFew(disagreements), invalid.List(s.Plan.Contrast.Unmeasured))
	}
	return nil
}

// pulledBias reports whether a joint posterior's bias parameters are beyond chance from the cut's.
func (s Subject) pulledBias(mean []float64) bool {
	external, sd := s.Prior.Robust().Marginals()
	for i, p := range s.System.Parameters {
		if p.Bias && math.Abs(mean[i]-external[i]) > pulledBeyondChance*sd[i] {
			return true
		}
	}
	return false
}

// disagrees needs a gap that is beyond chance, and that matters. The first is by
// Hausman's test: under the model the joint estimate is efficient, so the gap has
// the robust variance less the joint one. If the bias parameters were pulled, chance is
// already ruled out, and the gap need only matter beside the joint interval.
func disagrees(joint result.Effect, robust inference.Linear, pulled bool) bool {
	if math.IsNaN(float64(joint.MCSE)) { // it is null by construction
		return false
	}
	// The interval, unlike the mean, is sound for a ratio with a long tail.
	lower, upper := robust.OnScale(joint.Lower), robust.OnScale(joint.Upper)
	jointSD := (upper - lower) / (2 * inference.Z975)
	gap := math.Abs((lower+upper)/2 - robust.Value)
	if pulled {
		return gap > jointSD
	}
	sd := robust.SD()
	return gap > max(sd, jointSD) && gap*gap > beyondChance*beyondChance*(sd*sd-jointSD*jointSD)
}

// twoStage warns if a wrong model biases a cut posterior, whether or not that was mended.
func (s Subject) twoStage(ctx context.Context, warnings *result.Warnings) (*result.TwoStage, error) {
	if s.Geometry.Cut == nil {
		return nil, nil
	}
	t, err := s.TestCalibration(ctx, s.Geometry, s.Plan)
	if t == nil || !t.Needed {
		return t, err
	}
	evidence := fmt.Sprintf("Hiding %s in the external table changes %s there by more than chance (p = %.2g), so a model does not fit.",
		invalid.List(s.Plan.Contrast.Unmeasured), t.Effect, t.P)
	if t.Applied {
		warnings.Add("calibrated", "%s The estimates are calibrated to allow for it, which moved %s from %.3g to %.3g. That holds if the models are wrong in the same way in both tables; a family or terms that fit better would rest on less.",
			evidence, t.Effect, t.Uncalibrated, t.Calibrated)
	} else {
		warnings.Add("uncalibrated", "%s These draws are not calibrated to allow for it, which would move %s from %.3g to %.3g. Fit again with `calibrate: always`.",
			evidence, t.Effect, t.Uncalibrated, t.Calibrated)
	}
	return t, nil
}

func firstFew(phrases []string) string {
	const most = 3
	if len(phrases) <= most {
		return strings.Join(phrases, "; ")
	}
	return fmt.Sprintf("%s; and %d more", strings.Join(phrases[:most], "; "), len(phrases)-most)
}
