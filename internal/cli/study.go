package cli

import (
	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/study"
)

func studyCommand() *cobra.Command {
	var flags unstoredFlags
	var design study.Design
	c := &cobra.Command{
		Use: "study", Short: "Run the paper's simulation study", Args: takes(),
		Example: "  bdf study --plot boxes.svg\n  bdf study --replicates 20 --sizes 10000 --borrow confounder --json",
	}
	flags.add(c)
	flags.addPlot(c)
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
		return present(c, flags, func(d *display) (*result.Study, error) {
			return design.Run(c.Context(), kernels, d.progress())
		}, report.Study, figure.Boxes)
	}
	return c
}
