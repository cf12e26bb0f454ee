package model

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

var transformed = []Variable{
	{Name: "x"}, {Name: "z"}, {Name: "k", Levels: []string{"2", "5", "10"}, Ordered: true},
	{Name: "f", Levels: []string{"lo", "mid", "hi"}, Factor: true, Ordered: true}, {Name: "tied"}, {Name: "year"}, {Name: "y"},
}

// transformReference is what testdata/transforms/reference.R writes.
type transformReference struct {
	Table, Shown map[string][]float64
	Counts       []float64
	Matrices     map[string]struct {
		Names   []string
		Columns [][]float64
	}
}

func readTransformReference(t *testing.T) *transformReference {
	t.Helper()
	reference := &transformReference{}
	data, err := os.ReadFile("testdata/transforms/reference.json")
	if err != nil || json.Unmarshal(data, reference) != nil || len(reference.Matrices) == 0 {
		t.Fatalf("cannot read the reference: %v", err)
	}
	return reference
}

func evaluateColumns(s *System, columns []Column, table map[string][]float64, kernels *vec.Kernels) [][]float64 {
	rows := tape.Rows{Weights: table["x"]}
	for _, v := range transformed {
		rows.Columns = append(rows.Columns, table[v.Name])
	}
	b := tape.NewBuilder()
	var keep []tape.Value
	for _, c := range columns {
		keep = append(keep, c.Emit(b, s.Observed(b)))
	}
	return b.Compile(kernels, keep...).Columns(rows, tape.Draw{})
}

func compileTerms(terms string, learned ...Learned) (*System, error) {
	regression := Regression{Formula: "y ~ " + terms, Family: "gaussian", Link: "identity", Learned: learned}
	return Compile(Spec{Variables: transformed, Models: []Regression{regression}})
}

// learnAndCompile has the terms learn from the reference's table.
func (r *transformReference) learnAndCompile(terms string, round bool) (*System, error) {
	f, err := formula.Parse("y ~ " + terms)
	if err != nil {
		return nil, err
	}
	learners, err := Learners(f)
	if err != nil {
		return nil, err
	}
	s, _ := compileTerms("1")
	var list []Learned
	for _, learner := range learners {
		x, err := s.BindLearned(learner.X, list)
		if err != nil {
			return nil, err
		}
		values := evaluateColumns(s, []Column{{Parts: []*Expr{x}}}, r.Table, vec.Plain())[0]
		sample, _ := empirical.New(func(visit func(values, counts []float64)) error {
			visit(values, r.Counts)
			return nil
		})
		learned, err := learner.Learn(sample, round)
		if err != nil {
			return nil, err
		}
		list = append(list, learned)
	}
	return compileTerms(terms, list...)
}

func withoutIntercept(s *System) []Column {
	return slices.DeleteFunc(slices.Clone(s.Models[0].Columns), func(c Column) bool { return c.Name == Intercept })
}

func TestTransformsMatchR(t *testing.T) {
	reference := readTransformReference(t)
	near := func(got, want float64) bool { return math.Abs(got-want) <= 1e-10*max(1, math.Abs(want)) }
	for terms, want := range reference.Matrices {
		s, err := reference.learnAndCompile(terms, false)
		if err != nil {
			t.Errorf("%s: %v", terms, err)
			continue
		}
		columns := withoutIntercept(s)
		var names []string
		for _, c := range columns {
			names = append(names, c.Name)
		}
		if !slices.Equal(names, want.Names) {
			t.Errorf("%s: the columns are %q, and R's are %q", terms, names, want.Names)
			continue
		}
		plain := evaluateColumns(s, columns, reference.Shown, vec.Plain())
		for k, got := range plain {
			if !slices.EqualFunc(got[:len(want.Columns[k])], want.Columns[k], near) {
				t.Errorf("%s is %v, and R's is %v", names[k], got, want.Columns[k])
			}
		}
		for _, kernels := range vec.Available() {
			for k, got := range evaluateColumns(s, columns, reference.Shown, kernels) {
				if slices.Compare(got, plain[k]) != 0 {
					t.Errorf("%s has other bits with %s", names[k], kernels.Name)
				}
			}
		}
	}
}

func TestRoundingAltersOnlyWhatWasLearned(t *testing.T) {
	reference := readTransformReference(t)
	for terms, want := range map[string]string{
		"ns(x, 3)":                `"knots":[42,56],"boundary_knots":[18,86]`,
		"ns(x, knots = 50.12345)": `"boundary_knots":[18,86]`,
		"ns(x, 2, Boundary.knots = c(1.234, 99))": `"knots":[44]`,
		"cut(x, 2)": `"breaks":[18,52,86]`,
	} {
		s, err := reference.learnAndCompile(terms, true)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := json.Marshal(s.Models[0].Learned[0])
		if string(got) != `{"call":"`+terms+`",`+want+"}" {
			t.Errorf("%s learned %s, want %s", terms, got, want)
		}
	}
}

