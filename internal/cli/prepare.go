package cli

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/starter"
)

func initCommand() *cobra.Command {
	var out string
	c := &cobra.Command{
		Use: "init MAIN EXTERNAL", Short: "Draft an analysis file from two tables", Args: takes("the main table", "the external table"),
		Long:    "Print a commented analysis file for two tables. It guesses each column's role\nfrom their order, and marks the guesses for you to check.",
		Example: "  bdf init registry.csv cohort.dta > analysis.yaml\n  bdf init data/registry.csv data/cohort.csv --out plans/analysis.yaml",
		RunE: func(c *cobra.Command, args []string) error {
			text, err := starter.Draft(args[0], args[1], filepath.Dir(out))
			if err != nil {
				return err
			}
			if out == "" {
				return say(c, text)
			}
			file, err := os.OpenFile(out, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
			if errors.Is(err, fs.ErrExist) {
				return invalid.Errorf("%s already exists; give --out another name", out)
			} else if err != nil {
				return invalid.Errorf("%w; give --out another name", err)
			}
			_, err = io.WriteString(file, text)
			return errors.Join(err, file.Close())
		},
	}
	c.Flags().StringVar(&out, "out", "", "write to this new `file`, with paths relative to it")
	return c
}

func checkCommand() *cobra.Command {
	var flags unstoredFlags
	c := &cobra.Command{
		Use: "check ANALYSIS", Short: "Do everything short of sampling, and show what was understood", Args: takes("an analysis file"),
		Long:    "Show how each column was read, the rows left out, the models' terms, the external\nfits, the checks that need no draws, and the memory that a fit would take.",
		Example: "  bdf check analysis.yaml",
	}
	flags.add(c)
	given := addSettings(c, allSettings...)
	c.RunE = func(c *cobra.Command, args []string) error {
		return present(c, flags, func(d *display) (*result.DryRun, error) {
			request, err := flags.request(args[0], given(), d)
			if err != nil {
				return nil, err
			}
			return fit.DryRun(c.Context(), request)
		}, report.DryRun, nil)
	}
	return c
}

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use: "schema", Short: "Print the JSON Schema of the analysis file, for editors", Args: takes(),
		Long:    "Print the JSON Schema of the analysis file. Editors find it by this first line:\n  # yaml-language-server: $schema=analysis.schema.json",
		Example: "  bdf schema > analysis.schema.json",
		RunE:    func(c *cobra.Command, _ []string) error { return say(c, analysisfile.Schema) },
	}
}
