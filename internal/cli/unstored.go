package cli

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/transport"
)

// unstoredFlags are those of the commands that fit, and keep no run.
type unstoredFlags struct {
	json    bool
	plot    string
	workers coordinator.Options
}

func (f *unstoredFlags) add(c *cobra.Command) {
	c.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
	// Scripts pass one --store to every command.
	addStoreFlag(c, new(string))
	c.Flags().Lookup("store").Usage = "`folder` of run files; this command keeps no run"
}

// present shows progress while produce works, and then prints and plots what it gave.
func present[T any](c *cobra.Command, f unstoredFlags, produce func(*display) (T, error), text func(T) string, plot func(T) figure.SVG) error {
	if err := checkOutput("plot", f.plot, ".svg"); err != nil {
		return err
	}
	display := newDisplay(c.ErrOrStderr())
	value, err := produce(display)
	display.close()
	if err != nil {
		return err
	}
	if f.json {
		err = sayJSON(c, value)
	} else {
		err = say(c, text(value))
	}
	err = errors.Join(err, handText(c, text(value)))
	if f.plot != "" {
		err = errors.Join(err, os.WriteFile(f.plot, plot(value), 0o644))
	}
	return err
}

func (f *unstoredFlags) addPlot(c *cobra.Command) {
	c.Flags().StringVar(&f.plot, "plot", "", "write the plot to this SVG `file`")
}

// addWorkers adds the flags of a pool.
func (f *unstoredFlags) addWorkers(c *cobra.Command) { addWorkerFlags(c, &f.workers) }

// request reads an analysis, and takes the sampler's settings from the flags and the file.
func (f *unstoredFlags) request(path string, given coordinator.Settings, d *display) (fit.Request, error) {
	a, options, err := readAnalysis(path)
	if err != nil {
		return fit.Request{}, err
	}
	settings, err := inference.Resolve(analysis.Settings(given), a.Settings)
	if err != nil {
		return fit.Request{}, err
	}
	o := f.workers
	workers, err := pool.New(pool.Options{
		Workers: o.Workers, Placement: o.Placement, Timeout: o.WorkerTimeout, Wait: o.WorkerWait,
		Security: transport.Security{TLS: o.TLS, Insecure: o.Insecure}, Logger: d.logger(),
	})
	return fit.Request{Analysis: a, Settings: settings, Kernels: options.Kernels, Files: options.Files, Pool: workers, Progress: d.progress()}, err
}
