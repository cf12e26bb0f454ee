package estimand

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/oracle"
)

// given averages f over the baseline confounder u of someone whose own exposure is known, by Bayes' rule.
func (s subject) given(p oracle.Person, f func(u float64) float64) float64 {
	exposure := s.ModelOf(s.Variable("e"))
	over := func(f func(u float64) float64) float64 {
		return s.Under(p, nil, 1, s.steps, func(q oracle.Person) float64 { return s.Density(exposure, q) * f(q["u"]) })
	}
	return over(f) / over(func(float64) float64 { return 1 })
}

// amongTruths gives the effects of e for one person, whose own value of it is in p.
func (s subject) amongTruths(p oracle.Person) (total, direct float64) {
	total = s.given(p, func(u float64) float64 {
		return s.mean(p, oracle.Person{"u": u, "e": 1}) - s.mean(p, oracle.Person{"u": u, "e": 0})
	})
	direct = s.given(p, func(donor float64) float64 {
		return s.Under(p, oracle.Person{"u": donor, "e": 0}, 3, s.steps, func(other oracle.Person) float64 {
			return s.given(p, func(u float64) float64 {
				return s.mean(p, oracle.Person{"u": u, "e": 1, "m": other["m"]}) - s.mean(p, oracle.Person{"u": u, "e": 0, "m": other["m"]})
			})
		})
	})
	return total, direct
}

func TestEffectsAmongTheTreatedEqualEnumeration(t *testing.T) {
	r := rand.New(rand.NewPCG(9, 9))
	for _, law := range []string{"binomial", "categorical", "ordinal probit", "gaussian"} {
		s := newSubject(r, "u ~ z | "+law, "e ~ z + u | binomial", "m ~ e + u | binomial", "y ~ z + e * u + m | binomial")
		s.steps = 60
		rows := oracle.RandomRows(s.System, r, 5)
		rows.Columns[s.Variable("e")] = []float64{1, 0, 1, 0, 1}
		for value, among := range []string{"control", "treated"} {
			p, err := s.plan("exposure: e\nmediator: m\neffects: [{type: TE, name: total, among: " + among + "}, {type: rNDE, name: direct, among: " + among + "}]")
			if err != nil {
				t.Fatal(err)
			}
			want, members := map[string]float64{}, 0.0
			for i, person := range oracle.People(s.System, rows) {
				rows.Counts[i] = 2000 * float64(i+1)
				if person["e"] != float64(value) {
					continue
				}
				total, direct := s.amongTruths(person)
				s.checkExact(t, p, rows.Slice(i, i+1), map[string]float64{"total": total, "direct": direct}, 1e-6)
				want["total"] += rows.Counts[i] * total
				want["direct"] += rows.Counts[i] * direct
				members += rows.Counts[i]
			}
			for _, method := range []string{gformula.ClosedForm, gformula.Simulation} {
				for name, values := range s.run(t, p, method, 100, rows) {
					s.checkMean(t, method+" "+name+" among "+among, values, want[name]/members)
				}
			}
		}
	}
}

func TestAmongAnExposureWithNoModelIsASubgroup(t *testing.T) {
	r := rand.New(rand.NewPCG(10, 10))
	s := newSubject(r, "m ~ a + z | binomial", "y ~ a * z + m | poisson")
	rows := oracle.RandomRows(s.System, r, 2)
	rows.Columns[s.Variable("a")] = []float64{0, 1}
	p, err := s.plan(mediation + "[{type: TE, name: treated, among: treated}, {type: DR, name: control, among: control}]")
	if err != nil {
		t.Fatal(err)
	}
	people := oracle.People(s.System, rows)
	s.checkExact(t, p, rows, map[string]float64{"control": s.truths(people[0], 0, "m")["DR"], "treated": s.truths(people[1], 0, "m")["TE"]}, 1e-12)
}

func TestOnlyAConfounderIsSaidToBeAdjustedFor(t *testing.T) {
	for _, c := range []struct {
		models, adjusted string
	}{
		{"u ~ z; e ~ z + u; m ~ e; y ~ e + m + u", "TE rNDE CDE"},
		{"u ~ z; e ~ z; m ~ e + u; y ~ e + m + u", "rNDE CDE"},
		{"e ~ z; u ~ e; m ~ e + u; y ~ e + m + u", "rNDE CDE"},
		{"u ~ z; e ~ u; m ~ e + u; y ~ e + m", "TE rNDE"},
		{"u ~ z; e ~ z; m ~ e; y ~ e + m + u", ""}, // a cause of the outcome alone
		{"e ~ z; u ~ e; m ~ e; y ~ e + m + u", ""}, // a second mediator
		{"u ~ z; e ~ u; m ~ e; y ~ e + m", ""},     // an instrument
	} {
		s := newSubject(rand.New(rand.NewPCG(1, 1)), strings.Split(strings.ReplaceAll(c.models, ";", " | binomial;")+" | binomial", "; ")...)
		p, err := s.plan("exposure: e\nmediator: m\neffects: [TE, rNDE, {type: CDE, at: 1}]")
		if err != nil {
			t.Fatal(err)
		}
		adjusted := []string{}
		for _, e := range p.Effects {
			if p.Contrast.Adjusts(e.Name) {
				adjusted = append(adjusted, e.Name)
			}
		}
		if !reflect.DeepEqual(adjusted, strings.Fields(c.adjusted)) || p.Warnings.Has("not_adjusted") != (c.adjusted == "") {
			t.Errorf("%s adjusts %v, with the warnings %v", c.models, adjusted, p.Warnings)
		}
	}
}
