package fit

import (
	"context"
	"errors"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/inference"
)

// ErrUnsampled says that a Record lacks some of its draws.
var ErrUnsampled = errors.New("the run has not finished sampling")

// OpenStored is Open for new effects from a Record's draws, which were made for
// the original analysis. It writes nothing to the Record.
func OpenStored(ctx context.Context, request Request, original *analysis.Analysis) (*Fit, error) {
	manifest, err := sampledManifest(request.Record, request.Settings)
	if err != nil {
		return nil, err
	}
	if err := request.Analysis.CheckSamePosterior(original, manifest.Model.Variables); err != nil {
		return nil, err
	}
	request.Analysis = new(*request.Analysis)
	request.Analysis.Inference = original.Inference
	request.Analysis.Calibrate = original.Calibrate
	request.Analysis.Incomplete = original.Incomplete
	f, err := Open(ctx, request)
	if err != nil {
		return nil, err
	}
	f.finished = true
	if note := request.Analysis.OtherFiles(original); note != "" {
		f.Manifest.Warnings.Add("other_files", "%s", note)
	}
	return f, nil
}

// sampledManifest returns the manifest of a Record that has all its draws.
func sampledManifest(record Record, settings inference.Settings) (*Manifest, error) {
	manifest, err := record.Manifest()
	if err != nil {
		return nil, err
	}
	geometry, err := record.Geometry()
	if err != nil {
		return nil, err
	}
	if manifest == nil || geometry == nil {
		return nil, ErrUnsampled
	}
	journal := record.Journal(len(geometry.Origin))
	for chain := range settings.Chains {
		state, err := journal.State(chain)
		if err != nil {
			return nil, err
		}
		if state == nil || state.Kept() < settings.Draws {
			return nil, ErrUnsampled
		}
	}
	return manifest, nil
}
