package estimand

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// subject is an analysis at one θ. Its outcome is y, the last model.
type subject struct {
	oracle.Oracle
	name string
	// steps is the oracle's for continuous variables.
	steps int
	// measure is that of a time to an event, at the horizon.
	measure string
}

const horizon = 2

func newSubject(r *rand.Rand, models ...string) subject {
	s := oracle.Build(models...)
	return subject{Oracle: oracle.Oracle{System: s, Theta: oracle.RandomTheta(s, r)}, name: strings.Join(models, "; ")}
}

func (s subject) outcome() *model.Model { return s.Models[len(s.Models)-1] }

func (s subject) plan(rest string) (*Plan, error) {
	text := "models:\n"
	for _, m := range s.Models {
		text += fmt.Sprintf("  - {formula: %q, family: %s, link: %s, unmeasured: %v, absorbing: %v}\n", m.Formula, m.Family, m.Link, m.Unmeasured(), m.Absorbing)
	}
	if s.measure != "" {
		text += fmt.Sprintln("horizon:", horizon)
		rest = strings.ReplaceAll(rest, "{type:", "{measure: "+s.measure+", type:")
	}
	if levels := s.outcome().Levels(); levels != nil {
		text += fmt.Sprintf("outcome: {name: y, event: %s}\n", levels[len(levels)-1])
	} else {
		text += "outcome: y\n"
	}
	a, err := analysisfile.Parse("test.yaml", []byte(text+rest))
	if err == nil {
		err = a.CheckEffects()
	}
	if err != nil {
		return nil, err
	}
	return New(a, s.System, slices.Repeat([]model.Range{{Min: -9, Max: 9, Values: []float64{0, 1, 2}}}, s.Measured))
}

// run returns each effect's value for each of n draws at the subject's θ.
func (s subject) run(t *testing.T, p *Plan, method string, n int, shards ...*frame.Frame) map[string][]float64 {
	t.Helper()
	p.Query.Method = method
	for i := range p.Query.Means {
		p.Query.Means[i].Nodes = 24
	}
	e, err := gformula.Compile(s.System, &p.Query, vec.Available()[0])
	if err != nil {
		t.Fatalf("%s: %v", s.name, err)
	}
	var rows []float64
	for _, shard := range shards {
		rows = append(rows, shard.Total())
	}
	sums, part := make([]float64, n*p.Query.Width()), make([]float64, n*p.Query.Width())
	for i, shard := range shards {
		draws := make([]gformula.Draw, n)
		for d := range draws {
			key := random.Seed(1).At(d)
			draws[d] = gformula.Draw{Theta: s.Theta, Key: key.At(i), People: gformula.Resample(key, rows)[i]}
		}
		if err := e.Evaluate(t.Context(), shard, draws, part); err != nil {
			t.Fatal(err)
		}
		floats.Add(sums, part)
	}
	values := map[string][]float64{}
	for draw := range slices.Chunk(sums, p.Query.Width()) {
		for i, effect := range p.Effects {
			values[effect.Name] = append(values[effect.Name], p.Value(&p.Effects[i], draw))
		}
	}
	if len(values) == 0 {
		t.Fatalf("%s: the plan has no effects to check", s.name)
	}
	return values
}

// baseline lists the measured models that follow from neither a nor m. Those that are recorded have only recorded causes.
func (s subject) baseline() (recorded, drawn []string) {
	moved, unrecorded := map[string]bool{"a": true, "e": true, "m": true}, map[string]bool{}
	for _, m := range s.Models {
		reads := func(set map[string]bool) bool {
			return slices.ContainsFunc(m.Parents, func(v int) bool { return set[s.Variables[v].Name] })
		}
		moved[m.Name] = moved[m.Name] || reads(moved)
		unrecorded[m.Name] = m.Unmeasured() || m.Absorbing || m.HasGaps() || reads(unrecorded)
		switch {
		case moved[m.Name] || m.Unmeasured() || m.Survival != nil:
		case unrecorded[m.Name]:
			drawn = append(drawn, m.Name)
		default:
			recorded = append(recorded, m.Name)
		}
	}
	return recorded, drawn
}

