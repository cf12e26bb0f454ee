package fit

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/vec"
)

// trial draws both tables afresh for each replicate, and follows the first effect.
type trial struct {
	registry, cohort   simulate.Design
	rows, externalRows int64
	truth              float64
}

// tally has means over the replicates. The shares are in percent.
type tally struct {
	bias, width, covered float64
	warned               map[string]float64
}

func (c trial) analysis(inference string) string {
	text := strings.Replace(c.registry.Analysis, "inference: robust\n", "", 1)
	if !strings.Contains(text, "borrow:") {
		text = strings.Replace(text, "external.csv\n", "external.csv\n    borrow: confounder\n", 1)
	}
	return "data: main.csv\nweights: n\ninference: " + inference + "\n" + text
}

func (c trial) run(t *testing.T, kind string, replicates int) tally {
	t.Helper()
	a := must(analysisfile.Parse("trial", []byte(c.analysis(kind))))
	sum := tally{warned: map[string]float64{}}
	share := 1 / float64(replicates)
	for replicate := range replicates {
		folder, key := t.TempDir(), random.Seed(1).At(replicate)
		must(0, c.registry.WriteCounted(t.Context(), filepath.Join(folder, "main.csv"), key.For("main"), c.rows, false))
		must(0, c.cohort.WriteCounted(t.Context(), filepath.Join(folder, "external.csv"), key.For("external"), c.externalRows, true))
		settings := inference.Settings{Seed: uint64(replicate), Chains: 2, Draws: 500, Warmup: nuts.AutoWarmup, Method: "cf"}
		f := must(Open(t.Context(), Request{Analysis: a, Settings: settings, Files: dataset.In(folder), Kernels: vec.Available()[0]}))
		r := must(f.Run(t.Context()))
		must(0, os.RemoveAll(folder))

		e := r.Effects[0]
		sum.bias += share * (e.Mean - c.truth)
		sum.width += share * (e.Upper - e.Lower)
		if e.Lower <= c.truth && c.truth <= e.Upper {
			sum.covered += 100 * share
		}
		for _, code := range []string{"transportability", result.JointDisagrees, "calibrated"} {
			if result.Warnings(r.Warnings).Has(code) {
				sum.warned[code] += 100 * share
			}
		}
	}
	t.Logf("%s: bias %.4f, width %.4f, coverage %.1f, warned of %v", kind, sum.bias, sum.width, sum.covered, sum.warned)
	return sum
}

// mostAlarms is four standard errors above the 1 percent of a test's level.
func mostAlarms(replicates int) float64 { return 1 + 4*math.Sqrt(99/float64(replicates)) }

var paperScenario = simulate.Scenario{Interaction: true, ExposureInduced: true, Confounding: 1.5}

func paperTrial() trial {
	d := simulate.Paper(paperScenario)
	return trial{registry: d, cohort: d, rows: 10_000, externalRows: 1000, truth: paperScenario.DirectEffect()}
}

func skewedTrial() trial {
	return trial{registry: simulate.Costs(), cohort: simulate.Costs(), rows: 10_000, externalRows: 1000, truth: simulate.VaccineOnCost}
}

func checkSound(t *testing.T, got tally) {
	t.Helper()
	if got.covered < leastCoverage(*replicates) || got.warned["transportability"] > mostAlarms(*replicates) {
		t.Errorf("got %+v", got)
	}
}

func TestUnderTheRightModelBothInferencesCover(t *testing.T) {
	t.Parallel()
	checkSound(t, paperTrial().run(t, result.RobustInference, *replicates))
	joint := paperTrial().run(t, result.JointInference, *replicates)
	checkSound(t, joint)
	if joint.warned[result.JointDisagrees] > mostAlarms(*replicates) {
		t.Errorf("the joint fits gave %+v", joint)
	}
}

func TestWithASkewedOutcomeOnlyRobustInferenceCovers(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	checkSound(t, skewedTrial().run(t, result.RobustInference, *replicates))
	// A joint fit is slow here, and so far off that few show it.
	if joint := skewedTrial().run(t, result.JointInference, *replicates/10); joint.covered > 50 || joint.warned[result.JointDisagrees] < 60 {
		t.Errorf("the joint fits gave %+v", joint)
	}
}

// No inference survives a cohort in which the confounder acts otherwise. The check is the only guard.
func TestACohortUnlikeTheRegistryDefeatsRobustInference(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	c := paperTrial()
	c.cohort = simulate.Paper(simulate.Scenario{Interaction: true, ExposureInduced: true})
	if got := c.run(t, result.RobustInference, *replicates); got.covered > 50 || got.warned["transportability"] < 95 {
		t.Errorf("got %+v", got)
	}
}
