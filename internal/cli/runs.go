package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/store"
)

// listed is a run in `bdf runs --json`.
type listed struct {
	Run      string      `json:"run"`
	State    store.State `json:"state"`
	Created  time.Time   `json:"created,omitzero"`
	Analysis string      `json:"analysis,omitempty"`
	Error    string      `json:"error,omitempty"`
}

func runsCommand() *cobra.Command {
	var folder string
	var asJSON bool
	c := &cobra.Command{
		Use: "runs", Short: "List the stored runs, or delete some", Args: takes(),
		Example: "  bdf runs\n  bdf runs delete 20270114-093012-5f3a9c01",
		RunE: func(c *cobra.Command, _ []string) error {
			s := store.Store(folder)
			ids, err := s.IDs()
			if err != nil {
				return err
			}
			runs, rows := []listed{}, [][]string{{"Run", "State", "Analysis"}}
			for _, id := range ids {
				if e, err := s.Describe(id); err == nil { // else it has just been deleted
					runs = append(runs, listed{Run: id, State: e.State, Created: e.Created, Analysis: e.File, Error: e.Error})
					rows = append(rows, []string{id, string(e.State), e.File})
				}
			}
			switch {
			case asJSON:
				return sayJSON(c, runs)
			case len(runs) == 0:
				return say(c, "There are no runs in "+folder+".\n")
			}
			return say(c, report.Plain(report.Grid("lll", rows)))
		},
	}
	addStoreFlag(c, &folder)
	c.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")

	remove := &cobra.Command{
		Use: "delete RUN...", Short: "Delete runs, with their draws and rows", Args: cobra.MinimumNArgs(1),
		Example: "  bdf runs delete 20270114-093012-5f3a9c01",
		RunE: func(_ *cobra.Command, names []string) (err error) {
			for _, name := range names {
				s, id := store.Store(folder).Locate(name)
				err = errors.Join(err, s.Delete(id))
			}
			return err
		},
	}
	addStoreFlag(remove, &folder)
	c.AddCommand(remove)
	return c
}
