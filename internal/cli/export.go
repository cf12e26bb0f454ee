package cli

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/result"
)

// deliver writes to standard output, or to a file if one is named. A file that
// cannot be finished is removed, since half of one would pass for the whole.
func deliver(c *cobra.Command, path string, write func(io.Writer) error) error {
	if path == "" {
		return write(c.OutOrStdout())
	}
	file, err := os.Create(path)
	if err != nil {
		return invalid.Errorf("%w; give another name", err)
	}
	info, _ := file.Stat()
	if err = errors.Join(write(file), file.Close()); err != nil && info != nil && info.Mode().IsRegular() {
		return errors.Join(err, os.Remove(path))
	}
	return err
}

func writeReport(c *cobra.Command, b backend, run string, answer *result.Result, path string) error {
	draws, err := b.Draws(c.Context(), run)
	if err != nil {
		return err
	}
	if answer.EffectDraws != nil {
		draws = draws.WithEffects(answer)
	}
	a, err := analysisfile.Parse(answer.Provenance.File, []byte(answer.Provenance.Analysis))
	if err != nil {
		return err
	}
	page, err := report.HTML(answer, draws, a.Graph())
	if err != nil {
		return err
	}
	return deliver(c, path, func(w io.Writer) error {
		_, err := w.Write(page)
		return err
	})
}

func reportCommand() *cobra.Command {
	var flags backendFlags
	var out string
	c := &cobra.Command{
		Use: "report RUN", Short: "Write a run's report, as one HTML page", Args: takes("a run"),
		Example: "  bdf report 20270114-093012-5f3a9c01 --out report.html",
		RunE: func(c *cobra.Command, args []string) error {
			if err := checkOutput("out", out, ".html", ".htm"); err != nil {
				return err
			}
			return flags.with(func(b backend) error {
				answer, err := b.Result(c.Context(), args[0])
				if err != nil {
					return err
				}
				return writeReport(c, b, args[0], answer, out)
			})
		},
	}
	flags.addForReading(c)
	c.Flags().StringVar(&out, "out", "", "write to this `file`, and not to standard output")
	return c
}

func drawsCommand() *cobra.Command {
	var flags backendFlags
	var out, format string
	c := &cobra.Command{
		Use: "draws RUN", Short: "Print a run's posterior draws, as CSV or Parquet", Args: takes("a run"),
		Long:    "Print a run's draws of the parameters and effects. In R:\n  posterior::as_draws_df(read.csv(\"draws.csv\", check.names = FALSE))",
		Example: "  bdf draws 20270114-093012-5f3a9c01 > draws.csv\n  bdf draws 20270114-093012-5f3a9c01 --out draws.parquet",
		RunE: func(c *cobra.Command, args []string) error {
			if !c.Flags().Changed("format") && filepath.Ext(out) == ".parquet" {
				format = "parquet"
			}
			write := map[string]func(io.Writer, *result.Draws) error{"csv": report.WriteCSV, "parquet": report.WriteParquet}[format]
			if write == nil {
				return invalid.Errorf("--format cannot be %q; use csv or parquet", format)
			}
			// A table of patients has the same endings, so no file is ever replaced.
			if info, err := os.Stat(out); err == nil && info.Size() > 0 {
				return invalid.Errorf("%s already exists; remove it, or give --out another name", out)
			}
			return flags.with(func(b backend) error {
				draws, err := b.Draws(c.Context(), args[0])
				if err != nil {
					return err
				}
				return deliver(c, out, func(w io.Writer) error { return write(w, draws) })
			})
		},
	}
	flags.addForReading(c)
	c.Flags().StringVar(&out, "out", "", "write to this new `file`, and not to standard output")
	c.Flags().StringVar(&format, "format", "csv", "csv or parquet, which is the default for an --out that ends in .parquet")
	return c
}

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
