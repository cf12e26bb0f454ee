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
	timeLikelihood(b, s, l, shards, chains)
}

func timeLikelihood(b *testing.B, s *model.System, l *Likelihood, shards []*frame.Frame, chains int) {
	var divided []Rows
	rows := 0
	for _, shard := range shards {
		rows += shard.Len()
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
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows*chains), "ns/row")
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

// BenchmarkClaims has 15 plain covariates and two factors in each of three models.
func BenchmarkClaims(b *testing.B) {
	for _, c := range []struct{ regions, nodes int }{{20, 0}, {200, 0}, {20, 8}} {
		s, shards := claims(b, c.regions, c.nodes > 0)
		gradient, _ := Compile(s, c.nodes, vec.Available()[0])
		value, _ := CompileValue(s, c.nodes, vec.Available()[0])
		name := fmt.Sprintf("regions=%d/nodes=%d/", c.regions, c.nodes)
		b.Run(name+"gradient/4", func(b *testing.B) { timeLikelihood(b, s, gradient, shards, 4) })
		b.Run(name+"gradient/32", func(b *testing.B) { timeLikelihood(b, s, gradient, shards, 32) })
		b.Run(name+"value/100", func(b *testing.B) { timeLikelihood(b, s, value, shards, 100) })
	}
}

func claims(b *testing.B, regions int, continuous bool) (*model.System, []*frame.Frame) {
	labels := func(n int) (levels []string) {
		for k := range n {
			levels = append(levels, fmt.Sprint(k))
		}
		return levels
	}
	spec := model.Spec{}
	terms := "log(x0)"
	for k := range 15 {
		spec.Variables = append(spec.Variables, model.Variable{Name: fmt.Sprint("x", k)})
		if k > 0 {
			terms += fmt.Sprint(" + x", k)
		}
	}
	terms += " + region + year"
	spec.Variables = append(spec.Variables,
		model.Variable{Name: "region", Levels: labels(regions), Factor: true}, model.Variable{Name: "year", Levels: labels(8), Factor: true},
		model.Variable{Name: "a", Levels: labels(2)}, model.Variable{Name: "y", Levels: labels(2)}, model.Variable{Name: "u", Levels: labels(2), Unmeasured: true})
	spec.Models = []model.Regression{logistic("u ~ " + terms), logistic("a ~ " + terms + " + u"), logistic("y ~ a + " + terms + " + u")}
	if continuous {
		spec.Variables[len(spec.Variables)-1].Levels = nil
		spec.Models[0].Family, spec.Models[0].Link = "gaussian", "identity"
	}
	s, err := model.Compile(spec)
	if err != nil {
		b.Fatal(err)
	}
	var shards []*frame.Frame
	stream := random.Seed(4).Stream()
	for range 8 {
		shard := frame.New(s.Measured, 1<<14)
		for v, column := range shard.Columns {
			for i := range column {
				column[i] = stream.Uniform()
				if levels := s.Variables[v].Levels; levels != nil {
					column[i] = float64(int(column[i] * float64(len(levels))))
				}
				shard.Counts[i] = 1
			}
		}
		shards = append(shards, shard.Pick(OrderByLevel(s, shard)))
	}
	return s, shards
}
