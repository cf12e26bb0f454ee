package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

func TestCompetingCausesAndVaryingCoefficients(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 5))
	for _, models := range [][]string{
		{"y ~ z + a + f | piecewise log a f"},
		{"u ~ z | binomial", "y ~ z + a * u | piecewise log u a:u", "yy ~ a + u | weibull"},
		{"u ~ z | ordinal", "m ~ a + u | binomial", "y ~ m + u + offset(log(t)) | piecewise", "yy ~ a + u | piecewise log a"},
		{"u ~ z | gaussian", "y ~ z + u | piecewise log u", "yy ~ 1 | piecewise"},
	} {
		c := newTrial(r, 30, models...)
		c.nodes, c.steps = 96, 300
		c.check(t)
	}
}

// The random rows have gaps, and values after an event, in every pattern.
func TestRowsEndAtAnAbsorbingEventOrAGap(t *testing.T) {
	r := rand.New(rand.NewPCG(6, 6))
	const event = " | binomial logit absorbing"
	for _, law := range oracle.Laws() {
		if s := oracle.Build("l ~ z | " + law); s.Models[0].Survival == nil {
			newTrial(r, 60, "u ~ z | binomial", "y ~ a + u"+event, "l ~ z + u | "+law, "yy ~ l + u"+event, "w ~ l | poisson").check(t)
		}
	}
	for _, later := range []string{"categorical", "gaussian"} {
		c := newTrial(r, 60, "y ~ a | binomial cloglog absorbing", "l ~ a | binomial", "u ~ l + z | "+later, "yy ~ l * u"+event)
		c.nodes, c.steps = 64, 200
		c.check(t)
	}
}

func TestExpectedAveragesOverThePosteriorOfU(t *testing.T) {
	c := newTrial(rand.New(rand.NewPCG(7, 7)), 50, "u ~ z | binomial", "m ~ u | binomial", "y ~ a + u | weibull")
	u := c.system.Variable("u")
	e, err := CompileExpected(c.system, 0, vec.Available()[0], func(_ *tape.Builder, values model.Values) []tape.Value {
		return []tape.Value{values[u], tape.One}
	})
	if err != nil {
		t.Fatal(err)
	}
	want := []float64{0, c.rows.Total()}
	o := oracle.Oracle{System: c.system, Theta: c.theta}
	for i, p := range oracle.People(c.system, c.rows) {
		joint := 1.0
		for _, m := range c.system.Models {
			joint *= o.Density(m, p.With("u", 1))
		}
		want[0] += c.rows.Counts[i] * joint / o.Likelihood(p, 0)
	}
	if got := e.Sum(c.rows, c.theta); !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-10 }) {
		t.Errorf("got %v, and Bayes' rule gives %v", got, want)
	}
}
