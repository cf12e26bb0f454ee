package simulate

import (
	"fmt"
	"math"
	"strings"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Scenario is one cell of the simulation study in Comment, Coull, Zigler and
// Valeri, "Bayesian data fusion for unmeasured confounding".
type Scenario struct {
	// Interaction puts a:m in the outcome's model, and ExposureInduced puts a in U's.
	Interaction, ExposureInduced bool
	// Confounding is the log odds ratio of U in the mediator's and the outcome's models.
	Confounding float64
}

// The log odds of u, m and y. z is the covariates' part.
func (c Scenario) confounder(a float64) float64 { return -0.4 + 1.5*a*indicator(c.ExposureInduced) }

func (c Scenario) mediator(z, a, u float64) float64 { return -1.5 + z + 0.7*a + c.Confounding*u }

func (c Scenario) outcome(z, a, u, m float64) float64 {
	return -2 + z + a + 0.8*m + a*m*indicator(c.Interaction) + c.Confounding*u
}

// downstream draws a, u, m and y, given the covariates' part in the exposure's
// predictor and in the mediator's and outcome's.
func (c Scenario) downstream(s *random.Stream, toExposure, z float64, row []float64) {
	a := flip(s, -0.2+toExposure)
	u := flip(s, c.confounder(a))
	m := flip(s, c.mediator(z, a, u))
	y := flip(s, c.outcome(z, a, u, m))
	row[0], row[1], row[2], row[3] = a, u, m, y
}

// DirectEffect is the true rNDE in the Paper design.
func (c Scenario) DirectEffect() (effect float64) {
	over := func(logOdds float64, f func(x float64) float64) float64 {
		return vec.Expit(logOdds)*f(1) + vec.Expit(-logOdds)*f(0)
	}
	for _, z := range []float64{0, 0.2, 0.3, 0.5} { // 0.3·z1 + 0.2·z2, each with probability ¼
		mean := func(a, m float64) float64 {
			return over(c.confounder(a), func(u float64) float64 { return vec.Expit(c.outcome(z, a, u, m)) })
		}
		effect += over(c.confounder(0), func(u float64) float64 {
			return over(c.mediator(z, 0, u), func(m float64) float64 { return mean(1, m) - mean(0, m) })
		}) / 4
	}
	return effect
}

func (c Scenario) design(name string, covariates []string) Design {
	d := Design{Name: name, Rows: 10_000, ExternalRows: 1000}
	for _, z := range covariates {
		d.Columns = append(d.Columns, Column{Name: z})
	}
	d.Columns = append(d.Columns, Column{Name: "a"}, Column{Name: "u", Unmeasured: true}, Column{Name: "m"}, Column{Name: "y"})
	induced, joined := "", "+"
	if c.ExposureInduced {
		induced = " + a"
	}
	if c.Interaction {
		joined = "*"
	}
	d.Analysis = fmt.Sprintf(`models:
  - {formula: u ~ %[1]s%[2]s, family: binomial, unmeasured: true}
  - {formula: m ~ %[1]s + a + u, family: binomial}
  - {formula: y ~ %[1]s + a %[3]s m + u, family: binomial}
priors:
  - external: external.csv
exposure: a
mediator: m
outcome: y
effects: [rNDE, rNIE]
`, strings.Join(covariates, " + "), induced, joined)
	return d
}

// Paper is the design in the paper's appendix.
func Paper(c Scenario) Design {
	d := c.design("paper", []string{"z1", "z2"})
	d.Person = func(s *random.Stream, row []float64) {
		z1, z2 := flip(s, 0), flip(s, 0)
		row[0], row[1] = z1, z2
		c.downstream(s, 0.5*z1+0.7*z2, 0.3*z1+0.2*z2, row[2:])
	}
	return d
}

// Wide is Paper with eight standard normal covariates, so that rows are distinct.
func Wide() Design {
	c := Scenario{Interaction: true, ExposureInduced: true, Confounding: 1.5}
	toExposure := []float64{0.25, 0.35, -0.2, 0.1, 0, -0.1, 0.15, 0.05}
	toResponses := []float64{0.15, 0.1, 0.2, -0.15, 0.1, 0.05, -0.1, 0}
	d := c.design("wide", []string{"z1", "z2", "z3", "z4", "z5", "z6", "z7", "z8"})
	d.Rows = 100_000
	d.Person = func(s *random.Stream, row []float64) {
		exposure, responses := 0.6, 0.25 // the means of Paper's terms
		for k := range toExposure {
			row[k] = math.Round(s.Normal()*1e4) / 1e4
			exposure += toExposure[k] * row[k]
			responses += toResponses[k] * row[k]
		}
		c.downstream(s, exposure, responses, row[len(toExposure):])
	}
	return d
}
