package report

import (
	"html/template"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/result"
)

const hazardNote = "A conditional hazard ratio compares people who are alike in every other term of that cause's model, mediators too. It is not the ratio in the population, which `scale: hazard_ratio` gives."

// hazardRows has a header, or is nil if there are no conditional hazard ratios.
func hazardRows(r *result.Result) [][]string {
	if len(r.Hazards) == 0 {
		return nil
	}
	rows := [][]string{{"Conditional hazard ratio", "Mean", "95% interval"}}
	if r.Hazards[0].Naive != nil {
		rows[0] = append(rows[0], "Naive")
	}
	for _, h := range r.Hazards {
		name := h.Model
		if h.During != "" {
			name += ", time " + h.During
		}
		row := []string{name, Figure(h.Mean, h.SD), interval(h.Interval)}
		if h.Naive != nil {
			row = append(row, Figure(*h.Naive, h.SD))
		}
		rows = append(rows, row)
	}
	return rows
}

// proportionalityVerdict is empty if there was no test.
func proportionalityVerdict(r *result.Result) []string {
	var tests []string
	for _, t := range r.Checks.ProportionalHazards {
		tests = append(tests, "p "+pValue(t.P)+" for "+t.Model)
	}
	if tests == nil {
		return nil
	}
	found := verdict(r.Warnings, "No material change over time in the exposure's hazard ratio was found", "The exposure's hazards are NOT PROPORTIONAL", "proportional_hazards")
	return []string{found + " (" + strings.Join(tests, ", ") + ")."}
}

func timeAssumptions(c result.Contrast) []string {
	switch {
	case c.Time != "":
		return []string{"Given the measured variables, being censored or entering late says nothing of when the event would come. Each row is one person, whose variables are fixed at time 0."}
	case c.Absorbing != nil:
		return []string{"Given their measured history, those who drop out are like those who stay."}
	}
	return nil
}

func (p *page) addTimeFigures() {
	for arms := range slices.Chunk(p.Curves, 2) {
		p.Risks = append(p.Risks, template.HTML(figure.Risks(p.Contrast, arms)))
	}
	for _, cause := range append([]string{p.Contrast.Outcome}, p.Contrast.Competing...) {
		own := slices.DeleteFunc(slices.Clone(p.Checks.Incidence), func(i result.Incidence) bool { return i.Model != cause })
		if len(own) > 0 && len(p.Incidences) < maxPanels {
			p.Incidences = append(p.Incidences, template.HTML(figure.Incidence(p.Contrast.Time, own)))
		}
	}
}
