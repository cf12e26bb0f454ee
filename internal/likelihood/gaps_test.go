package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

func measuredResponses(s *model.System) (names []string) {
	for _, m := range s.Models {
		if !m.Unmeasured() {
			names = append(names, m.Name)
		}
	}
	return names
}

func (c trial) withGaps(r *rand.Rand, chance float64) trial {
	c.system = oracle.WithRandomGaps(c.system, c.rows, r, chance, measuredResponses(c.system)...)
	return c
}

func TestRandomGapsAreSummedOut(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 1))
	gaps := 0
	for range 100 {
		c := newTrial(r, 1+r.IntN(40), oracle.RandomModels(r)...).withGaps(r, 0.6*r.Float64())
		gaps += len(c.system.Spec.Gaps)
		c.check(t)
	}
	if gaps < 300 {
		t.Errorf("only %d gaps were tried", gaps)
	}
}

func TestGapsBesideEachFamily(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 2))
	for _, law := range oracle.Laws() {
		newTrial(r, 60, "x ~ z | categorical", "u ~ x | binomial", "a ~ x + u | binomial", "y ~ x * a + u | "+law).withGaps(r, 0.3).check(t)
		c := newTrial(r, 10, "x ~ z + a | gaussian", "y ~ z + a * x | "+law).withGaps(r, 0.4)
		c.nodes, c.steps = 64, 400
		c.check(t)
	}
	c := newTrial(r, 8, "x ~ z | gaussian", "m ~ x + a | ordinal", "u ~ x + m | gaussian", "y ~ m + x + u | gaussian").withGaps(r, 0.4)
	c.nodes, c.steps = 36, 160
	c.check(t)
}

func TestGapsBetweenVisits(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 3))
	for range 10 {
		newTrial(r, 80, "x ~ z | binomial", "u ~ x | binomial", "ya ~ a + x + u | binomial logit absorbing", "l ~ a + x + u | categorical",
			"b ~ l + a | binomial", "yb ~ b + l + u | binomial logit absorbing", "k ~ l | binomial", "yc ~ k + b + x | binomial logit absorbing").withGaps(r, 0.15).check(t)
	}
}

func TestWithNoGapsTheBitsAreThoseOfDrop(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 4))
	k := vec.Available()[0]
	for range 100 {
		c := newTrial(r, 1+r.IntN(300), oracle.RandomModels(r)...)
		want := evaluator(t, c.system, 0, k)(c.rows, c.theta)
		if got := evaluator(t, c.withGaps(r, 0).system, 0, k)(c.rows, c.theta); !slices.Equal(got, want) {
			t.Fatalf("%s: the gradient is %v, and under drop %v", c.name, got, want)
		}
	}
}

func TestArrangedRowsAreNotGathered(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 5))
	c := newTrial(r, 500, "x ~ z | binomial", "m ~ x + a | categorical", "y ~ x + m | poisson").withGaps(r, 0.2)
	arranged := Arrange(c.rows, c.system.Groups(c.rows))
	if rows := mustDivide(c.system, arranged); len(rows) != 8 || slices.ContainsFunc(rows, func(g group) bool { return g.rows.Index != nil }) {
		t.Errorf("there are %d groups, or one is not contiguous", len(rows))
	}
	evaluate := evaluator(t, c.system, 0, vec.Available()[0])
	got, want := evaluate(arranged, c.theta), evaluate(c.rows, c.theta)
	if !slices.Equal(got, want) {
		t.Errorf("arranged rows give %v, and scattered ones %v", got, want)
	}
}

func TestValidatedRowsAreLeftOut(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 6))
	c := newTrial(r, 100, "u ~ z | binomial", "y ~ z + u | gaussian")
	spec := c.system.Spec
	spec.Validation = []string{"a"}
	validated, err := model.Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	var others []int32
	for i, marked := range c.rows.Columns[validated.Variable("a")] {
		if marked == 0 {
			others = append(others, int32(i))
		}
	}
	k := vec.Available()[0]
	got, want := evaluator(t, validated, 0, k)(c.rows, c.theta), evaluator(t, c.system, 0, k)(c.rows.Pick(others), c.theta)
	if !slices.Equal(got, want) {
		t.Errorf("the gradient is %v, and that of the other rows %v", got, want)
	}
	c.system = validated
	scores, err := CompileScores(validated, 0, k)
	if err != nil {
		t.Fatal(err)
	}
	for i, score := range scores.Columns(c.rows, c.theta)[0] {
		if (score == 0) == slices.Contains(others, int32(i)) {
			t.Fatalf("row %d has the score %v", i, score)
		}
	}
}

// Given the rest of a row, a missing x is 1 by the chance that Bayes' rule gives.
func TestExpectedValuesOfWhatIsMissing(t *testing.T) {
	r := rand.New(rand.NewPCG(13, 7))
	c := newTrial(r, 50, "x ~ z | binomial", "u ~ x | binomial", "y ~ x + u | gaussian")
	c.system = oracle.WithRandomGaps(c.system, c.rows, r, 0.5, "x")
	expected, err := CompileExpected(c.system, 0, vec.Available()[0], func(_ *tape.Builder, at model.Values) []tape.Value {
		return []tape.Value{at[c.system.Variable("x")]}
	})
	if err != nil {
		t.Fatal(err)
	}
	var want float64
	o := oracle.Oracle{System: c.system, Theta: c.theta}
	for i, p := range oracle.People(c.system, c.rows) {
		if p["x"] != 0 {
			want += c.rows.Counts[i] * o.Likelihood(p.With("x", 1), 0) / o.Likelihood(p, 0)
		}
	}
	if got := expected.Sum(c.rows, c.theta)[0]; math.Abs(got-want) > 1e-10 {
		t.Errorf("the expected total is %v, and by Bayes' rule %v", got, want)
	}
}

func TestWhatCannotBeSummedIsNamed(t *testing.T) {
	for _, c := range []struct {
		models []string
		lacks  []string
		want   string
	}{
		{[]string{"x ~ z | poisson", "y ~ x | binomial"}, []string{"x"}, "a poisson variable has no finite sum"},
		{[]string{"x ~ z | poisson", "y ~ x | binomial"}, []string{"x", "y"}, ""},
		{[]string{"x ~ z | gaussian", "y ~ I(x > 1) | binomial"}, []string{"x"}, "the step that I(x > 1)"},
		{[]string{"x ~ z | gaussian", "y ~ a:log(x) | binomial"}, []string{"x"}, "a:log(x) in the model of y is undefined"},
		{[]string{"x ~ z | gaussian", "y ~ I(z > 1):x + I(x^2) | binomial"}, []string{"x"}, ""},
		{
			[]string{"b ~ 1 | gaussian", "c ~ 1 | gaussian", "d ~ 1 | gaussian", "e ~ 1 | gaussian", "g ~ 1 | binomial", "y ~ b + c + d + e + g | binomial"},
			[]string{"b", "c", "d", "e", "g"}, "8192 joint values",
		},
	} {
		got := Obstacle(oracle.Build(c.models...), model.Gap{Lacks: c.lacks})
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%v without %v: the obstacle is %q, and should have %q", c.models, c.lacks, got, c.want)
		}
	}
}
