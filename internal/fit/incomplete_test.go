package fit

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/vec"
)

// emptied blanks one column of a population's table, by a chance that depends on the exposure and the outcome.
func emptied(source rand.Source, table, column string, chance func(a, y float64) float64) string {
	lines := strings.Fields(table)
	header := strings.Split(lines[0], ",")
	text := lines[0] + "\n"
	for _, line := range lines[1:] {
		cells := strings.Split(line, ",")
		value := func(name string) float64 { return must(strconv.ParseFloat(cells[slices.Index(header, name)], 64)) }
		rows, lacking := value("n"), 0.0
		if rows > 0 {
			lacking = distuv.Binomial{N: rows, P: chance(value("a"), value("y")), Src: source}.Rand()
		}
		text += fmt.Sprintf("%s,%.0f\n", strings.Join(cells[:len(cells)-1], ","), rows-lacking)
		cells[slices.Index(header, column)] = "NA"
		text += fmt.Sprintf("%s,%.0f\n", strings.Join(cells[:len(cells)-1], ","), lacking)
	}
	return text
}

func (d folder) fitGaps(settings string, unmeasured bool, seed uint64) *Answer {
	a := must(analysisfile.Parse("gaps", fmt.Appendf(nil, `
data: main.csv
weights: n
factors: {m: [0, 1]}
%s
models:
  - {formula: u ~ z1 + z2 + a, family: binomial, unmeasured: %v}
  - {formula: m ~ z1 + z2 + a + u, family: binomial}
  - {formula: y ~ z1 + z2 + a * m + u, family: binomial}
exposure: a
mediator: m
outcome: y
effects: [rNDE, rNIE]`, settings, unmeasured)))
	sampler := inference.Settings{Seed: seed, Chains: 2, Draws: 500, Warmup: nuts.AutoWarmup, Method: "cf"}
	return must(must(Open(d.Context(), Request{Analysis: a, Settings: sampler, Files: dataset.In(d.path), Kernels: vec.Available()[0]})).Run(d.Context()))
}

// gapTrial draws both tables afresh for each replicate.
type gapTrial struct {
	column string
	chance func(a, y float64) float64
	// alsoExternal gives the external table the same gaps.
	alsoExternal bool
}

// run gives the tallies of the rNDE and the rNIE.
func (c gapTrial) run(t *testing.T, settings string, unmeasured bool) (tallies [2]tally) {
	t.Helper()
	p, d := usual(2), folder{T: t, path: t.TempDir()}
	truths := []float64{p.mean(1, 0) - p.mean(0, 0), p.mean(1, 1) - p.mean(1, 0)}
	share, warned := 1/float64(*replicates), map[string]float64{}
	for replicate := range *replicates {
		source := rand.NewPCG(13, uint64(replicate))
		d.save("main.csv", emptied(source, p.table(source, 10_000), c.column, c.chance))
		external := p.table(source, 2000)
		if c.alsoExternal {
			external = emptied(source, external, c.column, c.chance)
		}
		d.save("external.csv", external)
		r := d.fitGaps(settings, unmeasured, uint64(replicate))
		for k, e := range r.Effects {
			tallies[k].bias += share * (e.Mean - truths[k])
			tallies[k].width += share * (e.Upper - e.Lower)
			if e.Lower <= truths[k] && truths[k] <= e.Upper {
				tallies[k].covered += 100 * share
			}
		}
		for _, w := range r.Warnings {
			warned[w.Code] += 100 * share
		}
	}
	for k := range tallies {
		tallies[k].warned = warned
		t.Logf("%q, effect %d: bias %.4f, width %.4f, coverage %.1f", settings, k, tallies[k].bias, tallies[k].width, tallies[k].covered)
	}
	t.Logf("warned of %v", warned)
	return tallies
}

func checkBothCover(t *testing.T, got [2]tally, quiet ...string) {
	t.Helper()
	for _, one := range got {
		checkSound(t, one)
	}
	for _, code := range quiet {
		if got[0].warned[code] > mostAlarms(*replicates) {
			t.Errorf("%s was warned of in %.1f%%", code, got[0].warned[code])
		}
	}
}

// sickestLack is from 10% to 55%, and is highest for the exposed who have the outcome.
func sickestLack(a, y float64) float64 { return 0.1 + 0.15*y + 0.05*a + 0.25*a*y }

func TestAMediatorThatTheSickestLack(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	const prior = "priors: {external: external.csv, borrow: confounder}\n"
	c := gapTrial{column: "m", chance: sickestLack, alsoExternal: true}
	checkBothCover(t, c.run(t, prior+"incomplete: model", true), "fit", "filled_in_apart", "joint_disagrees")
	checkBothCover(t, c.run(t, prior+"incomplete: model\ninference: robust", true), "fit", "filled_in_apart", "calibrated")
	if dropped := c.run(t, prior+"inference: robust", true); dropped[0].covered > 50 {
		t.Errorf("complete rows alone cover in %.1f%%, so the trial shows nothing", dropped[0].covered)
	}
}

func TestAConfounderThatSomeRowsRecord(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	const validation = "priors: {validation: true}\ninference: robust"
	random := gapTrial{column: "u", chance: func(a, _ float64) float64 { return 0.9 - 0.1*a }}
	checkBothCover(t, random.run(t, validation, true), "fit", "validation_selected", "calibrated")
	checkBothCover(t, random.run(t, "incomplete: model\ninference: robust", false), "fit", "recorded_rows_disagree", "filled_in_apart")

	cases := gapTrial{column: "u", chance: func(_, y float64) float64 { return 0.92 - 0.15*y }}
	checkBothCover(t, cases.run(t, "incomplete: model", false), "fit", "filled_in_apart")
	if got := cases.run(t, validation, true); got[0].warned["validation_selected"] < 90 {
		t.Errorf("validated cases were warned of in %.1f%%", got[0].warned["validation_selected"])
	}
}
