package estimand

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/oracle"
)

// withGaps returns the subject for a table that sometimes lacks some variables.
func (s subject) withGaps(r *rand.Rand, names ...string) subject {
	s.System = oracle.WithRandomGaps(s.System, oracle.RandomRows(s.System, r, 40), r, 0.5, names...)
	return s
}

func TestAModelOfARecordedCovariateChangesNoEffect(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 1))
	const effects = mediation + "[TE, rNDE, rNIE, NDE, {type: rTE, name: high, where: x > 0}, {type: ACE, regime: {a: x > 0}, versus: {a: 0}}]"
	for _, law := range []string{"gaussian", "binomial", "poisson"} {
		s := newSubject(r, "x ~ 1 | "+law, "m ~ a * x | binomial", "y ~ x * a * m + z | binomial")
		row := oracle.RandomRows(s.System, r, 1)
		row.Columns[s.Variable("x")][0] = 1
		p, err := s.plan(effects)
		if err != nil {
			t.Fatal(err)
		}
		// The oracle knows only the two later models.
		person, later := oracle.People(s.System, row)[0], s
		later.System = new(*s.System)
		later.Models = s.Models[1:]
		mean := func(a, source float64) float64 {
			return later.Oracle.Under(person, oracle.Person{"a": source}, 1, 0, func(q oracle.Person) float64 { return s.Mean(s.outcome(), q.With("a", a)) })
		}
		total, direct := mean(1, 1)-mean(0, 0), mean(1, 0)-mean(0, 0)
		s.checkExact(t, p, row, map[string]float64{"TE": total, "rNDE": direct, "rNIE": total - direct, "NDE": direct, "high": total, "ACE": total}, 1e-12)
	}
}

func TestCovariatesWithGapsAreSharedByBothPeople(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 2))
	for _, models := range [][]string{
		{"x ~ z | categorical", "u ~ x + a | binomial", "m ~ a * x + u | binomial", "y ~ x * m + a + u | binomial"},
		{"u ~ z | binomial", "x ~ u | binomial", "k ~ x + u | ordinal", "a ~ x + u | binomial", "m ~ a * u + k | binomial", "y ~ x * m + a + m * u | gaussian"},
	} {
		s := newSubject(r, models...).withGaps(r, "x")
		rows := oracle.RandomRows(s.System, r, 4)
		floats.Scale(100, rows.Counts)
		p, err := s.plan(mediation + "[TE, rNDE, rNIE, RD]")
		if err != nil {
			t.Fatal(err)
		}
		want := map[string]float64{}
		for i, person := range oracle.People(s.System, rows) {
			truths := s.truths(person.With("x", math.NaN()), 0, "m")
			s.checkExact(t, p, rows.Slice(i, i+1), truths, 1e-11)
			for name, x := range truths {
				want[name] += x * rows.Counts[i] / rows.Total()
			}
		}
		for name, values := range s.run(t, p, gformula.Simulation, 400, rows) {
			s.checkMean(t, name, values, want[name])
		}
	}
}

// In linear models, E[U' | x] and so Cov(U, U') = Var(E[U | x]) have closed forms, and the mean of m·u shows them.
func TestAGaussianProxyInformsTheOtherPersonsConfounder(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 3))
	s := newSubject(r, "u ~ 1 | gaussian", "x ~ u | gaussian", "m ~ a + u | gaussian", "y ~ a + a:m:u | gaussian")
	theta := map[string]float64{"x[u]": 1, "x[log_sigma]": math.Log(0.8), "m[u]": 0.7, "y[a:m:u]": 1}
	for i, p := range s.Parameters {
		s.Theta[i] = theta[p.String()]
	}
	want := 0.7 / (1 + 0.8*0.8)
	p, err := s.plan(mediation + "[rNDE]")
	if err != nil {
		t.Fatal(err)
	}
	rows := oracle.RandomRows(s.System, r, 1)
	rows.Counts[0] = 2000
	s.checkMean(t, "rNDE", s.run(t, p, gformula.Simulation, 100, rows)["rNDE"], want)
}

