package compute

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/random"
)

func TestASampleIsUnbiasedAndKeepsWhatIsRare(t *testing.T) {
	const patterns, thinning, samples, rareLevel, heavy = 4000, 20, 500, 7, 1234
	rows, stream := frame.New(2, patterns), random.Seed(1).Stream()
	for i := range patterns {
		rows.Columns[0][i], rows.Columns[1][i], rows.Counts[i] = stream.Uniform()+float64(i)/patterns, float64(i%2), float64(1+i%3)
	}
	rows.Columns[1][100], rows.Columns[1][200], rows.Counts[300] = rareLevel, math.NaN(), heavy

	var totals, sizes []float64
	for k := range samples {
		sample := thin(rows, thinning, random.Seed(2).At(k))
		if !slices.Contains(sample.Columns[1], rareLevel) || !floats.HasNaN(sample.Columns[1]) || !slices.Contains(sample.Counts, heavy) {
			t.Fatal("a sample lacks the rare level, the gap or the large count")
		}
		totals = append(totals, floats.Dot(sample.Counts, sample.Columns[0]))
		sizes = append(sizes, float64(sample.Len()))
	}
	mean, sd := stat.MeanStdDev(totals, nil)
	if want := floats.Dot(rows.Counts, rows.Columns[0]); !(math.Abs(mean-want) <= 4*sd/math.Sqrt(samples)) {
		t.Errorf("the samples' totals average %v, and the table's is %v", mean, want)
	}
	if size := stat.Mean(sizes, nil); size > 2.1*patterns/thinning { // a pattern has two rows on average
		t.Errorf("a sample has %v patterns", size)
	}
}