func TestUndefinedValuesStayUndefined(t *testing.T) {
	reference := readTransformReference(t)
	for terms, x := range map[string]float64{
		"cut(x, c(10, 40, 90))": 10, "cut(x, c(10, 40, 90), right = FALSE)": 90, "cut(x, 3)": 1000, "cut(x, 1:3, labels = FALSE)": 4,
		"relevel(cut(x, c(10, 40, 90)), 2)": 91, "cut(log(x), c(-Inf, 0, Inf))": -1,
		"ns(log(x), 4)": -1, "bs(log(x), 5)": -1, "bs(log(x), 3, degree = 1)": -1, "rcs(log(x), 4)": -1, "poly(log(x), 2)": -1,
	} {
		s, err := reference.learnAndCompile(terms, false)
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range withoutIntercept(s) {
			b := tape.NewBuilder()
			if got, _ := b.Constant(c.Emit(b, Values{b.Const(x)})); !math.IsNaN(got) {
				t.Errorf("%s is %v where x is %v", c.Name, got, x)
			}
		}
	}
}

func TestOnlyStepsAndKinksJump(t *testing.T) {
	reference := readTransformReference(t)
	for terms, jumps := range map[string]bool{
		"ns(x, 4)": false, "bs(x, 5)": false, "bs(x, 4, degree = 2)": false, "bs(x, degree = 1)": false, "rcs(x)": false,
		"poly(x, 3)": false, "I(scale(x)^2)": false, "bs(x, knots = c(50, 50))": false,
		"bs(x, 2, degree = 1)": true, "bs(x, knots = c(50, 50, 50))": true, "ns(pmin(x, 70), 2)": true, "scale(abs(x))": true,
		"cut(x, 3)": true, "cut(x, 3, labels = FALSE)": true,
	} {
		s, err := reference.learnAndCompile(terms, false)
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range s.Models[0].Exprs() {
			if slices.Contains(e.Jumps, 0) != jumps || !slices.Equal(e.Reads, []int{0}) || e.isVariable() {
				t.Errorf("%s reads %v and jumps in %v", terms, e.Reads, e.Jumps)
			}
		}
	}
}

func TestBadTransformsSayWhy(t *testing.T) {
	reference := readTransformReference(t)
	for terms, want := range map[string]string{
		"ns(x, dof = 3)":                          `did you mean "df"`,
		"ns(x, degree = 2)":                       "`degree` is not supported",
		"ns(x, 3, df = 4)":                        "keep one of the two",
		"ns(x, 2.5)":                              "whole number",
		"ns(x, c(40, 60))":                        "one whole number",
		"ns(df = 3)":                              "names no column",
		"ns(f, 3)":                                "f is a factor",
		"ns(k, 3)":                                "needs 4 distinct values, and the complete rows have 3",
		"ns(x, knots = 500)":                      "strictly inside",
		"ns(pmax(x, 50), 4)":                      "lower `df`",
		"ns(x, knots = c(50, 50, 50, 50))":        "coincide",
		"ns(x, knots = quantile(x, 0.5))":         "type its value out",
		"ns(x, knots = c(40, Inf))":               "finite",
		"ns(x, knots = '40')":                     "takes numbers",
		"ns(x, 3, Boundary.knots = 5)":            "two different numbers",
		"ns(x, 3, Boundary.knots = c(1, 2))":      "no row lies between",
		"bs(x, df = 2)":                           "from 3 to",
		"bs(x, intercept = 1)":                    "TRUE or FALSE",
		"rcs(x, 2)":                               "from 3 to",
		"rcs(x, nk = 4)":                          "`nk` is not supported",
		"rcs(x, c(1, 1, 2))":                      "different knots",
		"rcs(k, 3)":                               "distinct values",
		"poly(k, 3)":                              "lower the degree",
		"poly(x, z)":                              "must have one column",
		"scale(y)":                                "constant",
		"scale(x, scale = 0)":                     "cannot be 0",
		"scale(x, center = c(1, 2))":              "one number",
		"cut(x)":                                  "`breaks` is missing",
		"cut(x, 1)":                               "from 2 to",
		"cut(x, c(1, 2, 2))":                      "must all differ",
		"cut(x, 1:3, labels = 'a')":               "2 levels and 1 `labels`",
		"cut(x, 1:3, labels = c('a', 'a'))":       "are the same",
		"cut(x, 3, ordered_result = TRUE)":        "polynomial contrasts",
		"cut(x, seq(1, 9, -1))":                   "not a sequence",
		"cut(x, 1:1e9)":                           "not a sequence",
		"relevel(k, 2)":                           "relevel(factor(k)",
		"relevel(factor(k), ref = 5)":             "is a position, from 1 to 3",
		"relevel(f, 'medium')":                    "not a level",
		"relevel(f, ref = mid)":                   "quotes",
		"relevel(f)":                              "`ref` must give one level",
		"factor(k, levels = c(2, 5))":             "each of 2, 5, 10 once",
		"factor(k, ordered = TRUE)":               "remove `ordered`",
		"factor(f, labels = 1:3)":                 "needs `levels`",
		"factor(ns(x, 2))":                        "group numbers with cut()",
		"log(ns(x, 2))":                           "can only be a term",
		"log(base = 2)":                           "lacks the argument `x`",
		"offset(x, base = 2)":                     "`base` is not supported",
		"I(x, y = 2)":                             "`y` is not supported",
		"pmin(x, z, na.rm = TRUE)":                "no named arguments",
		"I(k %in% c(a = 2))":                      "no named arguments",
		"pspline(x)":                              "ns(x, df = 4)",
		"asinh(x)":                                "the effect would be wrong",
		"I(k == 2 | 5)":                           "a value and not a condition",
		"year(x)":                                 "takes one date",
		"ns(3, Boundary.knots = c(1, 5))":         "names no column",
		"cut(x, 1:3 + 1:2, labels = c('a', 'b'))": "different lengths",
	} {
		if _, err := reference.learnAndCompile(terms, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", terms, err, want)
		}
	}
}

