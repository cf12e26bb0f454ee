package estimand

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
)

func (s subject) mustPlan(t *testing.T, rest string) *Plan {
	t.Helper()
	p, err := s.plan(rest)
	if err != nil {
		t.Fatalf("%s: %v", s.name, err)
	}
	return p
}

func TestMeasuresOfATimeEqualNumericalIntegration(t *testing.T) {
	r := rand.New(rand.NewPCG(11, 11))
	for _, causes := range [][]string{
		{"y ~ z + a * m + u | weibull"},
		{"y ~ z + a + m + u | piecewise log a u"},
		{"yy ~ a + u | piecewise log a", "y ~ a + m | piecewise"},
		{"yy ~ a + m | weibull", "y ~ a + u | weibull"},
		{"yy ~ a + u | weibull", "y ~ m + u | piecewise log m"},
		{"yyy ~ m | weibull", "yy ~ a | piecewise", "y ~ u | weibull"}, // the exposure acts only on the other causes
	} {
		for _, measure := range []string{"risk", "survival", "rmst"} {
			t.Run(causes[0]+" "+measure, func(t *testing.T) {
				s := newSubject(r, append([]string{"u ~ z + a | binomial", "m ~ a + u | binomial"}, causes...)...)
				s.measure = measure
				row := oracle.RandomRows(s.System, r, 1)
				t.Parallel()
				p := oracle.People(s.System, row)[0]
				y1, y0, g10 := s.mean(p, oracle.Person{"a": 1}), s.mean(p, oracle.Person{"a": 0}), s.randomised(p, 1, 0, "m")
				truths := map[string]float64{"TE": y1 - y0, "RD": g10 - y0, "DR": y1 / g10}
				effects := mediation + "[{type: TE}, {type: RD}, {type: DR, scale: ratio}]"
				s.checkExact(t, s.mustPlan(t, effects), row, truths, 2e-6) // which is the oracle's error

				row.Counts[0] = 3
				s.checkMean(t, "RD", s.run(t, s.mustPlan(t, effects), gformula.Simulation, 400, row)["RD"], truths["RD"])
			})
		}
	}
}

// With one cause and no mixing, the marginal hazard ratio is the conditional one, at any size of hazard.
func TestTheHazardRatioOfOnePersonIsTheCoefficient(t *testing.T) {
	r := rand.New(rand.NewPCG(12, 12))
	for _, measure := range []string{"risk", "survival"} {
		for _, intercept := range map[string][]float64{"risk": {0, -12, -40}, "survival": {0, 4}}[measure] {
			s := newSubject(r, "y ~ z + a | weibull")
			s.measure, s.Theta[0] = measure, intercept
			want := math.Exp(s.Theta[2])
			plan := s.mustPlan(t, "exposure: a\neffects: [{type: TE, scale: hazard_ratio}]")
			s.checkExact(t, plan, oracle.RandomRows(s.System, r, 1), map[string]float64{"TE": want}, 1e-9)
			if len(plan.Hazards) != 1 || math.Abs(plan.Hazards[0].Value(s.Theta)-want) > 1e-12 {
				t.Errorf("the conditional ratios are %v", plan.Hazards)
			}
		}
	}
}

func TestConditionalHazardRatios(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 13))
	s := newSubject(r, "yy ~ a * z | weibull", "y ~ z + a + I(a^2) | piecewise log a")
	s.measure = "risk"
	hazards := s.mustPlan(t, "exposure: {name: a, treated: 3, control: 1}\neffects: [TE]").Hazards
	theta := func(term string) float64 {
		return s.Theta[slices.IndexFunc(s.Parameters, func(p model.Parameter) bool { return p.Model == "y" && p.Term == term })]
	}
	if len(hazards) != 4 { // one for each interval of y, and none for yy, where it depends on z
		t.Fatalf("got %v", hazards)
	}
	for _, h := range hazards {
		if want := math.Exp(2*theta("a:"+h.During) + 8*theta("I(a^2)")); math.Abs(h.Value(s.Theta)/want-1) > 1e-12 {
			t.Errorf("during %s it is %v, not %v", h.During, h.Value(s.Theta), want)
		}
	}
}

func TestAnAbsorbingOutcomeCountsEarlierEvents(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 14))
	const event = " | binomial logit absorbing"
	s := newSubject(r, "u ~ z | binomial", "yyy ~ a + u"+event, "l ~ a + u | binomial", "yy ~ l + u"+event, "m ~ l | binomial", "y ~ l + m + u"+event)
	row := oracle.RandomRows(s.System, r, 1)
	risk := func(set oracle.Person) float64 {
		return s.Under(oracle.People(s.System, row)[0], set, len(s.Models), 0, func(p oracle.Person) float64 { return max(p["yyy"], p["yy"], p["y"]) })
	}
	want := risk(oracle.Person{"a": 1, "m": 1}) - risk(oracle.Person{"a": 0})
	effects := "effects: [{type: ACE, regime: {a: 1, m: 1}, versus: {a: 0}}]"
	s.checkExact(t, s.mustPlan(t, effects), row, map[string]float64{"ACE": want}, 1e-12)
	for _, people := range []float64{2, 200} { // by persons, and by counts
		row.Counts[0] = people
		s.checkMean(t, "ACE", s.run(t, s.mustPlan(t, effects), gformula.Simulation, 2000, row)["ACE"], want)
	}
}
