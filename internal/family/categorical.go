package family

import "github.com/bdfusion/bdf/internal/tape"

// Categorical names the model of unordered levels.
const Categorical = "categorical"

var categoricalDescriptor = Descriptor{
	Name:  Categorical,
	Links: []string{"logit"},
	build: func(_ string, levels []string) Family { return categorical{len(levels)} },

	HasLevels:        true,
	EquationPerLevel: true,

	Firth: true,

	WeakIntercept: cancelOffset,
}

// categorical is the baseline-category logit: a predictor for each level but the first.
type categorical struct{ levels int }

func (f categorical) Shape() (int, []string) { return f.levels - 1, nil }

// softmax shifts the predictors by the largest, so that nothing overflows.
func softmax(b *tape.Builder, predictors []tape.Value) (probabilities []tape.Value, shift, inverseSum tape.Value) {
	shift = b.Max(tape.Zero, predictors...)
	for _, eta := range append([]tape.Value{tape.Zero}, predictors...) {
		probabilities = append(probabilities, b.ScaledExp(tape.One, eta, shift))
	}
	inverseSum = b.Div(tape.One, b.Add(probabilities...))
	for k, e := range probabilities {
		probabilities[k] = b.Mul(e, inverseSum)
	}
	return probabilities, shift, inverseSum
}

func (f categorical) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	p, shift, inverseSum := softmax(b, predictors)
	is := indicators(b, y, f.levels)
	d := Density{Factor: inverseSum}
	for k, eta := range predictors {
		d.Log = b.Add(d.Log, b.Mul(is[k+1], eta))
		d.Scores = append(d.Scores, b.Sub(is[k+1], p[k+1]))
	}
	d.Log = b.Sub(d.Log, shift)
	return d
}

func (f categorical) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	p := f.Probabilities(b, predictors)[1:]
	information := make([][]tape.Value, len(p))
	for j := range p {
		for k := range j {
			information[j] = append(information[j], b.Neg(b.Mul(p[j], p[k])))
		}
		information[j] = append(information[j], b.Mul(p[j], b.Sub(tape.One, p[j])))
	}
	return information
}

func (categorical) Probabilities(b *tape.Builder, predictors []tape.Value) []tape.Value {
	p, _, _ := softmax(b, predictors)
	return p
}