func TestNoFunctionIgnoresAnArgumentsName(t *testing.T) {
	for _, name := range functionNames() {
		_, err := compileTerms("I(" + name + "(unheard.of = x))")
		if err == nil || !strings.Contains(err.Error(), "`unheard.of") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDamagedLearnedValuesAreRefused(t *testing.T) {
	bounds := []float64{0, 9}
	for want, learned := range map[string]Learned{
		`"knots" is missing`:          {Call: "ns(x, 3)", Boundary: bounds},
		`should have 2 values`:        {Call: "ns(x, 3)", Boundary: bounds, Knots: []float64{4}},
		`knots do not ascend`:         {Call: "bs(x, 5)", Boundary: bounds, Knots: []float64{4, 3}},
		`strictly inside`:             {Call: "ns(x, 2)", Boundary: bounds, Knots: []float64{9}},
		`does not learn "knots"`:      {Call: "ns(x, knots = 4)", Boundary: bounds, Knots: []float64{5}},
		`too large`:                   {Call: "ns(x)", Boundary: []float64{0, math.Inf(1)}},
		`from 3 to 4 different`:       {Call: "rcs(x, 4)", Knots: bounds},
		`"norm2" must be positive`:    {Call: "poly(x, 1)", Alpha: []float64{1}, Norm2: []float64{1, 9, 0}},
		`"scale" must be positive`:    {Call: "scale(x)", Center: new(1.0), Scale: new(0.0)},
		`"center" is missing`:         {Call: "scale(x)", Scale: new(1.0)},
		`the breaks do not ascend`:    {Call: "cut(x, 2)", Breaks: []float64{1, 3, 2}},
		`"boundary_knots" is missing`: {Call: "bs(x)"},
	} {
		_, compileErr := compileTerms(learned.Call, learned)
		for _, err := range []error{compileErr, learned.Check()} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", learned.Call, err, want)
			}
		}
	}
	if _, err := compileTerms("I(scale(x)^2)"); err == nil {
		t.Error("a scale inside an expression compiled with nothing learned")
	}
	if _, err := compileTerms("z", Learned{Call: "ns(x)", Boundary: bounds}); err != nil {
		t.Errorf("an unused entry is refused: %v", err)
	}
}

func FuzzTransforms(f *testing.F) {
	f.Add("ns(x, 3) + I(scale(z)^2)", `[{"call":"ns(x, 3)","knots":[2,3],"boundary_knots":[1,4]},{"call":"scale(z)","center":0,"scale":2}]`)
	f.Add("relevel(cut(x, c(-Inf, seq(1, 9, 4)), labels = 1:3), 2):rcs(z, 1:3)", `[]`)
	f.Add("bs(x, knots = 1:2/3, degree = 2, Boundary.knots = 0:1) + poly(z, 2, raw = T) + factor(k, levels = c(5, 2, 10))", `[]`)
	f.Add(`factor(case_when(between(x, 1, 2) ~ "a", TRUE ~ "b")) + factor(if_else(x > 1, 2, 3)) + I(round(x, 1) %% 2 + pmin(x, z, 1) %/% as.integer(z))`, `[]`)
	f.Fuzz(func(_ *testing.T, terms, text string) {
		var learned []Learned
		_ = json.Unmarshal([]byte(text), &learned) // whatever it leaves will do
		if s, err := compileTerms(terms, learned...); err == nil {
			b := tape.NewBuilder()
			s.Models[0].Design(b, s.Observed(b))
		}
	})
}
