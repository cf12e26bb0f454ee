package dataset

import (
	"math/bits"
	"reflect"
	"slices"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

const (
	// A table is cut into about targetShards shards, within these sizes. Small
	// shards spread the work; large ones keep a round's replies short.
	smallestShard = 1 << 13
	largestShard  = 1 << 18
	targetShards  = 64
	// A table of up to this many patterns is sorted, so the order of its rows changes no bit.
	sortedPatterns = 1 << 16
)

// cutter turns windows of the main table into shards, and gathers a Dataset on the way.
type cutter struct {
	*Dataset
	loader   *loader
	checker  *checker
	plan     *prior.Plan
	summary  *prior.MainSummary
	patterns int
}

// newCutter takes the variables from known, and will cut the windows of reading.
func (l *loader) newCutter(known, reading *readTable) (*cutter, error) {
	if err := l.checkUnusedNames(slices.Concat(known.names, l.analysis.Unmeasured()), known.Header); err != nil {
		return nil, err
	}
	variables, err := l.resolveAll(known)
	if err != nil {
		return nil, err
	}
	c := &cutter{Dataset: &Dataset{}, loader: l}
	if c.System, err = compile(variables, l.analysis.Models); err != nil {
		return nil, err
	}
	if c.plan, err = l.plan(c.Dataset, variables); err != nil {
		return nil, err
	}
	c.checker, c.summary = newChecker(c.System, reading, l.Kernels), c.plan.NewMainSummary(l.Kernels)
	return c, l.Begin()
}

// fits reports whether the variables still stand after a window.
func (c *cutter) fits(w table.Window) bool {
	if w.First {
		return true
	}
	variables, err := c.loader.resolveAll(c.checker.table)
	return err == nil && reflect.DeepEqual(variables, c.System.Variables)
}

// cut splits a window evenly. A nil cutter lets it pass.
func (c *cutter) cut(w table.Window) error {
	if c == nil {
		return nil
	}
	if err := c.checker.prepare(w.Frame); err != nil {
		return err
	}
	n := w.Len()
	if w.First && w.Last && n <= sortedPatterns {
		w.Frame = w.Sorted()
	}
	c.patterns += n
	size := min(largestShard, max(smallestShard, 1<<bits.Len(uint(c.patterns-1)/targetShards)))
	shards := (n + size - 1) / size
	for i := range shards {
		shard := w.Slice(i*n/shards, (i+1)*n/shards)
		c.summary.Add(shard)
		if err := c.loader.Shard(shard); err != nil {
			return err
		}
	}
	return nil
}

func (c *cutter) finish(main *readTable) (_ *Dataset, err error) {
	l := c.loader
	if c.Prior, err = c.summary.Finish(main.Name()); err != nil {
		return nil, err
	}
	for _, name := range l.analysis.Unmeasured() {
		if table.Has(main.Header, l.column(l.analysis.Data, name)) {
			l.warnings.Add("unmeasured_column_ignored", "%s has a column %s, which was ignored because the analysis marks it unmeasured.", main.Name(), name)
		}
	}
	c.Ranges = l.describeMain(c.System, main)
	c.addTable(main, "main")
	for _, s := range l.sources {
		if s.table != nil {
			c.addTable(s.table, "external")
		} else {
			c.Files = append(c.Files, result.File{Name: s.name, Format: "prior file", SHA256: s.digest})
		}
	}
	c.Sources, c.Warnings = c.plan.Sources, slices.Concat(l.warnings, c.plan.Warnings)
	return c.Dataset, nil
}
