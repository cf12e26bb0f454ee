package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/client"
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

// backendFlags say where runs are.
type backendFlags struct {
	options coordinator.Options
	server  string
}

func (f *backendFlags) addServer(c *cobra.Command) {
	c.Flags().StringVar(&f.server, "server", "", "`address` of a coordinator that does the work and keeps the runs")
}

// addForReading adds the flags of a command that only reads a run.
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
