package cli

import (
	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/comparator"
	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/sweep"
)

func compareCommand() *cobra.Command {
	var flags unstoredFlags
	c := &cobra.Command{
		Use: "compare ANALYSIS", Short: "Set other estimators beside bdf's", Args: takes("an analysis file"),
		Long:    "Estimate each effect ignoring the confounder, by BDF-SIM and BDF-CF, from the external\ntable alone, and by two-stage calibration. With a mediator the rNDE comes first, and\nalso has the delta-gamma and the interaction corrections.",
		Example: "  bdf compare analysis.yaml",
	}
	flags.add(c)
	flags.addWorkers(c)
	settings := addSettings(c, "seed", "chains", "warmup", "draws", "sampler")
	c.RunE = func(c *cobra.Command, args []string) error {
		return present(c, flags, func(d *display) (*result.Comparison, error) {
			request, err := flags.request(args[0], settings(), d)
			if err != nil {
				return nil, err
			}
			return comparator.Compare(c.Context(), request)
		}, report.Comparison, nil)
	}
	return c
}

func sweepCommand() *cobra.Command {
	var flags unstoredFlags
	c := &cobra.Command{
		Use: "sweep ANALYSIS", Short: "Refit with one or two bias parameters fixed over a grid", Args: takes("an analysis file"),
		Long: `Fix one or two bias parameters at each point of a grid, refit, and find where each
effect's interval reaches the null. By default it sweeps the confounder's
coefficient in the outcome's model, around its prior.`,
		Example: "  bdf sweep analysis.yaml --plot sweep.svg\n  bdf sweep analysis.yaml --parameter 'y[u]=0:3:7' --parameter 'm[u]=0,1,2'",
	}
	flags.add(c)
	flags.addPlot(c)
	flags.addWorkers(c)
	parameters := c.Flags().StringArray("parameter", nil, "a bias `parameter`, with or without =FROM:TO:COUNT or =A,B,C")
	settings := addSettings(c, allSettings...)
	c.RunE = func(c *cobra.Command, args []string) error {
		return present(c, flags, func(d *display) (*result.Sweep, error) {
			request, err := flags.request(args[0], settings(), d)
			if err != nil {
				return nil, err
			}
			return sweep.Run(c.Context(), request, *parameters)
		}, report.Sweep, figure.Sweep)
	}
	return c
}
