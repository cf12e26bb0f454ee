package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/comparator"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/vec"
)

// replicate simulates a pair of tables, and analyses their files as `bdf compare` would.
func (d Design) replicate(ctx context.Context, c result.Condition, key random.Key, kernels *vec.Kernels) (_ *result.Comparison, err error) {
	population := simulate.Paper(scenario(c, confounding))
	cohort := population
	if !c.Transportable {
		cohort = simulate.Paper(scenario(c, 0))
	}
	folder, err := os.MkdirTemp("", "bdf-study-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	if err := population.WriteCounted(ctx, filepath.Join(folder, "main.csv"), key.For("main"), c.N1, false); err != nil {
		return nil, err
	}
	if err := cohort.WriteCounted(ctx, filepath.Join(folder, "external.csv"), key.For("external"), c.N2, true); err != nil {
		return nil, err
	}

	a, err := d.analysis(population)
	if err != nil {
		return nil, err
	}
	settings := inference.Settings{Seed: uint64(key), Chains: 3, Warmup: nuts.AutoWarmup, Draws: 1000}
	comparison, err := comparator.Compare(ctx, fit.Request{Analysis: a, Settings: settings, Kernels: kernels, Files: dataset.In(folder)})
	if invalid.Is(err) {
		return nil, fmt.Errorf("%w\nThose tables were simulated; use larger --sizes", err)
	}
	return comparison, err
}

func (d Design) analysis(population simulate.Design) (*analysis.Analysis, error) {
	a, err := analysisfile.Parse("the study", []byte("data: main.csv\nweights: n\n"+population.Analysis))
	if err != nil {
		return nil, err
	}
	a.Effects = nil // which leaves the rNDE
	source := &a.Priors[0]
	source.Borrow = d.Borrow
	source.Inflation = cmp.Or(d.Inflation, analysis.UsualInflation(d.Borrow))
	source.FirthIfSeparated = true
	return a, nil
}
