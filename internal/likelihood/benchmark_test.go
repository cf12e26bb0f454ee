package likelihood

import (
	"fmt"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// BenchmarkWideGradient passes over a million rows on one core, so they come
// from memory and not from cache. ns/row is for one gradient.
func BenchmarkWideGradient(b *testing.B) {
	const rows, shardRows, z = 1 << 20, 1 << 14, "z1 + z2 + z3 + z4 + z5 + z6 + z7 + z8"
	design, binary := simulate.Wide(), []string{"0", "1"}
	spec := model.Spec{Models: []model.Regression{
		{Formula: "u ~ " + z + " + a", Family: "binomial", Link: "logit"},
		{Formula: "m ~ " + z + " + a + u", Family: "binomial", Link: "logit"},
		{Formula: "y ~ " + z + " + a * m + u", Family: "binomial", Link: "logit"},
	}}
	for _, c := range design.Shown(false) {
		spec.Variables = append(spec.Variables, model.Variable{Name: c.Name, Levels: map[string][]string{"m": binary, "y": binary}[c.Name]})
	}
	spec.Variables = append(spec.Variables, model.Variable{Name: "u", Levels: binary, Unmeasured: true})
	s, err := model.Compile(spec)
	if err != nil {
		b.Fatal(err)
	}
	var shards []*frame.Frame
	for i := range rows / shardRows {
		shards = append(shards, design.Frame(b.Context(), random.Seed(1).At(i), shardRows, false))
	}

	for _, k := range vec.Available() {
		for _, chains := range []int{1, 4} {
			b.Run(fmt.Sprintf("%s/chains=%d", k.Name, chains), func(b *testing.B) {
				l, err := Compile(s, 0, k)
				if err != nil {
					b.Fatal(err)
				}
				draws, stream := make([]tape.Draw, chains), random.Seed(2).Stream()
				for d := range draws {
					for range s.Parameters {
						draws[d].Theta = append(draws[d].Theta, 0.2*stream.Normal())
					}
				}
				out := make([]float64, chains*(len(s.Parameters)+1))
				for b.Loop() {
					for _, shard := range shards {
						if err := l.Evaluate(shard, draws, out); err != nil {
							b.Fatal(err)
						}
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows*chains), "ns/row")
			})
		}
	}
}
