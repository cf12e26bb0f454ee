package pool

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

// flawedTable has three shards, with a fault for each of several checks to find.
func flawedTable(t *testing.T) (folder string) {
	t.Helper()
	r := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	text.WriteString("age,site,a,x,time,event,w,psu\n")
	for range 17_000 {
		age, site, a := r.NormFloat64(), r.IntN(13), r.IntN(2)
		if site == 3 {
			a = 0
		}
		x := fmt.Sprint(min(1, r.IntN(2+a)))
		if r.IntN(5) == 0 {
			x = ""
		}
		time, event := 0.01+math.Pow(r.ExpFloat64(), float64(1+a)), r.IntN(2)
		fmt.Fprintf(&text, "%.3f,S%d,%d,%s,%.3f,%d,%d,%d\n", age, site, a, x, time, event, 1+r.IntN(3), r.IntN(200))
	}
	folder = t.TempDir()
	must(0, os.WriteFile(filepath.Join(folder, "main.csv"), []byte(text.String()), 0o600))
	return folder
}

func TestTheChecksHaveTheSameBitsOnWorkersAndAnyCores(t *testing.T) {
	const analysis = `data: main.csv
incomplete: model
models:
  - {formula: x ~ age, family: binomial}
  - {name: y, formula: "Surv(time, event) ~ a + x + site", family: piecewise, breaks: [1]}
exposure: a
outcome: y
horizon: 2
effects: [TE]
`
	folder := flawedTable(t)
	first, _ := startWorker(t, "127.0.0.1:0")
	second, _ := startWorker(t, "127.0.0.1:0")
	for _, design := range []string{"", "design: {weights: w, cluster: psu}\ninference: robust\n"} {
		request := fit.Request{
			Analysis: must(analysisfile.Parse("analysis", []byte(analysis+design))), Files: dataset.In(folder), Kernels: vec.Available()[0],
			Settings: inference.Settings{Seed: 1, Chains: 1, Warmup: 5, Draws: 10, Method: "cf"},
		}
		run := func(cores int) string {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
			f := must(fit.Open(t.Context(), request))
			defer f.Close()
			r := must(f.Run(t.Context()))
			for _, code := range []string{"overlap", "filled_in_apart", "proportional_hazards"} {
				if !result.Warnings(r.Warnings).Has(code) || f.Problem.Shards != 3 {
					t.Errorf("%q: there is no warning of %s, from %d shards", design, code, f.Problem.Shards)
				}
			}
			return string(must(json.Marshal([]any{r.Effects, r.Checks, r.Warnings})))
		}
		want := run(1)
		request.Pool = must(New(Options{Workers: []string{first, second}, Placement: "workers"}))
		if got := run(3); got != want {
			t.Errorf("%q: workers give %s, and one core %s", design, got, want)
		}
	}
}
