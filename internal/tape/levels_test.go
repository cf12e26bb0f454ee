package tape

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// factorTerms has a factor in column 0, the same times column 1, and its product with a level of column 2.
func factorTerms(b *Builder, levels []float64) (terms []Term) {
	for _, times := range []Value{One, b.Input(1), b.Equal(b.Input(2), One)} {
		for _, level := range levels {
			terms = append(terms, Term{Index: len(terms), Column: b.Mul(times, b.Equal(b.Input(0), b.Const(level)))})
		}
	}
	return terms
}

// The gradient of Σ w·η²/2 needs both a look-up and a tally. A last output has a constant column.
func squaredPredictor(b *Builder, terms []Term) {
	b.Accumulate(b.Mul(b.Weight(), b.Linear(b.Input(1), terms)), append(terms, Term{Index: len(terms), Column: b.Const(2)})...)
}

func TestAFactorAsAnIndexMatchesItsColumns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		count, spacing := rapid.IntRange(ManyLevels, 40).Draw(t, "levels"), rapid.SampledFrom([]float64{1, -0.5, 1e9}).Draw(t, "spacing")
		longestRun, n := rapid.SampledFrom([]int{1, 40, 300}).Draw(t, "run"), rapid.IntRange(1, 700).Draw(t, "rows")
		stream := random.Seed(rapid.Uint64().Draw(t, "seed")).Stream()
		var levels, theta []float64
		for k := range count {
			levels = append(levels, float64(k+1)*spacing)
			theta = append(theta, stream.Normal(), stream.Normal(), stream.Normal())
		}
		rows := Rows{Columns: make([][]float64, 3)}
		want := make([]float64, len(theta)+1)
		for len(rows.Weights) < n {
			k := int(stream.Uniform()*float64(count+1)) - 1 // -1 is the reference level
			for range 1 + int(stream.Uniform()*float64(longestRun)) {
				x, other, w := stream.Normal(), math.Round(stream.Uniform()), stream.Uniform()
				for j, value := range []float64{float64(k+1) * spacing, x, other} {
					rows.Columns[j] = append(rows.Columns[j], value)
				}
				rows.Weights = append(rows.Weights, w)
				eta := x
				if k >= 0 {
					eta += theta[k] + x*theta[count+k] + other*theta[2*count+k]
					for j, times := range []float64{1, x, other} {
						want[j*count+k] += w * times * eta
					}
				}
				want[len(theta)] += 2 * w * eta
			}
		}

		b := NewBuilder()
		squaredPredictor(b, factorTerms(b, levels))
		var first []float64
		for _, k := range vec.Available() {
			for _, blockRows := range []int{vec.Stride, maxBlockRows} {
				p, got := b.Compile(k), make([]float64, len(want))
				p.blockRows = blockRows
				p.Sum(rows, []Draw{{Theta: theta}}, got)
				if first == nil {
					first = got
				}
				if !slices.Equal(got, first) {
					t.Fatalf("%s with blocks of %d gives other bits", k.Name, blockRows)
				}
			}
		}
		if !slices.EqualFunc(first, want, func(a, b float64) bool { return math.Abs(a-b) <= 1e-10*(1+math.Abs(b)) }) {
			t.Fatalf("got %v, want %v", first, want)
		}
	})
}

func TestAFactorsCostIgnoresItsLevels(t *testing.T) {
	cost := func(count int) int {
		levels := make([]float64, count)
		for k := range levels {
			levels[k] = float64(k)
		}
		b := NewBuilder()
		squaredPredictor(b, factorTerms(b, levels))
		p := b.Compile(vec.Plain())
		return p.Cost() + len(p.blockSteps)
	}
	few, many := cost(20), cost(200)
	if few != many {
		t.Errorf("20 levels cost %d, and 200 cost %d", few, many)
	}
}

func TestAnUndefinedLevelLeavesEveryLevelsSumUndefined(t *testing.T) {
	b := NewBuilder()
	terms := factorTerms(b, []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12})[:ManyLevels]
	b.Accumulate(b.Weight(), terms...)
	p := b.Compile(vec.Plain(), b.Linear(Zero, terms))
	rows, draw := Rows{Columns: [][]float64{{1, math.NaN()}}, Weights: []float64{1, 1}}, Draw{Theta: make([]float64, ManyLevels)}
	sums := make([]float64, ManyLevels)
	p.Sum(rows, []Draw{draw}, sums)
	predictor := p.Columns(rows, draw)[0]
	isNumber := func(x float64) bool { return !math.IsNaN(x) }
	if predictor[0] != 0 || isNumber(predictor[1]) || slices.ContainsFunc(sums, isNumber) {
		t.Errorf("the predictor is %v and the sums are %v", predictor, sums)
	}
}
