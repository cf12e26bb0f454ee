package checks

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
	"github.com/bdfusion/bdf/internal/tape"
)

// A term that varies within this many clusters has a sandwich to trust.
const enoughClusters = 30

// collapsed judges the coefficients whose clustered sandwich is far below the model's variance. That is as it
// should be for a term that varies within many clusters, such as the time of a visit, since each is its own control.
type collapsed struct{ Subject }

type clusterSpread struct {
	parameter int
	// program keeps the coefficient's column. It is nil for one that has none.
	program *tape.Program
	// first has the column's first value in each cluster, and varies the clusters that have another.
	first  map[frame.Unit]float64
	varies map[frame.Unit]bool
}

// parts is empty, since what a cluster has shown is no sum over shards.
func (collapsed) parts() []tally.Part { return nil }

func (s Subject) newClusterSpread(j int) *clusterSpread {
	t := &clusterSpread{parameter: j, first: map[frame.Unit]float64{}, varies: map[frame.Unit]bool{}}
	if m := s.System.Model(s.System.Parameters[j].Model); j-m.First < m.Coefficients() {
		b := tape.NewBuilder()
		t.program = b.Compile(s.Kernels, m.Columns[(j-m.First)%len(m.Columns)].Emit(b, s.System.Observed(b)))
	}
	return t
}

// undecided reports whether more rows could change the verdict.
func (t *clusterSpread) undecided() bool { return t.program != nil && len(t.varies) < enoughClusters }

// errDecided ends the reading of the table.
var errDecided = errors.New("no more rows are needed")

// read looks at shards only until every term is decided.
func (c collapsed) read(ctx context.Context, terms []*clusterSpread) error {
	if !slices.ContainsFunc(terms, (*clusterSpread).undecided) {
		return nil
	}
	err := c.EachShard(ctx, func(_ int, shard *frame.Frame) error {
		c.add(terms, shard)
		if !slices.ContainsFunc(terms, (*clusterSpread).undecided) {
			return errDecided
		}
		return nil
	})
	if errors.Is(err, errDecided) {
		return nil
	}
	return err
}

func (c collapsed) add(terms []*clusterSpread, shard *frame.Frame) {
	for _, t := range terms {
		if !t.undecided() {
			continue
		}
		for i, x := range t.program.Columns(tape.RowsOf(shard), tape.Draw{})[0] {
			cluster := c.System.Design.Unit(shard, i)
			cluster.Weight = 0 // which may differ between its rows
			first, seen := t.first[cluster]
			switch {
			case math.IsNaN(x):
			case !seen:
				t.first[cluster] = x
			case x != first:
				t.varies[cluster] = true
			}
		}
	}
}

func (c collapsed) finish(ctx context.Context, _ *result.Checks, warnings *result.Warnings) error {
	var terms []*clusterSpread
	for _, j := range c.Geometry.Cut.Collapsed {
		terms = append(terms, c.newClusterSpread(j))
	}
	if err := c.read(ctx, terms); err != nil {
		return err
	}
	var names []string
	for _, t := range terms {
		if len(t.varies) < enoughClusters {
			names = append(names, c.System.Parameters[t.parameter].String())
		}
	}
	if names != nil {
		warnings.Add("sparse_cell", "The clusters give %s under a tenth of the model's variance. If only a few of them inform it, their residuals cannot show its error and its interval is too narrow; merge the rare level with another.", invalid.List(names))
	}
	return nil
}
