package cli

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/study"
)

// checkOutput finds before a long run that a flag's file cannot be written, or
// would replace something that is not a file of that kind.
func checkOutput(flag, path string, extensions ...string) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && (info.IsDir() || info.Size() > 0 && !slices.Contains(extensions, filepath.Ext(path))) {
		return invalid.Errorf("--%s would overwrite %s; give a name that ends in %s", flag, path, extensions[0])
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return invalid.Errorf("--%s cannot write %s, since there is no such folder; make it first", flag, path)
	}
	return nil
}

// studyFlags are those of the commands that fit many times in this process.
type studyFlags struct {
	json bool
	plot string
}

func (f *studyFlags) add(c *cobra.Command, plots bool) {
	c.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
	if plots {
		c.Flags().StringVar(&f.plot, "plot", "", "write the plot to this SVG `file`")
	}
	// Scripts pass one --store to every command.
	addStoreFlag(c, new(string))
	c.Flags().Lookup("store").Usage = "`folder` of run files; this command keeps no run"
}

// present shows progress while produce works, and then prints and plots what it gave.
func present[T any](c *cobra.Command, f studyFlags, produce func(inference.Progress) (T, error), text func(T) string, plot func(T) figure.SVG) error {
	if err := checkOutput("plot", f.plot, ".svg"); err != nil {
		return err
	}
	display := newDisplay(c.ErrOrStderr())
	value, err := produce(display.progress())
	if display.close(); err != nil {
		return err
	}
	if f.json {
		err = sayJSON(c, value)
	} else {
		err = say(c, text(value))
	}
	if f.plot != "" {
		err = errors.Join(err, os.WriteFile(f.plot, plot(value), 0o644))
	}
	return err
}

// readSettled is readAnalysis, with the sampler's settings from the flags and the file.
func readSettled(path string, flags analysis.Settings) (*analysis.Analysis, dataset.Options, inference.Settings, error) {
	a, options, err := readAnalysis(path)
	if err != nil {
		return nil, options, inference.Settings{}, err
	}
	settings, err := inference.Resolve(flags, a.Settings)
	return a, options, settings, err
}

// load reads an analysis and its tables into memory. adjust may change it first.
func load(c *cobra.Command, path string, flags analysis.Settings, progress inference.Progress, adjust func(*analysis.Analysis)) (*study.Data, inference.Settings, error) {
	a, options, settings, err := readSettled(path, flags)
	if err != nil {
		return nil, settings, err
	}
	adjust(a)
	progress(inference.PhaseLoad, 0, 0)
	data, err := study.Load(c.Context(), a, options)
	return data, settings, err
}

func compareCommand() *cobra.Command {
	var flags studyFlags
	c := &cobra.Command{
		Use: "compare ANALYSIS", Short: "Set the naive estimate and two classical corrections beside bdf's", Args: takes("an analysis file"),
		Long:    "Estimate the rNDE five ways: ignoring the confounder, by the delta-gamma and the\ninteraction corrections, and by BDF-SIM and BDF-CF. The file's own effects are not used.",
		Example: "  bdf compare analysis.yaml",
	}
	flags.add(c, false)
	settings := addSettings(c, "seed", "chains", "warmup", "draws")
	c.RunE = func(c *cobra.Command, args []string) error {
		return present(c, flags, func(progress inference.Progress) (*study.Comparison, error) {
			data, settings, err := load(c, args[0], analysis.Settings(settings()), progress, study.OnlyDirectEffect)
			if err != nil {
				return nil, err
			}
			return data.Compare(c.Context(), settings, progress)
		}, report.Comparison, nil)
	}
	return c
}

func sweepCommand() *cobra.Command {
	var flags studyFlags
	c := &cobra.Command{
		Use: "sweep ANALYSIS", Short: "Refit with one or two bias parameters fixed over a grid", Args: takes("an analysis file"),
		Long: `Fix one or two bias parameters at each point of a grid, refit, and find where each
effect's interval reaches the null. By default it sweeps the confounder's
coefficient in the outcome's model, around its prior.`,
		Example: "  bdf sweep analysis.yaml --plot sweep.svg\n  bdf sweep analysis.yaml --parameter 'y[u]=0:3:7' --parameter 'm[u]=0,1,2'",
	}
	flags.add(c, true)
	parameters := c.Flags().StringArray("parameter", nil, "a bias `parameter`, with or without =FROM:TO:COUNT or =A,B,C")
	settings := addSettings(c, allSettings...)
	c.RunE = func(c *cobra.Command, args []string) error {
		return present(c, flags, func(progress inference.Progress) (*study.Sweep, error) {
			data, settings, err := load(c, args[0], analysis.Settings(settings()), progress, func(*analysis.Analysis) {})
			if err != nil {
				return nil, err
			}
			return data.Sweep(c.Context(), *parameters, settings, progress)
		}, report.Sweep, figure.Sweep)
	}
	return c
}

func studyCommand() *cobra.Command {
	var flags studyFlags
	var design study.Design
	c := &cobra.Command{
		Use: "study", Short: "Run the paper's simulation study", Args: takes(),
		Example: "  bdf study --plot boxes.svg\n  bdf study --replicates 20 --sizes 10000 --borrow confounder --json",
	}
	flags.add(c, true)
	c.Flags().IntVar(&design.Replicates, "replicates", 200, "replicates of each condition")
	c.Flags().Uint64Var(&design.Seed, "seed", 1, "seed of every random number")
	c.Flags().Int64SliceVar(&design.Sizes, "sizes", study.Sizes, "`rows` of the main table; the external one has a tenth")
	c.Flags().StringVar(&design.Borrow, "borrow", analysis.BorrowAll, "all or confounder")
	c.Flags().Float64Var(&design.Inflation, "inflation", 0, "the prior's inflation (default: 1 for all, and 1000 for confounder)")
	c.RunE = func(c *cobra.Command, _ []string) error {
		kernels, err := selectKernels()
		if err != nil {
			return err
		}
		return present(c, flags, func(progress inference.Progress) (*study.Results, error) {
			return design.Run(c.Context(), kernels, progress)
		}, report.Study, figure.Boxes)
	}
	return c
}
