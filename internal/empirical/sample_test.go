package empirical

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// column counts the passes over it, and shows its rows in batches of any size.
type column struct {
	values, counts []float64
	batch, passes  int
}

func newColumn(n int, value func(r *rand.Rand) float64) *column {
	r := rand.New(rand.NewPCG(1, 2))
	c := &column{batch: 1000}
	for range n {
		c.values = append(c.values, value(r))
		c.counts = append(c.counts, float64(r.IntN(3)))
	}
	return c
}

func (c *column) pass(visit func(values, counts []float64)) error {
	c.passes++
	for start := 0; start < len(c.values); start += c.batch {
		end := min(start+c.batch, len(c.values))
		visit(c.values[start:end], c.counts[start:end])
	}
	return nil
}

func (c *column) sample(t *testing.T) *Sample {
	t.Helper()
	s, err := New(c.pass)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (c *column) sortedRows() []float64 {
	var rows []float64
	for i, x := range c.values {
		if !math.IsNaN(x) {
			rows = append(rows, slices.Repeat([]float64{x}, int(c.counts[i]))...)
		}
	}
	slices.Sort(rows)
	return rows
}

func TestQuantilesAreThoseOfTheSortedRows(t *testing.T) {
	for name, c := range map[string]struct {
		value      func(r *rand.Rand) float64
		mostPasses int
	}{
		"few values":  {func(r *rand.Rand) float64 { return float64(r.IntN(50) - 20) }, 1},
		"both signs":  {(*rand.Rand).NormFloat64, 2},
		"with NaNs":   {func(r *rand.Rand) float64 { return math.Log(r.NormFloat64() + 1) }, 2},
		"mostly zero": {func(r *rand.Rand) float64 { return max(0, r.NormFloat64()+0.8) }, 2},
		"crowded":     {func(r *rand.Rand) float64 { return -1e9 - r.Float64() }, 4},
	} {
		column := newColumn(150_000, c.value)
		rows := column.sortedRows()
		s := column.sample(t)
		probabilities := []float64{0.5, 0, 0.05, 1.0 / 3, 0.999, 1}
		got, err := s.Quantiles(probabilities...)
		if err != nil || s.Count != float64(len(rows)) || s.Min != rows[0] || s.Max != rows[len(rows)-1] {
			t.Fatalf("%s: %v rows from %v to %v: %v", name, s.Count, s.Min, s.Max, err)
		}
		for i, p := range probabilities {
			whole, share := math.Modf(p * float64(len(rows)-1))
			lower, upper := rows[int(whole)], rows[min(int(whole)+1, len(rows)-1)]
			if want := lower + share*(upper-lower); math.Abs(got[i]-want) > 1e-9*(upper-lower)+4e-16*math.Abs(want) {
				t.Errorf("%s: the %v quantile is %v, want %v", name, p, got[i], want)
			}
		}
		if column.passes > c.mostPasses {
			t.Errorf("%s took %d passes, want at most %d", name, column.passes, c.mostPasses)
		}
	}
}

func TestManyRanksInPartOfALongColumn(t *testing.T) {
	column := newColumn(150_000, (*rand.Rand).NormFloat64)
	rows := slices.DeleteFunc(column.sortedRows(), func(x float64) bool { return x < -2 || x > 1.5 })
	part, err := column.sample(t).Between(-2, 1.5)
	if err != nil {
		t.Fatal(err)
	}
	var ranks []float64
	for rank := 1; rank <= len(rows); rank += len(rows) / (3 * maxCells) {
		ranks = append(ranks, float64(rank))
	}
	ties, err := part.Ranked(ranks...)
	if err != nil || part.root.isExact() {
		t.Fatalf("the part was tallied whole, or: %v", err)
	}
	for i, tie := range ties {
		before, _ := slices.BinarySearch(rows, tie.Value)
		if tie.Value != rows[int(ranks[i])-1] || tie.Before != float64(before) {
			t.Errorf("rank %v is %+v, want %v after %d", ranks[i], tie, rows[int(ranks[i])-1], before)
		}
	}
}

func TestSumsAreExactInAnyOrder(t *testing.T) {
	column := newColumn(100_000, func(r *rand.Rand) float64 { return r.NormFloat64() * math.Pow10(r.IntN(30)) })
	for i, x := range column.values { // all cancel but the one added below
		column.values = append(column.values, -x, -x)
		column.counts[i] *= 3
		column.counts = append(column.counts, column.counts[i]/3, 2*column.counts[i]/3)
	}
	column.values = append(column.values, 0.125)
	column.counts = append(column.counts, 3)
	for range 2 {
		sums, err := column.sample(t).Sums(func(x float64) float64 { return x })
		if err != nil || sums[0] != 0.375 {
			t.Errorf("the sum is %v: %v", sums, err)
		}
		slices.Reverse(column.values)
		slices.Reverse(column.counts)
		column.batch = 777
	}
}

func TestNoRowsAndFailedPasses(t *testing.T) {
	empty := newColumn(10, func(*rand.Rand) float64 { return math.NaN() }).sample(t)
	if got, err := empty.Quantiles(0.5); empty.Count != 0 || err != nil || !math.IsNaN(got[0]) {
		t.Errorf("no rows have the median %v: %v", got, err)
	}

	column, gone := newColumn(150_000, (*rand.Rand).Float64), errors.New("gone")
	s, _ := New(func(visit func(values, counts []float64)) error {
		if column.passes > 0 {
			return gone
		}
		return column.pass(visit)
	})
	if _, err := s.Quantiles(0.5); !errors.Is(err, gone) {
		t.Errorf("a failed pass gave %v", err)
	}
}
