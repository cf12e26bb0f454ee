package family

import (
	"fmt"
	"math"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// logLink is what the families with a log link share.
type logLink struct{}

func (logLink) Mean(b *tape.Builder, predictors []tape.Value) tape.Value { return b.Exp(predictors[0]) }

// logMeanRate is the intercept under a log link that reproduces the mean response, given the offsets.
func logMeanRate(s Summary) float64 { return vec.Log(s.Mean * s.Weight / s.Exposure) }

// sampler draws one response, given the exponentials of the first and last predictors.
type sampler func(s random.Stream, mean, extra float64) float64

// drawWith runs a sampler that needs many variates, on a stream seeded by the
// row's uniform variate.
func drawWith(b *tape.Builder, name string, predictors []tape.Value, uniform tape.Value, sample sampler) tape.Value {
	return b.Call(name, 1, func(_ tape.Position, out, in [][]float64) {
		for i, u := range in[0] {
			out[0][i] = sample(random.Seed(math.Float64bits(u)).Stream(), in[1][i], in[2][i])
		}
	}, uniform, b.Exp(predictors[0]), b.Exp(predictors[len(predictors)-1]))[0]
}

// counts is what the families of counts share.
type counts struct{ logLink }

// logCount adds a half so that a count of zero has a logarithm.
func logCount(y float64) float64 { return vec.Log(y + 0.5) }

func (counts) Domain(y float64) string {
	if y < 0 || y != math.Floor(y) {
		return "a count: 0, 1, 2 and so on"
	}
	return ""
}

// explainExactFit is for a family whose variance can shrink to nothing.
func explainExactFit(response string, _ []string) error {
	return fmt.Errorf("its terms predict %s exactly, leaving no variance; remove the term that %s is computed from", response, response)
}