// totalWhere is Σ rows E[(Y(1) - Y(0))·weight], and the same sum of the weight alone. weight reads the natural values.
func (s subject) totalWhere(p oracle.Person, weight func(natural oracle.Person) float64) (total, chance float64) {
	exposure := s.Model("e").Index
	over := func(f func(oracle.Person) float64) float64 {
		return s.Under(p, nil, exposure+1, s.steps, func(q oracle.Person) float64 { return weight(q) * f(q) })
	}
	return over(func(q oracle.Person) float64 {
		return s.Mean(s.outcome(), q.With("e", 1)) - s.Mean(s.outcome(), q.With("e", 0))
	}), over(func(oracle.Person) float64 { return 1 })
}

func TestSubgroupsOfWhatSomeRowsLack(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 4))
	is := func(holds bool) float64 { return map[bool]float64{true: 1}[holds] }
	for _, gappy := range [][]string{{"x"}, {"x", "e"}} {
		s := newSubject(r, "x ~ z | binomial", "u ~ x | binomial", "e ~ x + u + z | binomial", "y ~ e * x + e * u + z | binomial").withGaps(r, gappy...)
		rows := oracle.RandomRows(s.System, r, 6)
		rows.Columns[s.Variable("e")] = []float64{1, 0, 1, 0, 1, 1}
		rows.Columns[s.Variable("z")] = []float64{1, 0.5, -1, -0.5, 2, 0.25}
		floats.Scale(300, rows.Counts)
		p, err := s.plan("exposure: e\neffects: [{type: TE, by: x > 0}, {type: TE, name: both, where: x == 1 & z > 0}, {type: TE, name: treated, among: treated, where: x == 0}]")
		if err != nil {
			t.Fatal(err)
		}
		weights := map[string]func(oracle.Person) float64{
			"TE[not x > 0]": func(q oracle.Person) float64 { return is(q["x"] == 0) },
			"TE[x > 0]":     func(q oracle.Person) float64 { return is(q["x"] == 1) },
			"both":          func(q oracle.Person) float64 { return is(q["x"] == 1 && q["z"] > 0) },
			"treated":       func(q oracle.Person) float64 { return is(q["x"] == 0 && q["e"] == 1) },
		}
		want := map[string]float64{}
		for name, weight := range weights {
			var totals, chances float64
			for i, person := range oracle.People(s.System, rows) {
				total, chance := s.totalWhere(person, weight)
				count := rows.Counts[i]
				if name == "treated" && !slices.Contains(gappy, "e") { // the treated rows stand for the treated
					_, treated := s.totalWhere(person, func(q oracle.Person) float64 { return q["e"] })
					count *= person["e"] / treated
				}
				totals, chances = totals+count*total, chances+count*chance
			}
			want[name] = totals / chances
		}
		want["TE[x > 0] - TE[not x > 0]"] = want["TE[x > 0]"] - want["TE[not x > 0]"]
		for name, values := range s.run(t, p, gformula.Simulation, 200, rows) {
			s.checkMean(t, "simulated "+name, values, want[name])
		}
		p.Query.PlugIn = true
		s.checkExact(t, p, rows, want, 1e-12)
	}
}

func TestASubgroupCannotFollowFromTheExposure(t *testing.T) {
	s := newSubject(rand.New(rand.NewPCG(13, 5)), "u ~ z | binomial", "x ~ z | binomial", "l ~ a | binomial", "m ~ x + u | binomial", "y ~ a + l + m + x | binomial")
	for by, want := range map[string]string{"l": "follows from what is set", "m": "is set", "u": "is unmeasured", "x": ""} {
		_, err := s.plan(mediation + "[{type: TE, by: " + by + "}]")
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("by: %s gives %v, and should give %q", by, err, want)
		}
	}
}
