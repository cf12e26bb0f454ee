package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/client"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/transport"
)

func runsCommand() *cobra.Command {
	var flags backendFlags
	var asJSON bool
	c := &cobra.Command{
		Use: "runs", Short: "List the stored runs, or cancel or delete some", Args: takes(),
		Example: "  bdf runs\n  bdf runs --server 127.0.0.1:7000\n  bdf runs delete 20270114-093012-5f3a9c01",
	}
	flags.addForReading(c)
	c.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		return flags.with(func(b backend) error {
			runs, err := b.Runs(c.Context())
			switch {
			case err != nil:
				return err
			case asJSON:
				return sayJSON(c, runs)
			case len(runs) > 0:
				return say(c, runsTable(runs))
			case flags.server != "":
				return say(c, "You have no runs on "+flags.server+".\n")
			}
			return say(c, "There are no runs in "+flags.options.Store+".\n")
		})
	}
	c.AddCommand(
		forEachRun(backend.Cancel, &cobra.Command{
			Use: "cancel RUN...", Short: "Stop runs on a coordinator, so that they can be resumed",
			Example: "  bdf runs cancel 20270114-093012-5f3a9c01 --server 127.0.0.1:7000",
		}),
		forEachRun(backend.Delete, &cobra.Command{
			Use: "delete RUN...", Short: "Delete runs, with their draws and rows",
			Example: "  bdf runs delete 20270114-093012-5f3a9c01",
		}))
	return c
}

// forEachRun completes a command that does one thing to each run that it is given.
func forEachRun(do func(backend, context.Context, string) error, c *cobra.Command) *cobra.Command {
	var flags backendFlags
	flags.addForReading(c)
	c.Args = cobra.MinimumNArgs(1)
	c.RunE = func(c *cobra.Command, runs []string) error {
		return flags.with(func(b backend) (err error) {
			for _, run := range runs {
				err = errors.Join(err, do(b, c.Context(), run))
			}
			return err
		})
	}
	return c
}

// runsTable shows owners only if some run has a named one, and then says why any runs wait.
func runsTable(runs []client.Listed) string {
	owner := func(r client.Listed) string { return cmp.Or(r.Owner, transport.SharedCaller) }
	owned := slices.ContainsFunc(runs, func(r client.Listed) bool { return owner(r) != transport.SharedCaller })
	rows := [][]string{{"Run", "State", "Owner", "Analysis"}}
	var waits []string
	for _, r := range runs {
		rows = append(rows, []string{r.Run, string(r.State), owner(r), r.Analysis})
		if r.Waiting != "" {
			waits = append(waits, report.Wrap(r.Run+" waits: ", r.Waiting))
		}
	}
	if !owned {
		for i := range rows {
			rows[i] = slices.Delete(rows[i], 2, 3)
		}
	}
	text := report.Grid(strings.Repeat("l", len(rows[0])), rows)
	if waits != nil {
		text += "\n" + strings.Join(waits, "")
	}
	return report.Plain(text)
}
