package likelihood

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// The benchmarks pass over a million rows on one core, so they come from memory
// and not from cache. ns/row is for one gradient.
const (
	wideRows   = 1 << 20
	covariates = "z1 + z2 + z3 + z4 + z5 + z6 + z7 + z8"
)

func logistic(formula string) model.Regression {
	return model.Regression{Formula: formula, Family: "binomial", Link: "logit"}
}

var (
	wideConfounder = logistic("u ~ " + covariates + " + a")
	wideMediator   = logistic("m ~ " + covariates + " + a + u")
)

// wideShards have the wide design's columns, and then a time from 0 to 10.
func wideShards(b *testing.B) (shards []*frame.Frame) {
	const shardRows = 1 << 14
	stream := random.Seed(3).Stream()
	for i := range wideRows / shardRows {
		shard := simulate.Wide().Frame(b.Context(), random.Seed(1).At(i), shardRows, false)
		times := make([]float64, shard.Len())
		for k := range times {
			times[k] = 10 * stream.Uniform()
		}
		shard.Columns = append(shard.Columns, times)
		shards = append(shards, shard)
	}
	return shards
}

func timeGradient(b *testing.B, shards []*frame.Frame, k *vec.Kernels, chains int, models ...model.Regression) {
	binary := []string{"0", "1"}
	spec := model.Spec{Models: models}
	for _, c := range simulate.Wide().Shown(false) {
		spec.Variables = append(spec.Variables, model.Variable{Name: c.Name, Levels: map[string][]string{"m": binary, "y": binary}[c.Name]})
	}
	spec.Variables = append(spec.Variables, model.Variable{Name: "time"})
	if len(models) > 1 {
		spec.Variables = append(spec.Variables, model.Variable{Name: "u", Levels: binary, Unmeasured: true})
	}
	s, err := model.Compile(spec)
	if err != nil {
		b.Fatal(err)
	}
	timeSystem(b, s, shards, k, chains)
}

func timeSystem(b *testing.B, s *model.System, shards []*frame.Frame, k *vec.Kernels, chains int) {
	l, err := Compile(s, 0, k)
	if err != nil {
		b.Fatal(err)
	}
	var divided []Rows
	for _, shard := range shards {
		divided = append(divided, mustDivide(s, shard))
	}
	draws, stream := make([]tape.Draw, chains), random.Seed(2).Stream()
	for d := range draws {
		for range s.Parameters {
			draws[d].Theta = append(draws[d].Theta, 0.2*stream.Normal())
		}
	}
	out := make([]float64, chains*(len(s.Parameters)+1))
	for b.Loop() {
		for _, shard := range divided {
			if err := l.Evaluate(shard, draws, out); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*wideRows*chains), "ns/row")
}

func BenchmarkWideGradient(b *testing.B) {
	shards := wideShards(b)
	for _, k := range vec.Available() {
		for _, chains := range []int{1, 4} {
			b.Run(fmt.Sprintf("%s/chains=%d", k.Name, chains), func(b *testing.B) {
				timeGradient(b, shards, k, chains, wideConfounder, wideMediator, logistic("y ~ "+covariates+" + a * m + u"))
			})
		}
	}
}

// BenchmarkSurvivalGradient sets a piecewise outcome with ten intervals beside a binomial one.
func BenchmarkSurvivalGradient(b *testing.B) {
	shards := wideShards(b)
	for _, design := range []struct {
		name, terms string
		earlier     []model.Regression
	}{
		{"mediation", " + a * m + u", []model.Regression{wideConfounder, wideMediator}},
		{"confounding", " + a + u", []model.Regression{wideConfounder}},
		{"alone", " + a", nil},
	} {
		terms := " ~ " + covariates + design.terms
		piecewise := model.Regression{Formula: "Surv(time, y)" + terms, Family: "piecewise", Link: "log", Breaks: model.Indexes(10)[1:]}
		for _, chains := range []int{1, 4} {
			for _, outcome := range []model.Regression{logistic("y" + terms), piecewise} {
				b.Run(fmt.Sprintf("%s/chains=%d/%s", design.name, chains, outcome.Family), func(b *testing.B) {
					timeGradient(b, shards, vec.Available()[0], chains, append(slices.Clone(design.earlier), outcome)...)
				})
			}
		}
	}
}

// BenchmarkGapGradient empties a tenth of each of a covariate, the exposure and the mediator.
func BenchmarkGapGradient(b *testing.B) {
	for _, levels := range []int{2, 4} {
		for _, chains := range []int{1, 4} {
			for _, share := range []float64{0, 0.1} {
				b.Run(fmt.Sprintf("levels=%d/chains=%d/missing=%v", levels, chains, share), func(b *testing.B) {
					s, shards := gappyTable(b, levels, share)
					timeSystem(b, s, shards, vec.Available()[0], chains)
				})
			}
		}
	}
}

// gappyTable is the wide design with one more covariate, x, of some levels.
func gappyTable(b *testing.B, levels int, share float64) (*model.System, []*frame.Frame) {
	x := model.Regression{Formula: "x ~ " + covariates, Family: "categorical", Link: "logit"}
	if levels == 2 {
		x = logistic(x.Formula)
	}
	spec := model.Spec{Incomplete: true, Models: []model.Regression{
		x, logistic("a ~ " + covariates + " + x"), logistic(wideConfounder.Formula + " + x"),
		logistic(wideMediator.Formula + " + x"), logistic("y ~ " + covariates + " + x + a * m + u"),
	}}
	binary := []string{"0", "1"}
	for _, c := range simulate.Wide().Shown(false) {
		spec.Variables = append(spec.Variables, model.Variable{Name: c.Name, Levels: map[string][]string{"a": binary, "m": binary, "y": binary}[c.Name]})
	}
	spec.Variables = append(spec.Variables,
		model.Variable{Name: "x", Levels: []string{"0", "1", "2", "3"}[:levels], Factor: true}, model.Variable{Name: "u", Levels: binary, Unmeasured: true})
	s, err := model.Compile(spec)
	if err != nil {
		b.Fatal(err)
	}
	shards, r := wideShards(b), rand.New(rand.NewPCG(1, 1))
	for k, shard := range shards {
		for i := range shard.Len() {
			shard.Columns[s.Variable("x")][i] = float64(r.IntN(levels)) // in place of the time
		}
		s = oracle.WithRandomGaps(s, shard, r, share, "x", "a", "m")
		shards[k] = Arrange(shard, s.Groups(shard))
	}
	return s, shards
}
