package coordinator

import (
	"cmp"
	"context"
	"time"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/store"
)

// newEffects evaluates another analysis's effects on the run's draws and shards.
func (j *job) newEffects(ctx context.Context, a *analysis.Analysis, override Settings) (*Result, error) {
	original, err := analysisfile.Parse(j.run.Request.File, []byte(j.run.Request.Analysis))
	if err != nil {
		return nil, err
	}
	if j.manifest, err = j.run.Manifest(); err != nil {
		return nil, err
	}
	geometry, err := j.run.Geometry()
	if err != nil {
		return nil, err
	}
	if j.manifest == nil || geometry == nil {
		return nil, j.run.Unfinished()
	}
	journal, settings := j.run.Journal(len(geometry.Origin)), j.run.Request.Settings
	if err := j.checkSampled(journal); err != nil {
		return nil, err
	}
	if err := a.CheckSamePosterior(original, j.manifest.Model.Variables); err != nil {
		return nil, err
	}
	if note := a.OtherFiles(original); note != "" {
		j.manifest.Warnings.Add("other_files", "%s", note)
	}

	chosen, err := Settings{Seed: cmp.Or(override.Seed, &settings.Seed), Method: cmp.Or(override.Method, a.Settings.Method, settings.Method)}.resolve(original)
	if err != nil {
		return nil, err
	}
	settings.Seed, settings.Method = chosen.Seed, chosen.Method
	release, err := j.prepare(ctx, a, settings)
	if err != nil {
		return nil, err
	}
	defer release()
	start := time.Now()
	if err := j.problem.ChooseMethod(ctx, geometry, j.plan); err != nil {
		return nil, err
	}
	j.timing.Effects = time.Since(start).Seconds()
	answer, _, err := j.evaluate(ctx, a, geometry, journal)
	return answer, err
}

func (j *job) checkSampled(journal *store.Journal) error {
	for chain := range j.run.Request.Settings.Chains {
		state, err := journal.State(chain)
		if err != nil {
			return err
		}
		if state == nil || state.Kept() < j.run.Request.Settings.Draws {
			return j.run.Unfinished()
		}
	}
	return nil
}
