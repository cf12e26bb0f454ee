package cli

import (
	"context"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/client"
)

// backend does the work: in this process, or on a coordinator.
type backend interface {
	Fit(ctx context.Context, analysisFile string, s coordinator.Settings) (*coordinator.Result, error)
	Resume(ctx context.Context, run string) (*coordinator.Result, error)
	Effects(ctx context.Context, run, analysisFile string, s coordinator.Settings) (*coordinator.Result, error)
	Close() error
}

type local struct{ options coordinator.Options }

func (l local) Fit(ctx context.Context, analysisFile string, s coordinator.Settings) (*coordinator.Result, error) {
	return coordinator.Fit(ctx, analysisFile, s, l.options)
}

func (l local) Resume(ctx context.Context, run string) (*coordinator.Result, error) {
	return coordinator.Resume(ctx, run, l.options)
}

func (l local) Effects(ctx context.Context, run, analysisFile string, s coordinator.Settings) (*coordinator.Result, error) {
	return coordinator.Effects(ctx, run, analysisFile, s, l.options)
}

func (local) Close() error { return nil }

func (f *runFlags) backend(d *display) (backend, error) {
	options := f.options
	options.Progress, options.Logger = d.progress(), d.logger()
	if f.server == "" {
		return local{options}, nil
	}
	return client.Dial(f.server, options)
}
