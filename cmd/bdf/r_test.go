//go:build r

package main

import (
	"math"
	"os/exec"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

func TestRReadsTheDrawsAndAgrees(t *testing.T) {
	store := t.TempDir()
	r := bdf(t, "fit", "../../examples/registry/analysis.yaml", "--json", "--store", store).result(t)
	path := write(t, t.TempDir(), "draws.csv", bdf(t, "draws", r.Run, "--store", store).ok(t))
	out, err := exec.CommandContext(t.Context(), "Rscript", "-e", `library(posterior)
s <- summarise_draws(as_draws_df(read.csv(commandArgs(TRUE), check.names = FALSE)), mean, sd, rhat, ess_bulk, ess_tail, mcse_mean)
cat(sprintf("[%s]", apply(sapply(s[-1], as.numeric), 1, function(x) paste(sprintf("%.17g", x), collapse = ","))), sep = "\n")`, path).Output()
	if err != nil {
		t.Fatal(err)
	}
	var ours []result.Posterior
	for _, p := range r.Parameters {
		ours = append(ours, p.Posterior)
	}
	for _, e := range r.Effects {
		ours = append(ours, e.Posterior)
	}
	theirs := strings.Fields(string(out))
	if len(ours) == 0 || len(theirs) != len(ours) {
		t.Fatalf("R found %d quantities, want %d", len(theirs), len(ours))
	}
	worst := 0.0
	for i, p := range ours {
		figures := []float64{p.Mean, p.SD, float64(p.RHat), float64(p.ESSBulk), float64(p.ESSTail), float64(p.MCSE)}
		wants := decode[[]float64](t, theirs[i])
		if len(wants) != len(figures) {
			t.Fatalf("R gave %s, want %d figures", theirs[i], len(figures))
		}
		for k, want := range wants {
			worst = max(worst, math.Abs(figures[k]/want-1))
		}
	}
	t.Logf("%d quantities differ by at most %.1g, relatively", len(ours), worst)
	if !(worst < 1e-8) {
		t.Fail()
	}
}