// Under is the oracle's, with the recorded baseline variables as the person has them.
func (s subject) Under(p, set oracle.Person, n, steps int, f func(oracle.Person) float64) float64 {
	recorded, _ := s.baseline()
	all := oracle.Person{}
	for _, name := range recorded {
		all[name] = p[name]
	}
	maps.Copy(all, set)
	return s.Oracle.Under(p, all, n, steps, f)
}

// mean is E[Y(set)].
func (s subject) mean(p, set oracle.Person) float64 {
	return s.meanWhere(p, set, func(oracle.Person) bool { return true })
}

// meanWhere is E[Y(set) | a condition on the baseline variables].
func (s subject) meanWhere(p, set oracle.Person, holds func(oracle.Person) bool) float64 {
	over := func(f func(oracle.Person) float64) float64 {
		return s.Under(p, set, len(s.Models)-len(s.outcome().Causes()), s.steps, func(q oracle.Person) float64 {
			if !holds(q) {
				return 0
			}
			return f(q)
		})
	}
	total := over(func(q oracle.Person) float64 {
		if s.measure != "" {
			return s.Measure(s.outcome(), q, s.measure, horizon)
		}
		return s.Mean(s.outcome(), q)
	})
	if _, drawn := s.baseline(); drawn == nil {
		return total
	}
	return total / over(func(oracle.Person) float64 { return 1 })
}

// randomised is E[Y(a, G(source))], for the given mediators. The two people have the same baseline variables.
func (s subject) randomised(p oracle.Person, a, source float64, mediators ...string) float64 {
	_, drawn := s.baseline()
	last := 0
	for _, name := range append(drawn, mediators...) {
		last = max(last, s.Model(name).Index)
	}
	return s.Under(p, oracle.Person{"a": source}, last+1, s.steps, func(other oracle.Person) float64 {
		set := oracle.Person{"a": a}
		for _, m := range mediators {
			set[m] = other[m]
		}
		return s.meanWhere(p, set, func(q oracle.Person) bool {
			return !slices.ContainsFunc(drawn, func(name string) bool { return q[name] != other[name] })
		})
	})
}

// natural is E[Y(1, M(0))]. What a does not cause is shared, and the rest is
// summed over once in each world.
func (s subject) natural(p oracle.Person) float64 {
	caused := map[string]bool{"a": true}
	for _, m := range s.Models {
		caused[m.Name] = caused[m.Name] || slices.ContainsFunc(m.Parents, func(v int) bool { return caused[s.Variables[v].Name] })
	}
	return s.Under(p, oracle.Person{"a": 0}, len(s.Models)-1, s.steps, func(own oracle.Person) float64 {
		set := oracle.Person{"a": 1, "m": own["m"]}
		for _, m := range s.Models[:len(s.Models)-1] {
			if !caused[m.Name] {
				set[m.Name] = own[m.Name]
			}
		}
		return s.mean(p, set)
	})
}

// truths gives METHOD's table of effects for one person.
func (s subject) truths(p oracle.Person, at float64, mediators ...string) map[string]float64 {
	y1, y0 := s.mean(p, oracle.Person{"a": 1}), s.mean(p, oracle.Person{"a": 0})
	g11, g10, g00 := s.randomised(p, 1, 1, mediators...), s.randomised(p, 1, 0, mediators...), s.randomised(p, 0, 0, mediators...)
	return map[string]float64{
		"TE": y1 - y0, "rNDE": g10 - g00, "rNIE": g11 - g10, "rTE": g11 - g00, "RD": g10 - y0, "DR": y1 - g10,
		"CDE":   s.mean(p, oracle.Person{"a": 1, "m": at}) - s.mean(p, oracle.Person{"a": 0, "m": at}),
		"ratio": g10 / g00, "odds": g11 / (1 - g11) / (g10 / (1 - g10)), "PM": (g11 - g10) / (g11 - g00),
	}
}

// checkExact compares the closed form for one pattern, whose weight cancels, with the truths.
func (s subject) checkExact(t *testing.T, p *Plan, row *frame.Frame, truths map[string]float64, tolerance float64) {
	t.Helper()
	for name, values := range s.run(t, p, gformula.ClosedForm, 1, row) {
		if want, known := truths[name]; !known || !(math.Abs(values[0]-want) <= tolerance*(1+math.Abs(want))) {
			t.Errorf("%s: %s is %v, and enumeration gives %v", s.name, name, values[0], want)
		}
	}
}

