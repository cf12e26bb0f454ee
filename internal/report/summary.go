package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Summary is what `bdf fit` prints for a person.
func Summary(r *result.Result) string {
	var text strings.Builder
	text.WriteString(Wrap("", question(r.Contrast)) + "\n")

	text.WriteString(Grid("llrrrrr", effectRows(r.Effects)) + "\n")
	for _, line := range glossary(r.Effects) {
		text.WriteString(Wrap("  ", line))
	}

	if hasNaive(r.Effects) {
		text.WriteString(Wrap("  ", "Naive: the estimate that ignores "+and(r.Contrast.Unmeasured)+"."))
	}

	if len(r.Contrast.Unmeasured) > 0 {
		rows := [][]string{{"Confounder's coefficient", "Posterior", "95% interval", "Prior", "Prior SD"}}
		for _, p := range r.Parameters {
			if p.Bias && !slices.Contains(r.Contrast.Unmeasured, p.Model) {
				rows = append(rows, []string{p.Name(), Figure(p.Mean, p.SD), interval(p.Interval), Figure(p.PriorMean, p.PriorSD), Figure(p.PriorSD, 0)})
			}
		}
		text.WriteString("\n" + Grid("lrrrr", rows))
	}

	text.WriteString("\n")
	text.WriteString(Wrap("Rows     ", rowsUsed(r)))
	text.WriteString(Wrap("Priors   ", priorsUsed(r.Priors)))
	text.WriteString(Wrap("Sampler  ", samplerVerdict(r.Diagnostics)))
	text.WriteString(Wrap("Checks   ", strings.Join(checkVerdicts(r), " ")))
	text.WriteString(Wrap("Run      ", fmt.Sprintf("%s, seed %d, effects by %s, %s s.", r.Run, r.Seed, methodName(r.Method), fixed(r.Timing.Total, 2))))
	return Plain(text.String() + warningLines(r.Warnings))
}

// effectRows has a header, and leaves out the naive column if it would be empty.
func effectRows(effects []result.Effect) [][]string {
	rows := [][]string{{"Effect", "Scale", "Mean", "95% interval", "MC error", "Means compared", "Naive"}}
	for _, e := range effects {
		compared, naive := "", ""
		if e.First != nil {
			compared = Figure(e.First.Mean, e.First.SD) + " vs " + Figure(e.Second.Mean, e.Second.SD)
		}
		if e.Naive != nil {
			naive = Figure(*e.Naive, e.SD)
		}
		rows = append(rows, []string{e.Name, scaleOf(e), Figure(e.Mean, e.SD), interval(e.Interval), significant(float64(e.MCSE), 1), compared, naive})
	}
	if !hasNaive(effects) {
		for i := range rows {
			rows[i] = rows[i][:6]
		}
	}
	return rows
}

func hasNaive(effects []result.Effect) bool {
	return slices.ContainsFunc(effects, func(e result.Effect) bool { return e.Naive != nil })
}

// verdict chooses a sentence by whether there is a warning with any of the codes.
func verdict(warnings result.Warnings, passed, failed string, codes ...string) string {
	if warnings.Has(codes...) {
		return failed
	}
	return passed
}

// agreementVerdicts sums up, in a sentence each, the checks that need no draws.
func agreementVerdicts(contrast result.Contrast, checks result.Checks, warnings []result.Warning) (verdicts []string) {
	if t := checks.Transportability; t != nil {
		verdicts = append(verdicts, verdict(warnings, "No conflict between the tables was found", "The tables DISAGREE", "transportability")+" (p "+pValue(t.P)+"; the threshold is 0.01).")
	} else if len(contrast.Unmeasured) > 0 {
		verdicts = append(verdicts, "Transportability could not be tested: that needs a whole model's covariance, and a main table that can estimate every other term.")
	}
	return append(verdicts, verdict(warnings, "No gap in overlap was found.", "Overlap is POOR.", "overlap", "external_overlap"))
}

func checkVerdicts(r *result.Result) []string {
	verdicts := agreementVerdicts(r.Contrast, r.Checks, r.Warnings)
	if len(r.Checks.Fit) == 0 {
		return append(verdicts, "The fit could not be checked.")
	}
	return append(verdicts, verdict(r.Warnings, "The models reproduce the observed means.", "The models MISS some observed means.", "fit"))
}

