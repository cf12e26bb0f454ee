package report

import (
	"fmt"
	"math"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// DryRun is what `bdf check` prints for a person.
func DryRun(r *result.DryRun) string {
	var text strings.Builder
	text.WriteString(heading(r.Contrast, r.Warnings))
	for _, f := range r.Files {
		text.WriteString(Wrap("File     ", f.Name+": "+f.Format+"."))
	}
	var tables []result.Table
	for _, t := range r.Tables {
		tables = append(tables, t.Table)
		rows := [][]string{{"Column", "Missing", "Read as"}}
		for _, c := range t.Columns {
			name := c.Name
			if c.Header != c.Name {
				name += " (" + c.Header + ")"
			}
			rows = append(rows, []string{name, Count(c.Missing), c.As})
		}
		text.WriteString("\n" + Wrap("", rowAccount(t.Table)) + Grid("lrl", rows))
		for _, g := range t.Guesses {
			text.WriteString(Wrap("Guessed  ", guessSentence(g)))
		}
		if patterns := patternRows(t.Table); patterns != nil {
			text.WriteString("\n" + Grid("lrrl", patterns))
		}
	}
	for _, m := range r.Models {
		rows := [][]string{{"Parameter", "External fit", "SE", "Prior SD", ""}}
		for _, t := range m.Terms {
			row := []string{t.Name, Figure(t.Mean, float64(t.SE)), Figure(float64(t.SE), 0), Figure(t.SD, 0), ""}
			if math.IsNaN(float64(t.SE)) {
				row[1], row[2], row[4] = "", "", "weak prior"
			} else if t.Bias {
				row[4] = "bias parameter"
			}
			rows = append(rows, row)
		}
		text.WriteString("\n" + Wrap("", fmt.Sprintf("%s (%s, %s link)", m.Formula, m.Family, m.Link)) + Grid("lrrrl", rows))
	}

	text.WriteString("\n" + Wrap("Priors   ", priorsUsed(r.Priors)))
	if assumed := missingAssumptions(tables); assumed != nil {
		text.WriteString(Wrap("Assumes  ", strings.Join(assumed, " ")))
	}
	effects := and(r.Effects)
	if r.Method != "" {
		effects += ", by " + methodName(r.Method)
		text.WriteString(Wrap("Checks   ", strings.Join(agreementVerdicts(r.Contrast, r.Checks, tables, r.Warnings), " ")))
	}
	text.WriteString(Wrap("Effects  ", effects+", under "+r.Inference+" inference."))
	text.WriteString(Wrap("Memory   ", fmt.Sprintf("A fit needs at most about %s. The main table is %s patterns in %s, which any workers would share.", size(r.Memory), Count(r.Patterns), size(r.Bytes))))
	if r.Seconds > 0 {
		text.WriteString(Wrap("Time     ", forecast(r)))
	}
	return Plain(text.String() + warningLines(r.Warnings))
}

func forecast(r *result.DryRun) string {
	const worthSaving = 10 // seconds
	how := map[string]string{result.NUTSSampler: " by NUTS", result.BatchSampler: " by the batch sampler"}[r.Sampler]
	text := fmt.Sprintf("A fit%s takes %s here.", how, roughDuration(r.Seconds))
	if r.BatchSaves >= worthSaving {
		return fmt.Sprintf("%s With `sampler: auto` it would take %s, if the posterior suits the batch sampler.", text, roughDuration(r.Seconds-r.BatchSaves))
	}
	return strings.TrimSpace(text + " " + r.SamplerReason)
}

func roughDuration(seconds float64) string {
	const minute, hour = 60, 3600
	switch {
	case seconds < 10:
		return "under 10 seconds"
	case seconds < 100:
		return fmt.Sprintf("about %.0f0 seconds", seconds/10)
	case seconds < 100*minute:
		return fmt.Sprintf("about %.0f minutes", seconds/minute)
	}
	return fmt.Sprintf("about %.0f hours", seconds/hour)
}

func guessSentence(g result.Guess) string {
	const mostNamed = 3
	switch {
	case len(g.Files) > mostNamed:
		return fmt.Sprintf("%s, in %s and %d more files.", g.Text, g.Files[0], len(g.Files)-1)
	case g.Files != nil:
		return g.Text + ", in " + and(g.Files) + "."
	}
	return g.Text + "."
}

func size(bytes int64) string {
	units := []string{"KiB", "MiB", "GiB", "TiB"}
	x := float64(bytes) / 1024
	for ; x >= 1000 && len(units) > 1; units = units[1:] {
		x /= 1024
	}
	return significant(x, 2) + " " + units[0]
}
