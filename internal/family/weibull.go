package family

import (
	"github.com/bdfusion/bdf/internal/tape"
)

// Weibull names the proportional hazards model with H₀(t) = tᵏ.
const Weibull = "weibull"

var weibullDescriptor = Descriptor{
	Name:          Weibull,
	Links:         []string{"log"},
	buildSurvival: func([]float64) Survival { return weibull{} },

	PositiveTimes: true,

	PowerOfTime: true,
	Admissible:  func(extras []float64) bool { return extras[0] > 0 },

	StartExtra: func(int, int, float64) float64 { return 1 },

	WeakIntercept: logMeanRate,
	WeakExtra:     func(Summary, int) float64 { return 1 },
}

// weibull's extra predictor is k, and not the log_shape that is reported. log H = η + k·log t
// is then linear in θ, so a normal approximation is equally good in any unit of time.
// In log k the intercept would follow a curve, sharply so when time is age.
type weibull struct{ spell Spell }

func (weibull) Shape() (int, []string) { return 1, []string{"log_shape"} }

func (weibull) During(spell Spell) Survival { return weibull{spell} }

// at gives H(t) and log t. Both are 0 at time 0.
func (weibull) at(b *tape.Builder, predictors []tape.Value, t tape.Value) (cumulative, logTime tape.Value) {
	logTime = b.Log(b.Add(t, b.Equal(t, tape.Zero)))
	baseline := b.Mul(b.Less(tape.Zero, t), b.Exp(b.Mul(predictors[1], logTime)))
	return b.Mul(b.Exp(predictors[0]), baseline), logTime
}

// change gives the rise over a spell in H(t)·g(log t).
func (f weibull) change(b *tape.Builder, predictors []tape.Value, spell Spell, g func(logTime tape.Value) tape.Value) tape.Value {
	atExit, logExit := f.at(b, predictors, spell.Exit)
	atEntry, logEntry := f.at(b, predictors, spell.Entry)
	return b.Sub(b.Mul(atExit, g(logExit)), b.Mul(atEntry, g(logEntry)))
}

func (f weibull) CumulativeHazard(b *tape.Builder, predictors []tape.Value, spell Spell) tape.Value {
	return f.change(b, predictors, spell, func(tape.Value) tape.Value { return tape.One })
}

func (f weibull) Hazard(b *tape.Builder, predictors []tape.Value, t float64) tape.Value {
	shape := predictors[1]
	baseline := b.Mul(shape, b.Exp(b.Mul(b.Sub(shape, tape.One), b.Log(b.Const(t)))))
	return b.Mul(b.Exp(predictors[0]), baseline)
}

// slope is the derivative of the cumulative hazard in k.
func (f weibull) slope(b *tape.Builder, predictors []tape.Value) tape.Value {
	return f.change(b, predictors, f.spell, func(logTime tape.Value) tape.Value { return logTime })
}

func (f weibull) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	shape := predictors[1]
	_, logExit := f.at(b, predictors, f.spell.Exit)
	logBaseline := b.Add(b.Log(shape), b.Mul(b.Sub(shape, tape.One), logExit))
	expected := f.CumulativeHazard(b, predictors, f.spell)
	log := b.Sub(b.Mul(y, b.Add(logBaseline, predictors[0])), expected)
	shapeScore := b.Sub(b.Mul(y, b.Add(b.Div(tape.One, shape), logExit)), f.slope(b, predictors))
	return logDensity(log, b.Sub(y, expected), shapeScore)
}

// Information is ∫ ∇log h ∇log hᵀ dH over the spell, which is never indefinite. Its
// sum over rows is the observed information at the maximum, as survreg reports.
func (f weibull) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	inverse := b.Div(tape.One, predictors[1])
	own := f.change(b, predictors, f.spell, func(logTime tape.Value) tape.Value {
		return b.Add(b.Mul(logTime, logTime), b.Mul(inverse, inverse))
	})
	return [][]tape.Value{{f.CumulativeHazard(b, predictors, f.spell)}, {f.slope(b, predictors), own}}
}
