package diagnostics

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

func TestFiguresMatchRsPosteriorPackage(t *testing.T) {
	var cases map[string]struct {
		Chains int
		Draws  []float64
		result.Posterior
	}
	data, err := os.ReadFile("testdata/reference.json")
	if err != nil || json.Unmarshal(data, &cases) != nil || len(cases) != 10 {
		t.Fatalf("cannot read the reference: %v", err)
	}
	for name, want := range cases {
		got := NewSummarizer(want.Chains, len(want.Draws)/want.Chains).Posterior(want.Draws)
		for figure, pair := range map[string][2]result.Number{
			"mean": {result.Number(got.Mean), result.Number(want.Mean)}, "sd": {result.Number(got.SD), result.Number(want.SD)},
			"lower": {result.Number(got.Lower), result.Number(want.Lower)}, "upper": {result.Number(got.Upper), result.Number(want.Upper)},
			"mcse": {got.MCSE, want.MCSE}, "ess_bulk": {got.ESSBulk, want.ESSBulk},
			"ess_tail": {got.ESSTail, want.ESSTail}, "rhat": {got.RHat, want.RHat},
		} {
			if !(math.Abs(float64(pair[0]-pair[1])) <= 1e-10*math.Abs(float64(pair[1]))) {
				t.Errorf("%s: %s is %v, and R gives %v", name, figure, pair[0], pair[1])
			}
		}
	}
}

func TestAConstantHasNoDiagnostics(t *testing.T) {
	got := NewSummarizer(2, 10).Posterior(slices.Repeat([]float64{0.1}, 20))
	text, err := json.Marshal(got)
	want := `{"mean":0.1,"sd":0,"lower":0.1,"upper":0.1,"mcse":null,"ess_bulk":null,"ess_tail":null,"rhat":null}`
	if err != nil || string(text) != want {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestEBFMI(t *testing.T) {
	// The jumps are 2, -1 and 3, and the variance is 35/12.
	got := EBFMI([]float64{1, 3, 2, 5})
	want := 14.0 / 4 / (35.0 / 12)
	if !(math.Abs(got-want) <= 1e-15) {
		t.Errorf("got %v, want %v", got, want)
	}
}
