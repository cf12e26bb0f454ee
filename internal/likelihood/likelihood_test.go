package likelihood

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

func evaluator(t *testing.T, s *model.System, nodes int, k *vec.Kernels) func(*frame.Frame, []float64) []float64 {
	t.Helper()
	l, err := Compile(s, nodes, k)
	if err != nil {
		t.Fatal(err)
	}
	return func(rows *frame.Frame, theta []float64) []float64 {
		out := make([]float64, len(theta)+1)
		if err := l.Evaluate(mustDivide(s, rows), []tape.Draw{{Theta: theta}}, out); err != nil {
			t.Fatal(err)
		}
		return out
	}
}

type trial struct {
	name         string
	system       *model.System
	rows         *frame.Frame
	theta, other []float64
	// nodes are the engine's and steps the oracle's, for continuous variables.
	nodes, steps int
}

func newTrial(r *rand.Rand, patterns int, models ...string) trial {
	s := oracle.Build(models...)
	return trial{
		name:   strings.Join(models, "; "),
		system: s,
		rows:   oracle.RandomRows(s, r, patterns),
		theta:  oracle.RandomTheta(s, r),
		other:  oracle.RandomTheta(s, r),
	}
}

// check compares the likelihood with the oracle's, the gradient with finite
// differences, each kernel with the first, counted rows with expanded ones, the value
// alone with that beside the gradient, and each row's score with its gradient alone.
func (c trial) check(t *testing.T) {
	t.Helper()
	evaluate := evaluator(t, c.system, c.nodes, vec.Available()[0])
	last := len(c.theta)
	got := evaluate(c.rows, c.theta)

	var want float64 // a difference, since constants are left out
	for i, p := range oracle.People(c.system, c.rows) {
		want += c.rows.Counts[i] * math.Log(oracle.Oracle{System: c.system, Theta: c.theta}.Likelihood(p, c.steps)/
			oracle.Oracle{System: c.system, Theta: c.other}.Likelihood(p, c.steps))
	}
	if change := got[last] - evaluate(c.rows, c.other)[last]; !(math.Abs(change-want) <= 1e-8*(1+math.Abs(want))) {
		t.Errorf("%s: the log likelihood changes by %v, and the oracle's by %v", c.name, change, want)
	}

	const h = 1e-5
	for i, p := range c.system.Parameters {
		at := func(step float64) float64 {
			moved := slices.Clone(c.theta)
			moved[i] += step
			return evaluate(c.rows, moved)[last]
		}
		if want := (at(h) - at(-h)) / (2 * h); !(math.Abs(got[i]-want) <= 1e-6*(1+math.Abs(want))) {
			t.Errorf("%s: the derivative in %s is %v, and finite differences give %v", c.name, p, got[i], want)
		}
	}

	for _, k := range vec.Available()[1:] {
		if same := evaluator(t, c.system, c.nodes, k)(c.rows, c.theta); !slices.Equal(same, got) {
			t.Errorf("%s: %s gives other bits", c.name, k.Name)
		}
	}
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-11*(1+math.Abs(b)) }
	if expanded := evaluate(oracle.Expand(c.rows), c.theta); !slices.EqualFunc(expanded, got, near) {
		t.Errorf("%s: expanded rows give %v, and counted ones %v", c.name, expanded, got)
	}

	valueOnly, err := CompileValue(c.system, c.nodes, vec.Available()[0])
	value := make([]float64, 1)
	if err == nil {
		err = valueOnly.Evaluate(mustDivide(c.system, c.rows), []tape.Draw{{Theta: c.theta}}, value)
	}
	if err != nil || !near(value[0], got[last]) {
		t.Errorf("%s: the value alone is %v (%v), and with the gradient %v", c.name, value[0], err, got[last])
	}

	scores, err := CompileScores(c.system, c.nodes, vec.Available()[0])
	if err != nil {
		t.Fatal(err)
	}
	columns := scores.Columns(c.rows, c.theta)
	for row := range c.rows.Len() {
		gradient := evaluate(c.rows.Slice(row, row+1), c.theta)
		for i, column := range columns {
			if !near(column[row]*c.rows.Counts[row], gradient[i]) {
				t.Fatalf("%s: row %d has the score %v, and alone the gradient %v", c.name, row, column[row], gradient[i]/c.rows.Counts[row])
			}
		}
	}
}

func TestEachFamilyAndLink(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, law := range oracle.Laws() {
		offset := " + offset(log(t))"
		if strings.HasPrefix(law, "categorical") {
			offset = ""
		}
		newTrial(r, 40, "y ~ z * f + a"+offset+" | "+law).check(t)
		newTrial(r, 300, "u ~ z + a | binomial", "y ~ f + z * u"+offset+" | "+law, "w ~ y + u | binomial").check(t)
		if strings.HasPrefix(law, "binomial") || strings.HasPrefix(law, "ordinal") || offset == "" {
			newTrial(r, 40, "u ~ z + f"+offset+" | "+law, "y ~ a * u | binomial").check(t)
		}
	}
}

