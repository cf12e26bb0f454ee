package estimand

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/oracle"
)

// checkBothMethods takes the truths for one row.
func (s subject) checkBothMethods(t *testing.T, p *Plan, row *frame.Frame, truths map[string]float64) {
	t.Helper()
	s.checkExact(t, p, row, truths, 1e-11)
	for _, people := range []float64{3, 500} { // by person, and by counts
		row.Counts[0] = people
		for name, values := range s.run(t, p, gformula.Simulation, int(1e5/people), row) {
			s.checkMean(t, name, values, truths[name])
		}
	}
}

func TestRulesThatReadTheirNaturalValues(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 1))
	s := newSubject(r, "u ~ z | binomial", "l ~ a + u | binomial", "b ~ l + a + u | binomial", "y ~ a + b * u + l | binomial")
	floats.Scale(3, s.Theta)
	row := oracle.RandomRows(s.System, r, 1)
	p, err := s.plan(`effects:
- {name: flip, type: ACE, regime: {a: 1 - a, b: 1 - b}, versus: natural}
- {name: nudge, type: ACE, regime: {b: {probability: 0.3 + 0.5 * b}}, versus: natural}`)
	if err != nil {
		t.Fatal(err)
	}
	person := oracle.People(s.System, row)[0]
	// under is the mean when b is then 1 by a chance that depends on its natural value.
	under := func(a float64, chance func(b float64) float64) float64 {
		return s.Under(person, oracle.Person{"a": a}, 3, 0, func(q oracle.Person) float64 {
			return chance(q["b"])*s.Mean(s.outcome(), q.With("b", 1)) + (1-chance(q["b"]))*s.Mean(s.outcome(), q.With("b", 0))
		})
	}
	natural := under(person["a"], func(b float64) float64 { return b })
	s.checkBothMethods(t, p, row, map[string]float64{
		"flip":  under(1-person["a"], func(b float64) float64 { return 1 - b }) - natural,
		"nudge": under(person["a"], func(b float64) float64 { return 0.3 + 0.5*b }) - natural,
	})
}

// The natural exposure of the treated is treatment, and not a fresh draw from its model.
func TestTheNaturalCourseOfTheTreated(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 2))
	s := newSubject(r, "u ~ z | binomial", "e ~ z + u | binomial", "m ~ e + u | binomial", "y ~ z + e * u + m | binomial")
	row := oracle.RandomRows(s.System, r, 1)
	row.Columns[s.Variable("e")][0] = 1
	const question = "exposure: e\neffects:\n- {name: stop, type: ACE, among: treated, regime: natural, versus: {e: 0}}\n"
	p, err := s.plan(question + "- {name: flip, type: ACE, among: treated, regime: {e: 1}, versus: {e: 1 - e}}")
	if err != nil {
		t.Fatal(err)
	}
	total, _ := s.amongTruths(oracle.People(s.System, row)[0])
	s.checkBothMethods(t, p, row, map[string]float64{"stop": total, "flip": total})

	_, err = s.plan(question + "- {type: ACE, among: treated, regime: {z: 0}, versus: natural}")
	if err == nil || !strings.Contains(err.Error(), "changes z, which helps to decide who is treated") {
		t.Errorf("setting a cause of the exposure gives %v", err)
	}
}

func TestCountsAndMeasurementsOnAGrid(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 3))
	for _, law := range []string{"poisson", "negative_binomial", "gamma", "gaussian"} {
		s := newSubject(r, "m ~ a + z | "+law, "y ~ a * m + z | binomial")
		s.steps = 400
		for i, parameter := range s.Parameters {
			if parameter.Term == "log_shape" { // the oracle's range in the logarithm needs a light left tail
				s.Theta[i] = math.Log(3)
			}
		}
		row := oracle.RandomRows(s.System, r, 1)
		p, err := s.plan(mediation + "[TE, rNDE, rNIE]")
		if err != nil {
			t.Fatal(err)
		}
		for i := range p.Query.Means {
			p.Query.Means[i].Grid, p.Query.Means[i].Dealt = 128, true
		}
		truths := s.truths(oracle.People(s.System, row)[0], 0, "m")
		s.checkExact(t, p, row, truths, 1e-8)
		row.Counts[0] = 1e9
		for name, values := range s.run(t, p, gformula.Simulation, 200, row) {
			s.checkMean(t, law+" "+name, values, truths[name])
		}
	}
}

func TestAGridThatIsTooShortGivesNoNumber(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 4))
	s := newSubject(r, "m ~ a | poisson", "y ~ a + m | binomial")
	s.Theta[0] = math.Log(500)
	p, err := s.plan(mediation + "[TE]")
	if err != nil {
		t.Fatal(err)
	}
	for i := range p.Query.Means {
		p.Query.Means[i].Grid = 64
	}
	if got := s.run(t, p, gformula.ClosedForm, 1, oracle.RandomRows(s.System, r, 1))["TE"][0]; !math.IsNaN(got) {
		t.Errorf("the effect is %v", got)
	}
}