// checkMean compares the mean of draws with the truth. Many are compared, hence five errors.
func (s subject) checkMean(t *testing.T, name string, values []float64, want float64) {
	t.Helper()
	mean, sd := stat.MeanStdDev(values, nil)
	if !(math.Abs(mean-want) <= 5*sd/math.Sqrt(float64(len(values)))+1e-9) {
		t.Errorf("%s: %s averages %v with sd %v, and enumeration gives %v", s.name, name, mean, sd, want)
	}
}

const mediation = "exposure: a\nmediator: m\neffects: "

func TestClosedFormEqualsEnumeration(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	identified, refused := 0, 0
	for range 120 {
		s := newSubject(r, oracle.RandomModels(r)...)
		row := oracle.RandomRows(s.System, r, 1)
		m := s.Variable("m")
		person := oracle.People(s.System, row)[0]
		effects := fmt.Sprintf("[TE, rNDE, rNIE, rTE, RD, DR, {type: CDE, at: %s}, {name: ratio, type: rNDE, scale: ratio}", s.Variables[m].Levels[1])
		if s.outcome().Levels() != nil {
			effects += ", {name: odds, type: rNIE, scale: odds_ratio}"
		}
		p, err := s.plan(mediation + effects + "]")
		if err != nil {
			t.Fatalf("%s: %v", s.name, err)
		}
		s.checkExact(t, p, row, s.truths(person, s.LevelValues(m)[1], "m"), 1e-11)

		if p, err = s.plan(mediation + "[NDE, NIE]"); err != nil {
			refused++
			if !strings.Contains(err.Error(), "ask for rNDE and rNIE") || !s.hasInducedConfounder() {
				t.Errorf("%s: %v", s.name, err)
			}
			continue
		}
		identified++
		if s.hasInducedConfounder() {
			t.Errorf("%s: NDE was not refused", s.name)
		}
		cross := s.natural(person)
		s.checkExact(t, p, row, map[string]float64{
			"NDE": cross - s.mean(person, oracle.Person{"a": 0}),
			"NIE": s.mean(person, oracle.Person{"a": 1}) - cross,
		}, 1e-11)
	}
	if identified < 20 || refused < 20 {
		t.Errorf("only %d natural effects were identified, and %d refused", identified, refused)
	}
}

// hasInducedConfounder looks for a variable that a causes, and that causes both m and, not through m or a, y.
func (s subject) hasInducedConfounder() bool {
	var reaches func(from, to string, avoid ...string) bool
	reaches = func(from, to string, avoid ...string) bool {
		m := s.ModelOf(s.Variable(to))
		return m != nil && slices.ContainsFunc(m.Parents, func(v int) bool {
			name := s.Variables[v].Name
			return name == from || !slices.Contains(avoid, name) && reaches(from, name, avoid...)
		})
	}
	return slices.ContainsFunc(s.Models, func(l *model.Model) bool {
		return reaches("a", l.Name) && reaches(l.Name, "m") && reaches(l.Name, "y", "m", "a")
	})
}

// Both methods, on two shards, must average to the truth and add up within every draw.
func TestDrawsAgreeWithEnumerationAndThePartsSum(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for trial := range 24 {
		s := newSubject(r, oracle.RandomModels(r)...)
		rows := oracle.RandomRows(s.System, r, 6)
		if trial%2 == 0 { // crowded patterns are simulated as counts, and others by person
			floats.Scale(100, rows.Counts)
		}
		p, err := s.plan(mediation + "[TE, rNDE, rNIE, rTE, RD, DR]")
		if err != nil {
			t.Fatal(err)
		}
		want := map[string]float64{}
		for i, person := range oracle.People(s.System, rows) {
			for name, x := range s.truths(person, s.LevelValues(s.Variable("m"))[0], "m") {
				want[name] += x * rows.Counts[i] / rows.Total()
			}
		}
		for _, method := range []string{gformula.ClosedForm, gformula.Simulation} {
			got := s.run(t, p, method, 2000, rows.Slice(0, 2), rows.Slice(2, 6))
			for name, values := range got {
				s.checkMean(t, method+" "+name, values, want[name])
			}
			for d := range got["TE"] {
				gap := math.Abs(got["rNDE"][d]+got["rNIE"][d]-got["rTE"][d]) + math.Abs(got["RD"][d]+got["DR"][d]-got["TE"][d])
				if !(gap <= 1e-12) {
					t.Fatalf("%s: by %s, the parts of draw %d do not sum", s.name, method, d)
				}
			}
		}
	}
}