func TestRandomAnalyses(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 150 {
		newTrial(r, 1+r.IntN(40), oracle.RandomModels(r)...).check(t)
	}
}

func TestContinuousUnmeasuredVariables(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for _, law := range oracle.Laws() {
		c := newTrial(r, 10, "u ~ z + a | gaussian", "y ~ z + a * u | "+law)
		c.nodes, c.steps = 64, 400
		c.check(t)
	}
	for _, models := range [][]string{
		{"ub ~ z | categorical", "uc ~ ub + a | gaussian", "ud ~ uc | binomial", "m ~ uc * ud | binomial", "y ~ m + uc + ub | gaussian"},
		{"u ~ z | gaussian", "a ~ z + u | binomial", "y ~ a + u + I(u^2) | binomial"},
		{"ub ~ z | gaussian", "m ~ a + ub | binomial", "uc ~ ub + m | gaussian", "y ~ m + ub + uc | gaussian"},
	} {
		c := newTrial(r, 4, models...)
		c.nodes, c.steps = 64, 160
		c.check(t)
	}
}

// Uncentred nodes would all miss these integrands, which are 50 and 15 times narrower than U's own law.
func TestNodesFollowANarrowIntegrand(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	c := newTrial(r, 10, "u ~ z | gaussian", "y ~ a + u | gaussian")
	c.theta, c.other = []float64{0.2, 0.5, 0, 0.1, 0.3, 1, -4}, []float64{0, 0.4, 0.1, 0, 0.2, 1.1, -3.9}
	c.nodes, c.steps = 2, 4000
	c.check(t)

	c = newTrial(r, 10, "u ~ z | gaussian", "y ~ u | poisson")
	c.theta, c.other = []float64{0.2, 0.5, 0, 3, 1}, []float64{0, 0.4, 0.1, 3.2, 1.1}
	for i := range c.rows.Counts {
		c.rows.Columns[c.system.Variable("y")][i] = float64(40 + 30*i)
	}
	c.nodes, c.steps = 12, 4000
	c.check(t)
}

func TestHugePredictorsStayExact(t *testing.T) {
	s := oracle.Build("u ~ 1 | binomial", "m ~ 0 + z + u | categorical", "y ~ 0 + z + u | binomial")
	row := frame.New(s.Measured, 1)
	row.Counts[0] = 1
	row.Columns[s.Variable("z")][0] = 1
	row.Columns[s.Variable("m")][0] = 7
	for _, k := range vec.Available() {
		evaluate := evaluator(t, s, 0, k)
		// Both responses are at their first level, which has probability e^-5000 if u = 0 and e^-4000 if u = 1.
		got := evaluate(row, []float64{0, 2000, -400, 0, 0, 3000, -600})
		if want := []float64{0.5, -1, -1, 0, 0, -1, -1, -4000 - math.Ln2}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", k.Name, got, want)
		}
		for _, bad := range []float64{math.NaN(), math.Inf(1)} {
			if got := evaluate(row, []float64{0, 0, 0, 0, 0, bad, 0})[7]; !math.IsNaN(got) && !math.IsInf(got, -1) {
				t.Errorf("%s: a predictor of %v gives %v", k.Name, bad, got)
			}
		}
	}
}

// Shifts on both sides of maxShift, with predictors far beyond exp's range.
func TestSharedExponentialsNeverLoseATerm(t *testing.T) {
	s := oracle.Build("u ~ 1 | binomial", "m ~ 0 + z + u | binomial", "y ~ 0 + z + u | binomial")
	row := frame.New(s.Measured, 1)
	row.Counts[0] = 1
	row.Columns[s.Variable("z")][0] = 1
	row.Columns[s.Variable("m")][0] = 1
	evaluate := evaluator(t, s, 0, vec.Available()[0])
	r := rand.New(rand.NewPCG(5, 5))
	logExpit := func(x float64) float64 { return min(x, 0) - math.Log1p(math.Exp(-math.Abs(x))) }
	for range 20_000 {
		theta := make([]float64, 5)
		for i := range theta {
			theta[i] = (2*r.Float64() - 1) * []float64{3, 150, 1500}[r.IntN(3)]
		}
		without := logExpit(-theta[0]) + logExpit(theta[1]) + logExpit(-theta[3])
		with := logExpit(theta[0]) + logExpit(theta[1]+theta[2]) + logExpit(-theta[3]-theta[4])
		want := max(with, without) + math.Log1p(math.Exp(-math.Abs(with-without)))
		if got := evaluate(row, theta)[5]; !(math.Abs(got-want) <= 1e-12*(1+math.Abs(want))) {
			t.Fatalf("at %v the log likelihood is %v, want %v", theta, got, want)
		}
	}
}

func TestTooManyJointValuesAreRefused(t *testing.T) {
	var models []string
	for i := range 13 {
		models = append(models, fmt.Sprintf("u%c ~ 1 | binomial", 'a'+i))
	}
	if _, err := Compile(oracle.Build(models...), 0, vec.Plain()); err == nil || !strings.Contains(err.Error(), "4096") {
		t.Errorf("got %v", err)
	}
}
