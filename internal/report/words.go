package report

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/result"
)

// answer puts an effect into a sentence or two.
func answer(c result.Contrast, e result.Effect) string {
	e.Interval = e.Shown()
	text := fmt.Sprintf("It is %s (95%% interval %s).", Figure(e.Mean, e.SD), interval(e.Interval))
	if e.First != nil {
		change := "a " + scaleOf(e) + " of " + Figure(e.Mean, e.SD)
		if e.Scale == result.OddsRatio {
			change = "an" + change[1:]
		}
		subject := "mean outcome"
		switch {
		case e.Measure == result.RMST:
			subject = "mean time"
		case e.Measure == result.Risk:
			subject = "risk"
		case e.Measure == result.Survival || c.Event != nil:
			subject = "probability"
		}
		text = fmt.Sprintf("With %s, the %s would be %s. With %s, it would be %s. That is %s (95%% interval %s).",
			e.First.World, subject, Figure(e.First.Mean, e.First.SD), e.Second.World, Figure(e.Second.Mean, e.Second.SD), change, interval(e.Interval))
	}
	if null := e.Null(); e.Lower <= null && null <= e.Upper {
		text += fmt.Sprintf(" The interval includes %v, so the direction is uncertain.", null)
	}
	if e.Robust != nil && e.Robust.Disagrees {
		i := robustInterval(e.Robust)
		text = fmt.Sprintf("Use the robust estimate, %s (95%% interval %s). What follows is the joint posterior's, which disagrees with it. %s", Figure(i.Mean, i.SD), interval(i), text)
	}
	if e.Naive != nil {
		text += fmt.Sprintf(" Ignoring %s would give %s.", and(c.Unmeasured), Figure(*e.Naive, e.SD))
	}
	return text
}

// assumptions lists what the result rests on, and what no check can prove.
func assumptions(r *result.Result) []string {
	c := r.Contrast
	asks := func(types ...string) bool {
		return slices.ContainsFunc(r.Effects, func(e result.Effect) bool { return slices.Contains(types, e.Type) })
	}
	list := []string{"Every common cause of a variable that is set and of the outcome is in the models. A confounder that neither table records is not adjusted for."}
	if c.Mediators != nil && asks("rNDE", "rNIE", "rTE", "NDE", "NIE", "PM") {
		list = append(list, fmt.Sprintf("The same holds for the common causes of %s and %s.", c.Exposure, and(c.Mediators)))
	}
	if asks("NDE", "NIE") {
		list = append(list, fmt.Sprintf("For the natural effects, %s causes no confounder of %s and %s.", c.Exposure, and(c.Mediators), c.Outcome))
	}
	if len(c.Unmeasured) > 0 {
		list = append(list, fmt.Sprintf("The distribution and the effects of %s, given the other variables, are the same in the external population as in the main one. The transportability check cannot see a difference that leaves the measured variables' law unchanged.", and(c.Unmeasured)))
	}
	list = append(list, timeAssumptions(c)...)
	list = append(list,
		modelAssumption(r),
		"Each value that is set could occur for everybody, means one well-defined thing, and affects nobody else's outcome.",
		samplingAssumption(r)+", and each variable is measured without error.")
	return append(list, missingAssumptions(r.Tables)...)
}

func modelAssumption(r *result.Result) string {
	if r.Inference == result.RobustInference {
		return "The models' order is the causal one, and their formulas describe each mean well. The intervals do not rely on their variances."
	}
	return "The models have the right form, and their order is the causal one."
}

func samplingAssumption(r *result.Result) string {
	hasDesign := slices.ContainsFunc(r.Tables, func(t result.Table) bool { return t.Design != nil }) ||
		slices.ContainsFunc(r.Priors, func(p result.Prior) bool { return p.DesignDF > 0 })
	if hasDesign {
		return "The rows are independent but for what a design states"
	}
	return "The rows are independent"
}
