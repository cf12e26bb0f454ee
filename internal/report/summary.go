package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Summary is what `bdf fit` prints for a person.
func Summary(r *result.Result) string {
	var text strings.Builder
	text.WriteString(heading(r.Contrast, r.Warnings))
	text.WriteString(Grid("llrrrrr", effectRows(r.Effects)) + "\n")
	if rows := robustRows(r.Effects); rows != nil {
		text.WriteString(Grid("lrrrl", rows) + "\n")
	}
	for _, line := range slices.Concat(glossary(r.Effects), effectNotes(r)) {
		text.WriteString(Wrap("  ", line))
	}
	if rows := hazardRows(r); rows != nil {
		text.WriteString("\n" + Grid("lrrr", rows) + "\n" + Wrap("  ", hazardNote))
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
	text.WriteString(Wrap("Sampler  ", samplerVerdict(r)))
	text.WriteString(Wrap("Checks   ", strings.Join(checkVerdicts(r), " ")))
	text.WriteString(Wrap("Run      ", fmt.Sprintf("%s, seed %d, effects by %s, %s s.", r.Run, r.Seed, methodName(r.Method), fixed(r.Timing.Total, 2))))
	return Plain(text.String() + warningLines(r.Warnings))
}

// heading gives the question, and then any warning that overturns the answer.
func heading(c result.Contrast, warnings []result.Warning) string {
	var text strings.Builder
	text.WriteString(Wrap("", question(c)))
	for _, note := range questionNotes(c) {
		text.WriteString(Wrap("", note))
	}
	for _, w := range warnings {
		if w.Overturns() {
			text.WriteString("\n" + Wrap(Label(w), w.Message))
		}
	}
	return text.String() + "\n"
}

func interval(i result.Interval) string {
	return Figure(i.Lower, i.SD) + " to " + Figure(i.Upper, i.SD)
}

func methodName(method string) string {
	if method == "cf" {
		return "the closed form (BDF-CF)"
	}
	return "simulation (BDF-SIM)"
}

// outcomeMeasure says what the counterfactual means are means of.
func outcomeMeasure(c result.Contrast) string {
	switch {
	case c.Competing != nil:
		return fmt.Sprintf("the time to %s, in competition with %s", c.Outcome, and(c.Competing))
	case c.Time != "":
		return "the time to " + c.Outcome
	case c.Event == nil:
		return c.Outcome
	}
	text := fmt.Sprintf("the probability that %s = %s", c.Outcome, strings.Join(c.Event, " or "))
	if c.Absorbing != nil {
		text += fmt.Sprintf(" (an event in %s counts as one in %s)", strings.Join(c.Absorbing, " or "), c.Outcome)
	}
	return text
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
	return text + adjustedClause(c) + "."
}

func rowsUsed(r *result.Result) string {
	var parts []string
	for _, t := range r.Tables {
		part := fmt.Sprintf("%s of %s", Count(t.Rows), t.Name)
		if t.Role == result.ValidationRows {
			parts = append(parts, Count(t.Rows)+" of those record the confounder, and gave the prior")
			continue
		}
		if t.Role == result.MainTable && r.Patterns < r.Rows {
			part += fmt.Sprintf(", in %s patterns", Count(r.Patterns))
		}
		if t.Incomplete > 0 {
			part += fmt.Sprintf(", with values taken as missing at random in %s rows", Count(t.Incomplete))
		}
		if t.Dropped > 0 {
			part += fmt.Sprintf(" (%s more left out)", Count(t.Dropped))
		}
		parts = append(parts, part+designClause(t.Design))
	}
	return strings.Join(parts, "; ") + "."
}

func designClause(d *result.Design) string {
	if d == nil {
		return ""
	}
	var parts []string
	if d.Weights != "" {
		parts = append(parts, "weighted by "+d.Weights)
	}
	if d.Cluster != "" {
		parts = append(parts, fmt.Sprintf("in %s clusters of %s", Count(d.Units), d.Cluster))
	}
	if d.Strata != "" {
		parts = append(parts, fmt.Sprintf("within %s strata of %s", Count(d.NumberOfStrata), d.Strata))
	}
	return ", " + strings.Join(parts, ", ")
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
		how := ""
		if p.Firth {
			how = ", Firth's penalty"
		}
		if p.DesignDF > 0 {
			how += ", by its survey design"
		}
		parts = append(parts, fmt.Sprintf("%s from %s (borrow %s, inflation %v%s)", and(models[p]), p.Source, p.Borrow, p.Inflation, how))
	}
	return strings.Join(parts, "; ") + "."
}

// warningLines has the warnings that heading did not.
func warningLines(warnings []result.Warning) string {
	var lines []string
	for _, w := range warnings {
		if !w.Overturns() {
			lines = append(lines, Wrap(Label(w), w.Message))
		}
	}
	if lines == nil {
		return ""
	}
	return "\n" + strings.Join(lines, "")
}

// Label shows a warning's severity, and is as wide as the other labels.
func Label(w result.Warning) string {
	labels := map[string]string{result.Critical: "WARNING  ", result.Note: "Note     "}
	return cmp.Or(labels[w.Grade()], "Warning  ")
}