// With no modelled variable to simulate, the only noise is in the weights.
func TestWeightsHaveTheBootstrapsVariance(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	s := newSubject(r, "y ~ a * z | gaussian")
	p, err := s.plan("exposure: a\neffects: [TE]")
	if err != nil {
		t.Fatal(err)
	}
	for _, scale := range []float64{1, 50} {
		rows := oracle.RandomRows(s.System, r, 9)
		floats.Scale(scale, rows.Counts)
		var effects []float64
		for _, person := range oracle.People(s.System, rows) {
			effects = append(effects, s.mean(person, oracle.Person{"a": 1})-s.mean(person, oracle.Person{"a": 0}))
		}
		mean, variance := stat.PopMeanVariance(effects, rows.Counts)
		wants := map[string]float64{gformula.ClosedForm: variance / (rows.Total() + 1), gformula.Simulation: variance / rows.Total()}
		for method, want := range wants {
			for _, shards := range [][]*frame.Frame{{rows}, {rows.Slice(0, 3), oracle.Expand(rows.Slice(3, 9))}} {
				squares := s.run(t, p, method, 20_000, shards...)["TE"]
				floats.AddConst(-mean, squares)
				floats.Mul(squares, squares)
				s.checkMean(t, method+"'s squared error", squares, want)
			}
		}
	}
}

func TestMediatorsWithoutLevels(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	for _, law := range []string{"gaussian", "poisson", "negative_binomial", "gamma"} {
		s := newSubject(r, "u ~ z + a | binomial", "m ~ z + a + u | "+law, "y ~ a * m + u | binomial probit")
		s.steps = 200
		row := oracle.RandomRows(s.System, r, 1)
		row.Counts[0] = 5000
		truths := s.truths(oracle.People(s.System, row)[0], 2, "m")
		p, err := s.plan(mediation + "[TE, rNDE, rNIE, RD, {type: CDE, at: 2}]")
		if err != nil {
			t.Fatal(err)
		}
		for name, values := range s.run(t, p, gformula.Simulation, 60, row) {
			s.checkMean(t, name, values, truths[name])
		}
		if law == "gaussian" {
			s.checkExact(t, p, row, truths, 1e-7)
		}
	}
}

func TestJointMediatorsAndTheProportionMediated(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 5))
	s := newSubject(r, "u ~ z + a | binomial", "m ~ a + u | binomial", "l ~ a + m | binomial",
		"n ~ a + m + l + u | ordinal", "y ~ a * n + m + l + u | poisson")
	row := oracle.RandomRows(s.System, r, 1)
	p, err := s.plan("exposure: a\nmediator: [m, n]\neffects: [rNDE, rNIE, DR, PM]")
	if err != nil {
		t.Fatal(err)
	}
	s.checkExact(t, p, row, s.truths(oracle.People(s.System, row)[0], 0, "m", "n"), 1e-11)
}

