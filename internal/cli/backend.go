package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/client"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
)

// backend does the work: in this process, or on a coordinator.
type backend interface {
	Fit(ctx context.Context, analysisFile string, s coordinator.Settings) (*coordinator.Result, error)
	Resume(ctx context.Context, run string) (*coordinator.Result, error)
	Effects(ctx context.Context, run, analysisFile string, s coordinator.Settings) (*coordinator.Result, error)
	Draws(ctx context.Context, run string) (*result.Draws, error)
	// Result is that of a finished run.
	Result(ctx context.Context, run string) (*coordinator.Result, error)
	Runs(ctx context.Context) ([]client.Listed, error)
	Cancel(ctx context.Context, run string) error
	Delete(ctx context.Context, run string) error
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

func (l local) Draws(_ context.Context, run string) (*result.Draws, error) {
	s, id := store.Store(l.options.Store).Locate(run)
	return store.With(s, id, (*store.Run).Draws)
}

func (l local) Result(_ context.Context, run string) (*coordinator.Result, error) {
	s, id := store.Store(l.options.Store).Locate(run)
	return store.With(s, id, (*store.Run).Result)
}

func (l local) Runs(context.Context) ([]client.Listed, error) {
	s := store.Store(l.options.Store)
	ids, err := s.IDs()
	runs := []client.Listed{}
	for _, id := range ids {
		if e, err := s.Describe(id); err == nil { // else it has just been deleted
			runs = append(runs, client.Listed{Run: id, State: e.State, Created: e.Created, Analysis: e.File, Error: e.Error, Owner: e.Owner})
		}
	}
	return runs, err
}

func (local) Cancel(context.Context, string) error {
	return invalid.Errorf("only a coordinator's runs can be cancelled from here; give --server, or press Ctrl-C where the run is going")
}

func (l local) Delete(_ context.Context, run string) error {
	s, id := store.Store(l.options.Store).Locate(run)
	return s.Delete(id)
}

// backendFlags say where runs are.
type backendFlags struct {
	options coordinator.Options
	server  string
}

func (f *backendFlags) addServer(c *cobra.Command) {
	c.Flags().StringVar(&f.server, "server", "", "`address` of a coordinator that does the work and keeps the runs")
}

// addForReading adds the flags of a command that computes nothing.
func (f *backendFlags) addForReading(c *cobra.Command) {
	f.addServer(c)
	addStoreFlag(c, &f.options.Store)
	addSecurityFlags(c, &f.options.TLS, &f.options.Insecure)
}

// with connects to the backend for the length of use.
func (f *backendFlags) with(use func(backend) error) error {
	if f.server == "" {
		return use(local{f.options})
	}
	b, err := client.Dial(f.server, f.options)
	if err != nil {
		return err
	}
	defer func() { _ = b.Close() }() // nothing depends on it
	return use(b)
}
