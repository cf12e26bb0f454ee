package gformula

import (
	"math"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/tape"
)

func streamIndex(name string) int { return int(random.Seed(0).For(name) >> 1) }

func (c *compiler) uniform(stream string) tape.Value {
	index := streamIndex(stream)
	return c.Random("uniform "+stream, 1, func(at tape.Position, out, _ [][]float64) {
		at.Key.At(index).Uniforms(out[0], at.Start)
	})[0]
}

func (c *compiler) multinomial(stream string, people tape.Value, probabilities []tape.Value) []tape.Value {
	index := streamIndex(stream)
	return c.Random("multinomial "+stream, len(probabilities), func(at tape.Position, out, in [][]float64) {
		key := at.Key.At(index)
		counts := make([]float64, len(out))
		for i, n := range in[0] {
			var total float64
			for k := range counts {
				counts[k] = in[1+k][i]
				total += counts[k]
			}
			s := key.At(at.Start + i).Stream()
			s.Multinomial(counts, n, counts)
			if math.IsNaN(total) {
				counts[0] = total // so that an invalid probability shows in the mean
			}
			for k, count := range counts {
				out[k][i] = count
			}
		}
	}, append([]tape.Value{people}, probabilities...)...)
}

// bayesianBootstrap draws Gamma(shape) for each pattern. These are Dirichlet
// weights but for their normalisation, which waits until the shards have been added.
func (c *compiler) bayesianBootstrap(dirichletShape tape.Value) tape.Value {
	index := streamIndex("gamma")
	return c.Random("bootstrap", 1, func(at tape.Position, out, in [][]float64) {
		key := at.Key.At(index)
		weights := out[0]
		logUniforms := in[1]
		for i, shape := range in[0] {
			switch shape {
			case 1:
				weights[i] = -logUniforms[i]
			case 0:
				weights[i] = 0
			default:
				s := key.At(at.Start + i).Stream()
				weights[i] = s.Gamma(shape)
			}
		}
	}, dirichletShape, c.Log(c.uniform("bootstrap")))[0]
}