func TestRegimesOverThreeVisits(t *testing.T) {
	r := rand.New(rand.NewPCG(6, 6))
	s := newSubject(r, "ub ~ z + a | binomial", "l ~ a + ub | categorical", "b ~ l + ub | binomial", "uc ~ ub + b | binomial",
		"k ~ l + b + uc | binomial", "c ~ k + uc | ordinal", "y ~ a + b * c + k + l + ub + uc | gamma")
	row := oracle.RandomRows(s.System, r, 1)
	row.Counts[0] = 1000
	person := oracle.People(s.System, row)[0]
	p, err := s.plan(`effects:
  - {name: static, type: ACE, regime: {a: 1, b: 1, c: H}, versus: {}}
  - {name: dynamic, type: ACE, regime: {c: "ifelse(k == 1 & b, 'H', 'L')", a: 1, b: l == 3}, versus: natural}
  - {name: stochastic, type: ACE, regime: {a: {probability: 0.25}, c: {probability: {L: 0.5 - 0.3 * k, H: 0.5 + 0.3 * k}}}, versus: {}}`)
	if err != nil {
		t.Fatal(err)
	}
	// before averages f over the variables that precede the named one.
	before := func(name string, set oracle.Person, f func(oracle.Person) float64) float64 {
		return s.Under(person, set, s.ModelOf(s.Variable(name)).Index, 0, f)
	}
	natural := s.mean(person, nil)
	truths := map[string]float64{"static": s.mean(person, oracle.Person{"a": 1, "b": 1, "c": 2}) - natural, "stochastic": -natural}
	truths["dynamic"] = -natural + before("b", oracle.Person{"a": 1}, func(q oracle.Person) float64 {
		set := oracle.Person{"a": 1, "ub": q["ub"], "l": q["l"], "b": 0}
		if q["l"] == 3 {
			set["b"] = 1
		}
		return before("c", set, func(q oracle.Person) float64 {
			return s.Mean(s.outcome(), q.With("c", 2*q["k"]*q["b"]))
		})
	})
	for a, chance := range []float64{0.75, 0.25} {
		truths["stochastic"] += chance * before("c", oracle.Person{"a": float64(a)}, func(q oracle.Person) float64 {
			return (0.5-0.3*q["k"])*s.Mean(s.outcome(), q.With("c", 0)) + (0.5+0.3*q["k"])*s.Mean(s.outcome(), q.With("c", 2))
		})
	}
	s.checkExact(t, p, row, truths, 1e-11)
	for _, people := range []float64{1000, 7} {
		row.Counts[0] = people
		for name, values := range s.run(t, p, gformula.Simulation, 3000, row) {
			s.checkMean(t, name, values, truths[name])
		}
	}
}

func TestSubgroups(t *testing.T) {
	r := rand.New(rand.NewPCG(7, 7))
	s := newSubject(r, "m ~ a + f | binomial", "y ~ a * f + m + z | binomial")
	rows := oracle.RandomRows(s.System, r, 4)
	rows.Columns[s.Variable("f")] = []float64{0, 1, 2, 2}
	rows.Columns[s.Variable("z")] = []float64{1, 2, 1, -1}
	p, err := s.plan(mediation + "[{type: TE, by: f, where: z > 0}, {name: low, type: TE, where: z < 0}]")
	if err != nil {
		t.Fatal(err)
	}
	var te []float64
	for _, person := range oracle.People(s.System, rows) {
		te = append(te, s.truths(person, 0, "m")["TE"])
	}
	s.checkExact(t, p, rows, map[string]float64{
		"TE[f=P]": te[0], "TE[f=Q]": te[1], "TE[f=R]": te[2], "low": te[3],
		"TE[f=Q] - TE[f=P]": te[1] - te[0], "TE[f=R] - TE[f=P]": te[2] - te[0],
	}, 1e-12)
	if len(p.Effects) != 6 {
		t.Errorf("%d effects, want 6", len(p.Effects))
	}
}

func TestAnotherEffectChangesNoBit(t *testing.T) {
	r := rand.New(rand.NewPCG(8, 8))
	s := newSubject(r, "u ~ z + a | categorical", "m ~ z + a + u | binomial", "y ~ z + a * m + u | binomial")
	sparse, crowded := oracle.RandomRows(s.System, r, 700), oracle.RandomRows(s.System, r, 300)
	floats.Scale(20, crowded.Counts)
	for _, method := range []string{gformula.ClosedForm, gformula.Simulation} {
		draws := func(effects string) []float64 {
			p, err := s.plan(mediation + effects)
			if err != nil {
				t.Fatal(err)
			}
			return s.run(t, p, method, 5, sparse, crowded)["rNIE"]
		}
		a, b := draws("[rNIE]"), draws("[{type: CDE, at: 1, by: f}, TE, rNIE]")
		if len(a) != 5 || !slices.Equal(a, b) {
			t.Errorf("%s: alone %v, and among others %v", method, a, b)
		}
	}
}