func pValue(p float64) string {
	if p < 1e-4 {
		return "< 0.0001"
	}
	return "= " + significant(p, 2)
}

func interval(i result.Interval) string {
	return Figure(i.Lower, i.SD) + " to " + Figure(i.Upper, i.SD)
}

func scaleOf(e result.Effect) string {
	if e.Type == "PM" {
		return "proportion"
	}
	return strings.ReplaceAll(e.Scale, "_", " ")
}

func methodName(method string) string {
	if method == "cf" {
		return "the closed form (BDF-CF)"
	}
	return "simulation (BDF-SIM)"
}

// outcomeMeasure says what the counterfactual means are means of.
func outcomeMeasure(c result.Contrast) string {
	if c.Event == nil {
		return c.Outcome
	}
	return fmt.Sprintf("the probability that %s = %s", c.Outcome, strings.Join(c.Event, " or "))
}

func question(c result.Contrast) string {
	text := "Effects"
	switch {
	case c.Treated != "":
		text += fmt.Sprintf(" of %s = %s versus %s", c.Exposure, c.Treated, c.Control)
	case c.Exposure != "":
		text += " of " + c.Exposure
	default:
		text += " of treatment regimes"
	}
	text += " on " + outcomeMeasure(c)
	if c.Mediators != nil {
		text += ", with " + and(c.Mediators) + " as mediator"
	}
	if c.Unmeasured != nil {
		text += ", adjusted for the unmeasured " + and(c.Unmeasured)
	}
	return text + "."
}

// glossary defines each effect, naming together those that differ only in subgroup.
func glossary(effects []result.Effect) []string {
	var lines []string
	for i := 0; i < len(effects); {
		first, names := effects[i], []string(nil)
		for ; i < len(effects) && effects[i].Description == first.Description; i++ {
			name := effects[i].Name
			if subgroup := effects[i].Subgroup; subgroup != "" && !strings.Contains(name, "[") {
				name += " (where " + subgroup + ")"
			}
			names = append(names, name)
		}
		lines = append(lines, strings.Join(names, ", ")+": "+first.Description+".")
	}
	return lines
}

func rowsUsed(r *result.Result) string {
	var parts []string
	for _, t := range r.Tables {
		part := fmt.Sprintf("%s of %s", Count(t.Rows), t.Name)
		if t.Role == "main" && r.Patterns < r.Rows {
			part += fmt.Sprintf(", in %s patterns", Count(r.Patterns))
		}
		if t.Dropped > 0 {
			part += fmt.Sprintf(" (%s more left out)", Count(t.Dropped))
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ") + "."
}

func priorsUsed(priors []result.Prior) string {
	var kinds []result.Prior
	models := map[result.Prior][]string{}
	for _, p := range priors {
		name := p.Model
		p.Model = ""
		if models[p] == nil {
			kinds = append(kinds, p)
		}
		models[p] = append(models[p], name)
	}
	var parts []string
	for _, p := range kinds {
		if p.Source == "" {
			parts = append(parts, "weak defaults for "+and(models[p]))
			continue
		}
		firth := ""
		if p.Firth {
			firth = ", Firth's penalty"
		}
		parts = append(parts, fmt.Sprintf("%s from %s (borrow %s, inflation %v%s)", and(models[p]), p.Source, p.Borrow, p.Inflation, firth))
	}
	return strings.Join(parts, "; ") + "."
}

func samplerVerdict(d result.Diagnostics) string {
	verdict := "All checks passed."
	if !d.OK {
		verdict = "SOME CHECKS FAILED: read the warnings before using these figures."
	}
	divergences := "none"
	if d.Divergences > 0 {
		divergences = Count(d.Divergences)
	}
	return fmt.Sprintf("%s Of %d × %s draws %s diverged. The worst R-hat is %s, the fewest effective draws %s, the deepest tree %d and the lowest E-BFMI %s.",
		verdict, d.Chains, Count(d.Draws), divergences, fixed(float64(d.MaxRHat), 3), Count(float64(min(d.MinESSBulk, d.MinESSTail))),
		d.MaxTreeDepth, fixed(float64(slices.Min(d.EBFMI)), 2))
}

func warningLines(warnings []result.Warning) string {
	var text strings.Builder
	for i, w := range warnings {
		if i == 0 {
			text.WriteString("\n")
		}
		text.WriteString(Wrap("Warning  ", w.Message))
	}
	return text.String()
}
