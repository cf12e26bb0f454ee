package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/widen"
)

func widenCommand() *cobra.Command {
	var request widen.Request
	var outs []string
	c := &cobra.Command{
		Use: "widen TABLE...", Short: "Turn a row for each visit into a row for each person",
		Long: `Write the wide form of tables that have a row for each person and visit. A column
a at times 0 and 1 becomes a_0 and a_1. Give the main and the external table
together, and they get the same columns. Gaps and repeats are named.`,
		Example: `  bdf widen visits.csv --id id --time time --baseline age,sex --varying l,a --event dead --out wide.csv
  bdf widen registry.dta cohort.csv --id id --time day --visits 0,180,365 --within 30 --varying u,l,a --final y --out main.csv --out external.csv`,
		Args: func(c *cobra.Command, args []string) error {
			return takes("a long table")(c, args[:min(1, len(args))])
		},
		RunE: func(c *cobra.Command, args []string) (err error) {
			request.Tables, err = longTables(args, outs)
			if err != nil {
				return err
			}
			summaries, err := widen.Run(c.Context(), request)
			if err != nil {
				return err
			}
			var texts []string
			for _, s := range summaries {
				texts = append(texts, describeWide(s))
			}
			return say(c, report.Plain(strings.Join(texts, "\n")))
		},
	}
	f := c.Flags()
	f.SortFlags = false
	f.StringVar(&request.ID, "id", "", "the `column` that names the person")
	f.StringVar(&request.Time, "time", "", "the `column` that has the visit's number, time, date or name")
	f.StringSliceVar(&request.Varying, "varying", nil, "`columns` that are measured at each visit")
	f.StringSliceVar(&request.Baseline, "baseline", nil, "`columns` with one value for each person, on any of their rows")
	f.StringVar(&request.Event, "event", "", "a `column` that is 1 on the row where an event ends follow-up, or column=value")
	f.StringSliceVar(&request.Final, "final", nil, "`columns` to take from the last visit alone")
	f.StringArrayVar(&outs, "out", nil, "the new CSV `file`; give one for each table, in order")
	f.BoolVar(&request.Overwrite, "overwrite", false, "replace an --out that exists")
	f.StringSliceVar(&request.Visits, "visits", nil, "the visits' `times` or names, in order (default: every time that occurs)")
	f.Float64Var(&request.Within, "within", 0, "a row belongs to the nearest visit within this `distance`")
	f.StringVar(&request.Origin, "origin", "", "count time from this `column`, or from each person's first row if it is the --time")
	f.StringVar(&request.Repeats, "repeats", "refuse", "the `rule` for several rows near one visit: refuse, first, last or nearest")
	f.StringSliceVar(&request.Factors, "factors", nil, "`columns` to write by their value labels, or just as they are spelt")
	f.StringArrayVar(&request.Missing, "missing", nil, "a `column=code` that means no value; give one for each code")
	f.StringVar(&request.Decimal, "decimal", "", "the decimal `mark`, for a file that leaves it in doubt")
	f.StringVar(&request.Dates, "dates", "", "the `order` dmy or mdy, for dates that leave it in doubt")
	f.StringVar(&request.Sheet, "sheet", "", "the `sheet` of an Excel workbook")
	return c
}

func longTables(patterns, outs []string) (tables []widen.Table, err error) {
	if len(outs) != len(patterns) {
		return nil, invalid.Errorf("give one --out for each table (%s); to read several files as one table, put quotes round a pattern such as \"part*.csv\"", invalid.List(patterns))
	}
	for i, pattern := range patterns {
		files, err := dataset.In(".").Match(pattern)
		if err != nil {
			return nil, invalid.Errorf("cannot use the path %q: %w", pattern, err)
		}
		if len(files) == 0 || isAbsent(files[0]) {
			return nil, invalid.Errorf("no file matches %s; check the path", pattern)
		}
		tables = append(tables, widen.Table{Name: pattern, Files: files, Out: outs[i]})
	}
	return tables, nil
}

func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func describeWide(s widen.Summary) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Wrote %s: %s people, from %s rows of %s.\n\n", s.Out, report.Count(s.People), report.Count(s.Rows), s.Name)
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	_, _ = fmt.Fprint(columns, "Visit\tSeen\tMissed\tEvents\tLost after\t\n") // a Builder never fails
	for _, v := range s.Visits {
		_, _ = fmt.Fprintf(columns, "%s\t%s\t%s\t%s\t%s\t\n", v.Name, report.Count(v.Seen), report.Count(v.Missed), report.Count(v.Events), report.Count(v.Lost))
	}
	_ = columns.Flush()
	text.WriteString("\n" + report.Wrap("Columns  ", strings.Join(s.Header, ", ")))
	if s.Absorbing != nil {
		text.WriteString(report.Wrap("Events   ", "Give each of these a binomial model with `absorbing: true`, before the models of the next visit: "+strings.Join(s.Absorbing, ", ")+"."))
	}
	for _, w := range s.Warnings.Ranked() {
		text.WriteString(report.Wrap(report.Label(w), w.Message))
	}
	return text.String()
}
