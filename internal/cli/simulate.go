package cli

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/simulate"
)

// rowCount is a flag that takes 1000000 or 1e6.
type rowCount int64

func (n *rowCount) String() string { return strconv.FormatInt(int64(*n), 10) }
func (n *rowCount) Type() string   { return "count" }

func (n *rowCount) Set(text string) error {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || x < 1 || x > 1e12 || x != math.Floor(x) {
		return invalid.Errorf("give a whole number from 1 to 1e12")
	}
	*n = rowCount(x)
	return nil
}

func simulateCommand() *cobra.Command {
	var (
		request        simulate.Request
		rows, external rowCount
		design, out    string
		names          []string
	)
	for _, d := range simulate.Designs() {
		names = append(names, d.Name)
	}
	c := &cobra.Command{
		Use: "simulate", Short: "Write synthetic tables and an analysis of them", Args: takes(),
		Long: `Write a synthetic main.csv, external.csv and analysis.yaml. The designs are:
  paper     the simulation in the paper's appendix, with two binary covariates
  registry  a cancer registry with four stages, and a cohort that records poverty
  wide      paper, with eight continuous covariates
  vaccine   a vaccine's effect on admission to hospital, which frailty confounds strongly
  costs     vaccine, with a skewed outcome that its Gaussian model does not fit
  cancer    months survived after surgery, with two causes of death and a cohort that records smoking`,
		Example: "  bdf simulate --design wide --rows 1e6 --out demo",
		RunE: func(c *cobra.Command, _ []string) error {
			at := slices.Index(names, design)
			if at < 0 {
				return invalid.Errorf("--design cannot be %q; %s", design, invalid.Choices(design, names))
			}
			request.Design = simulate.Designs()[at]
			request.Rows, request.ExternalRows = cmp.Or(int64(rows), request.Design.Rows), cmp.Or(int64(external), request.Design.ExternalRows)
			if err := simulate.Write(c.Context(), request, out); err != nil {
				return err
			}
			remark(c, "", fmt.Sprintf("Wrote %s synthetic rows, and %s external ones.", report.Count(request.Rows), report.Count(request.ExternalRows)))
			remark(c, "Next: bdf fit ", filepath.Join(out, "analysis.yaml"))
			return nil
		},
	}
	c.Flags().StringVar(&design, "design", "paper", strings.Join(names, ", "))
	c.Flags().Var(&rows, "rows", "rows of the main table (default: the design's own)")
	c.Flags().Var(&external, "external-rows", "rows of the external table (default: the design's own)")
	c.Flags().Uint64Var(&request.Seed, "seed", 1, "seed of every random number")
	c.Flags().BoolVar(&request.Counted, "counted", false, "write the main table's identical rows once, with a count")
	c.Flags().StringVar(&out, "out", ".", "`folder` to write to")
	return c
}
