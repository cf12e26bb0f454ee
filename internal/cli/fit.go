package cli

import (
	"cmp"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/transport"
	"github.com/bdfusion/bdf/internal/vec"
)

// runFlags are those of the commands that end in a result.
type runFlags struct {
	backendFlags
	report       string
	json, strict bool
}

func (f *runFlags) add(c *cobra.Command) {
	c.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
	c.Flags().BoolVar(&f.strict, "strict", false, "exit with status 1 if a check of the sampler fails")
	f.addServer(c)
	addCoordinatorFlags(c, &f.options)
	for _, own := range []string{"workers", "placement", "worker-timeout", "worker-wait"} {
		c.MarkFlagsMutuallyExclusive("server", own)
	}
}

func addCoordinatorFlags(c *cobra.Command, o *coordinator.Options) {
	addStoreFlag(c, &o.Store)
	addWorkerFlags(c, o)
}

func addWorkerFlags(c *cobra.Command, o *coordinator.Options) {
	c.Flags().StringSliceVar(&o.Workers, "workers", nil, "`addresses` of workers, as HOST:PORT or dns:///NAME:PORT")
	c.Flags().StringVar(&o.Placement, "placement", "auto", "auto keeps a small table in this process, and workers never does")
	c.Flags().DurationVar(&o.WorkerTimeout, "worker-timeout", 10*time.Second, "move a worker's shards once it has been silent this long")
	c.Flags().DurationVar(&o.WorkerWait, "worker-wait", 30*time.Second, "with no workers left, stop the run after this long")
	addSecurityFlags(c, &o.TLS, &o.Insecure)
}

func (f *runFlags) addReport(c *cobra.Command) {
	c.Flags().StringVar(&f.report, "report", "", "also write the report to this HTML `file`")
}

// run shows progress while produce works, and then prints its result. stored is
// the id or path of the run that it starts from, or empty for a new one.
func (f *runFlags) run(c *cobra.Command, stored string, produce func(backend) (*coordinator.Result, error)) error {
	if err := checkOutput("report", f.report, ".html", ".htm"); err != nil {
		return err
	}
	display := newDisplay(c.ErrOrStderr())
	closeDisplay := sync.OnceFunc(display.close)
	defer closeDisplay()
	f.options.Progress, f.options.Logger = display.progress(), display.logger()
	transport.Security{TLS: f.options.TLS}.WarnOfExpiry(f.options.Logger)
	return f.with(func(b backend) error {
		answer, err := produce(b)
		closeDisplay()
		if err != nil {
			return err
		}
		if f.json {
			err = sayJSON(c, answer)
		} else {
			err = say(c, report.Summary(answer))
		}
		err = errors.Join(err, handResult(c, b, cmp.Or(stored, answer.Run), answer))
		if f.report != "" {
			err = errors.Join(err, writeReport(c, b, cmp.Or(stored, answer.Run), answer, f.report))
		}
		if err == nil && f.strict && !answer.Diagnostics.OK {
			err = errors.New("a check of the sampler failed, and --strict is set; the warnings say which")
		}
		return err
	})
}

var allSettings = []string{"seed", "chains", "warmup", "draws", "method", "sampler"}

// addSettings adds the named sampler flags. The function that it returns gives
// those that were set.
func addSettings(c *cobra.Command, names ...string) func() coordinator.Settings {
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	seed := all.Uint64("seed", 1, "seed of every random number")
	method := all.String("method", "auto", "g-formula by cf (closed form), sim (simulation), or auto")
	sampler := all.String("sampler", "nuts", "nuts, batch (independent proposals, far quicker on a large table), or auto")
	chains := all.Int("chains", 4, "number of chains")
	warmup := all.Int("warmup", 0, "warm-up iterations of each chain (default: 100, or 1000 if the posterior needs it)")
	draws := all.Int("draws", 1000, "draws kept from each chain")
	for _, name := range names {
		c.Flags().AddFlag(all.Lookup(name))
	}
	return func() (s coordinator.Settings) {
		s.Seed = ifChanged(all, "seed", seed)
		s.Chains = ifChanged(all, "chains", chains)
		s.Warmup = ifChanged(all, "warmup", warmup)
		s.Draws = ifChanged(all, "draws", draws)
		if all.Changed("method") {
			s.Method = *method
		}
		if all.Changed("sampler") {
			s.Sampler = *sampler
		}
		return s
	}
}

