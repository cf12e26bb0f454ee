package likelihood

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/vec"
)

// withLevelsOfF is oracle.Build with more levels of f, which are stored with gaps between them if step is above 1.
func withLevelsOfF(t testing.TB, levels, step int, models ...string) *model.System {
	t.Helper()
	spec := oracle.Build(models...).Spec
	spec.Variables[2].Levels = nil
	for k := range levels {
		spec.Variables[2].Levels = append(spec.Variables[2].Levels, fmt.Sprint(k*step))
	}
	s, err := model.Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAFactorsScoresTakeOneColumn(t *testing.T) {
	const levels = 14
	r := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		models []string
		gaps   []string
		sparse int
	}{
		{models: []string{"u ~ z + f | binomial", "a ~ f + u | binomial", "y ~ a * f + u | gaussian"}, sparse: 4},
		{models: []string{"u ~ f | gaussian", "y ~ a + f + u | categorical"}, sparse: 3},
		{models: []string{"u ~ z | binomial", "y ~ f * u | poisson"}, sparse: 2},
		{models: []string{"d ~ f | binomial logit absorbing", "y ~ z * f | binomial logit absorbing"}, sparse: 3},
		{models: []string{"y ~ a + f | piecewise"}, sparse: 1},
		{models: []string{"m ~ f | binomial", "y ~ m + f | binomial"}, gaps: []string{"m", "y"}, sparse: 2},
	} {
		name := strings.Join(c.models, "; ")
		s := withLevelsOfF(t, levels, 1+r.IntN(2), c.models...)
		rows, theta := oracle.RandomRows(s, r, sandwich.Block+40), oracle.RandomTheta(s, r)
		if c.gaps != nil {
			s = oracle.WithRandomGaps(s, rows, r, 0.2, c.gaps...)
		}
		scores, err := CompileScores(s, 4, vec.Available()[0])
		if err != nil {
			t.Fatal(err)
		}
		sparse := 0
		scores.Scan(rows, theta, func(_ *frame.Frame, block sandwich.Scores) { sparse = max(sparse, len(block.Sparse)) })
		if sparse != c.sparse {
			t.Errorf("%s: there are %d sparse columns, and not %d", name, sparse, c.sparse)
		}

		evaluate, columns := evaluator(t, s, 4, vec.Available()[0]), scores.Columns(rows, theta)
		want := mat.NewSymDense(len(theta), nil)
		for i, count := range rows.Counts {
			gradient, own := evaluate(rows.Slice(i, i+1), theta)[:len(theta)], make([]float64, len(theta))
			for j, column := range columns {
				own[j] = count * column[i]
			}
			if !floats.EqualApprox(own, gradient, 1e-11) {
				t.Fatalf("%s: row %d has the scores %v, and alone the gradient %v", name, i, own, gradient)
			}
			want.SymRankOne(want, 1/count, mat.NewVecDense(len(theta), gradient))
		}
		if !mat.EqualApprox(scores.Meat(rows, theta), want, 1e-10) {
			t.Errorf("%s: the meat is not the sum of the rows' squared gradients", name)
		}
	}
}

func BenchmarkMeat(b *testing.B) {
	for _, levels := range []int{20, 200} {
		b.Run(fmt.Sprint(levels, " levels"), func(b *testing.B) {
			r := rand.New(rand.NewPCG(1, 1))
			s := withLevelsOfF(b, levels, 1, "u ~ z + t + f | binomial", "a ~ z + t + f + u | binomial", "y ~ a + z + t + f + u | binomial")
			rows, theta := oracle.RandomRows(s, r, 1<<14), oracle.RandomTheta(s, r)
			scores, err := CompileScores(s, 0, vec.Available()[0])
			if err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				scores.AddTo(sandwich.NewMeat(len(theta), nil), rows, theta)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows.Len()), "ns/row")
		})
	}
}
