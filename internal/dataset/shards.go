package dataset

import (
	"context"
	"math"
	"math/bits"
	"reflect"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/footprint"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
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
	// This many shards of a window are stored at once, even on one core, since each waits for the disk.
	concurrentShards = 8
)

// sharder turns windows of the main table into shards, and gathers a Dataset on the way.
type sharder struct {
	*Dataset
	loader  *loader
	checker *checker
	plan    *prior.Plan
	summary *prior.MainSummary
	// patterns and shards count those so far.
	patterns, shards int
	// gaps counts, by variable, the rows that are kept without it.
	gaps   map[int]float64
	census *gapCensus
}

// newSharder will cut the windows of reading.
func (l *loader) newSharder(ctx context.Context, known *settled, reading *readTable) (_ *sharder, err error) {
	s := &sharder{Dataset: &Dataset{}, loader: l, gaps: map[int]float64{}, census: newGapCensus()}
	s.System, err = l.compile(known.variables, known.models, reading)
	if err != nil {
		return nil, err
	}
	if err := l.take(footprint.Matrices(s.System, 0)+footprint.Likelihood(s.System, 1, 1), modelFits); err != nil {
		return nil, err
	}
	s.checker, err = l.newChecker(s.System, known.models, reading)
	if err != nil {
		return nil, err
	}
	s.plan, err = l.plan(ctx, s.Dataset, known.variables)
	if err != nil {
		return nil, err
	}
	s.summary = s.plan.NewMainSummary(l.Kernels)
	return s, l.Begin()
}

// variablesHold reports whether the variables' types and levels are unchanged by a window.
func (s *sharder) variablesHold(w table.Window) bool {
	if w.First {
		return true
	}
	variables, err := s.loader.resolveAll(s.checker.table)
	return err == nil && reflect.DeepEqual(variables, s.System.Variables)
}

// add splits a window evenly into shards.
func (s *sharder) add(w table.Window) error {
	if err := s.checker.prepare(w.Frame); err != nil {
		return err
	}
	s.countGaps(w.Frame)
	s.census.add(s.System, w.Frame)
	n := w.Len()
	if w.First && w.Last && n <= sortedPatterns {
		w.Frame = w.Sorted()
	}
	s.patterns += n
	size := shardSize(s.patterns)
	shards := (n + size - 1) / size
	order := likelihood.OrderByLevel(s.System, w.Frame)
	var storing errgroup.Group
	storing.SetLimit(concurrentShards)
	var unsummarised []*frame.Frame
	for i := range shards {
		shard, index := w.Slice(i*n/shards, (i+1)*n/shards), s.shards+i
		if order != nil {
			shard = w.Pick(order[i*n/shards : (i+1)*n/shards])
		}
		if !s.System.Uniform() {
			shard = likelihood.Arrange(shard, s.System.Groups(shard))
		}
		storing.Go(func() error { return s.loader.Shard(index, shard) })
		unsummarised = append(unsummarised, shard)
		if len(unsummarised) == concurrentShards || i == shards-1 {
			s.summary.Add(unsummarised...)
			unsummarised = nil
		}
	}
	s.shards += shards
	return storing.Wait()
}

func (s *sharder) countGaps(rows *frame.Frame) {
	for v, column := range rows.Columns[:s.System.Measured] {
		if !s.checker.table.isOptional(s.System.Variables[v].Name) {
			continue
		}
		for i, x := range column {
			if math.IsNaN(x) {
				s.gaps[v] += rows.Counts[i]
			}
		}
	}
}

// shardSize is the least power of two that fits the patterns into targetShards shards, within the limits.
func shardSize(patterns int) int {
	size := 1 << bits.Len(uint(patterns-1)/targetShards)
	return min(largestShard, max(smallestShard, size))
}

func (s *sharder) finish(main *readTable) (_ *Dataset, err error) {
	l := s.loader
	if err := s.checkRowsAreLeft(main); err != nil {
		return nil, err
	}
	s.System, err = s.census.finish(s.System, main)
	if err != nil {
		return nil, err
	}
	s.Prior, err = s.summary.Finish(main.Name())
	if err != nil {
		return nil, err
	}
	if l.analysis.Robust() {
		s.Prior = s.Prior.Robust()
	}
	l.warnOfFewMainClusters(main)
	l.warnOfIgnoredConfounders(main)
	l.warnOfDependentLines(main, l.analysis.Models)
	s.Ranges = l.describeMain(s.System, main)
	for v, rows := range s.gaps {
		s.Ranges[v].Gaps = int64(rows)
	}
	s.Prior.Scarce = s.scarceParameters(main.Rows)
	s.addTable(main, s.census)
	s.Columns[0] = append(s.Columns[0], describeLearned(s.System)...)
	for _, source := range l.sources {
		s.warnOfOverdispersedSource(source)
		if source.table != nil {
			l.warnOfDependentLines(source.table, source.models)
			s.addTable(source.table, source.census)
		} else {
			s.Files = append(s.Files, result.File{Name: source.name, Format: "prior file", SHA256: source.digest})
		}
	}
	s.Sources = s.plan.Sources
	s.Warnings = slices.Concat(l.warnings, s.plan.Warnings)
	return s.Dataset, nil
}