func ifChanged[T any](flags *pflag.FlagSet, name string, value *T) *T {
	if flags.Changed(name) {
		return value
	}
	return nil
}

func fitCommand() *cobra.Command {
	var flags runFlags
	c := &cobra.Command{
		Use: "fit ANALYSIS", Short: "Estimate the effects in an analysis file", Args: takes("an analysis file"),
		Example: `  bdf fit analysis.yaml --report report.html
  bdf fit analysis.yaml --json --seed 7 --draws 4000
  bdf fit analysis.yaml --workers 127.0.0.1:7001,127.0.0.1:7002`,
	}
	flags.add(c)
	flags.addReport(c)
	c.Flags().StringVar(&flags.options.Run, "run", "", "`name` for the run; if it exists, it is resumed, or refused if its tables have changed")
	c.MarkFlagsMutuallyExclusive("server", "run")
	settings := addSettings(c, allSettings...)
	c.RunE = func(c *cobra.Command, args []string) error {
		return flags.run(c, "", func(b backend) (*coordinator.Result, error) {
			return b.Fit(c.Context(), args[0], settings())
		})
	}
	return c
}

func effectsCommand() *cobra.Command {
	var flags runFlags
	c := &cobra.Command{
		Use: "effects RUN ANALYSIS", Short: "Compute new effects from a run's stored draws", Args: takes("a run", "an analysis file"),
		Long:    "Compute an analysis file's effects from a run's stored draws and rows, without\nsampling. The file must have the run's models. The seed defaults to the run's.",
		Example: "  bdf effects 20270114-093012-5f3a9c01 subgroups.yaml",
	}
	flags.add(c)
	flags.addReport(c)
	settings := addSettings(c, "seed", "method")
	c.RunE = func(c *cobra.Command, args []string) error {
		return flags.run(c, args[0], func(b backend) (*coordinator.Result, error) {
			return b.Effects(c.Context(), args[0], args[1], settings())
		})
	}
	return c
}

func resumeCommand() *cobra.Command {
	var flags runFlags
	c := &cobra.Command{
		Use: "resume RUN", Short: "Finish an interrupted run, or print a finished one's result", Args: takes("a run"),
		Example: "  bdf resume 20270114-093012-5f3a9c01",
		RunE: func(c *cobra.Command, args []string) error {
			return flags.run(c, args[0], func(b backend) (*coordinator.Result, error) {
				return b.Resume(c.Context(), args[0])
			})
		},
	}
	flags.add(c)
	flags.addReport(c)
	return c
}

func selectKernels() (*vec.Kernels, error) {
	kernels, err := vec.Selected()
	if err != nil {
		return nil, invalid.Errorf("%w", err)
	}
	return kernels, nil
}

// readAnalysis returns an analysis with the means to load its files.
func readAnalysis(path string) (*analysis.Analysis, dataset.Options, error) {
	kernels, err := selectKernels()
	if err != nil {
		return nil, dataset.Options{}, err
	}
	a, err := analysisfile.Read(path)
	return a, dataset.Options{Files: dataset.In(filepath.Dir(path)), Kernels: kernels}, err
}

func priorCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "prior ANALYSIS", Short: "Print the prior file for an external table", Args: takes("an analysis file"),
		Long:    "Fit the analysis's models to its external table, and print the estimates and\ntheir covariance as JSON. The output holds no rows, and no main table is read.",
		Example: "  bdf prior analysis.yaml > prior.json",
		RunE: func(c *cobra.Command, args []string) error {
			a, options, err := readAnalysis(args[0])
			if err != nil {
				return err
			}
			file, warnings, err := dataset.Priors(c.Context(), a, options)
			if err != nil {
				return err
			}
			for _, w := range warnings.Ranked() {
				remark(c, report.Label(w), w.Message)
			}
			return errors.Join(sayJSON(c, file), handWarnings(c, warnings))
		},
	}
	c.Flags().Bool("json", true, "print JSON, as this command always does")
	return c
}
