package main

import (
	"context"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/result"
)

func TestBatchAgreesWithTheReferenceOrFallsBack(t *testing.T) {
	t.Parallel()
	batched := 0
	for _, path := range glob(t, "testdata/cases/*/expected.json") {
		analysis, want := filepath.Join(filepath.Dir(path), "analysis.yaml"), decode[result.Result](t, read(t, path))
		if decode[result.DryRun](t, bdf(t, "check", analysis, "--json", "--sampler", "batch").ok(t)).Sampler == result.NUTSSampler {
			continue // whose agreement TestReferenceCases shows
		}
		batched++
		got := fit(t, analysis, "--strict", "--sampler", "batch", "--draws", "5000")
		if got.Sampler != result.BatchSampler {
			t.Errorf("%s was checked for the batch sampler, and ran by %s", path, got.Sampler)
		}
		compareParameters(t, got, want)
		for _, e := range want.Effects {
			compare(t, e.Name, effect(t, got, e.Name).Interval, e.Interval, 1+sdSlack)
		}
	}
	if batched < 3 {
		t.Errorf("only %d cases suit the batch sampler", batched)
	}
}

func TestTheChoiceOfSamplerIsGivenWithItsReason(t *testing.T) {
	t.Parallel()
	small := simulated(t, "paper", "--rows", "10000")
	byDefault, automatic := fit(t, small, "--draws", "100"), fit(t, edit(t, small, "auto.yaml", "effects:", "sampler: auto\neffects:"), "--draws", "100")
	if byDefault.Sampler != "nuts" || byDefault.SamplerReason != "" || automatic.Sampler != "nuts" || !strings.Contains(automatic.SamplerReason, "distinct rows") {
		t.Errorf("the default is %s (%s), and auto %s (%s)", byDefault.Sampler, byDefault.SamplerReason, automatic.Sampler, automatic.SamplerReason)
	}
	contains(t, "the dry run", bdf(t, "check", small).ok(t), "A fit by NUTS takes")
	bdf(t, "fit", small, "--sampler", "gibbs").refused(t, "--sampler", "nuts, batch or auto")

	// A run that falls back has the draws of one that asked for NUTS.
	sparse := "testdata/inputs/slow-sparse-factor/analysis.yaml"
	fallen, asked := fit(t, sparse, "--sampler", "batch", "--draws", "100"), fit(t, sparse, "--draws", "100")
	if fallen.Sampler != "nuts" || !strings.Contains(fallen.SamplerReason, "tried and not used") || fallen.Effects[0].Mean != asked.Effects[0].Mean {
		t.Errorf("%s (%s) gives %v, and NUTS %v", fallen.Sampler, fallen.SamplerReason, fallen.Effects[0].Mean, asked.Effects[0].Mean)
	}
}

// The table is large enough for every sample of its rows.
func TestBatchHasTheSameBitsOnWorkersAndAfterAResume(t *testing.T) {
	t.Parallel()
	joint := simulated(t, "wide", "--rows", "66000")
	workers := addresses(serve(t, nil, "worker"), serve(t, []string{"GOMAXPROCS=1"}, "worker"))
	for _, analysis := range []string{joint, edit(t, joint, "robust.yaml", "effects:", "inference: robust\neffects:")} {
		want := fit(t, analysis, "--sampler", "auto", "--chains", "1", "--draws", "450")
		if want.Sampler == "nuts" || want.Samples == nil || want.Diagnostics.Rounds > 200 {
			t.Fatalf("%s took %d rounds, with the samples %+v", want.Sampler, want.Diagnostics.Rounds, want.Samples)
		}

		store := t.TempDir()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		settings := coordinator.Settings{Sampler: "auto", Chains: new(1), Draws: new(450)}
		_, err := coordinator.Fit(ctx, analysis, settings, coordinator.Options{Store: store, Workers: strings.Split(workers, ","), Progress: func(phase string, done, _ int64) {
			if phase == "sampling" && done > 0 {
				stop()
			}
		}})
		if err == nil {
			t.Fatal("the run was not stopped")
		}
		run := glob(t, filepath.Join(store, "*.bdf"))[0]
		bdf(t, "draws", run).refused(t, "bdf resume")
		sameBits(t, "a resume on workers", bdf(t, "resume", run, "--json", "--workers", workers).result(t), want)
	}
}
