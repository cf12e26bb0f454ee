package model

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

var variables = []Variable{
	{Name: "x"}, {Name: "z"}, {Name: "k", Levels: []string{"2", "5", "10"}, Ordered: true},
	{Name: "f", Levels: []string{"lo", "mid", "hi"}, Factor: true, Ordered: true}, {Name: "g", Levels: []string{"F", "M"}, Factor: true},
	{Name: "l", Levels: []string{"FALSE", "TRUE"}, Factor: true, Ordered: true}, {Name: "odd name"}, {Name: "y"},
}

func compileOne(text string) (*System, error) {
	return Compile(Spec{Variables: variables, Models: []Regression{{Formula: text, Family: "gaussian", Link: "identity"}}})
}

func TestDesignsMatchRsModelMatrix(t *testing.T) {
	var reference struct {
		Table    map[string][]float64
		Matrices map[string]struct {
			Names   []string
			Columns [][]float64
		}
	}
	data, err := os.ReadFile("testdata/reference.json")
	if err != nil || json.Unmarshal(data, &reference) != nil || len(reference.Matrices) == 0 {
		t.Fatalf("cannot read the reference: %v", err)
	}
	rows := tape.Rows{Weights: reference.Table["y"]}
	for _, v := range variables {
		rows.Columns = append(rows.Columns, reference.Table[v.Name])
	}
	for text, want := range reference.Matrices {
		s, err := compileOne(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		b := tape.NewBuilder()
		var names []string
		var keep []tape.Value
		for _, c := range s.Models[0].Columns {
			names = append(names, c.Name)
			keep = append(keep, c.Emit(b, s.Observed(b)))
		}
		if !slices.Equal(names, want.Names) {
			t.Errorf("%s: the columns are %q, and R's are %q", text, names, want.Names)
			continue
		}
		for k, got := range b.Compile(vec.Available()[0], keep...).Columns(rows, tape.Draw{}) {
			if !slices.EqualFunc(got, want.Columns[k], func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
				t.Errorf("%s: %s is %v, and R's is %v", text, names[k], got, want.Columns[k])
			}
		}
	}
}

func TestBadTermsSayWhy(t *testing.T) {
	for text, want := range map[string]string{
		"y ~ log(f)":           "f is a factor",
		"y ~ I(f * 2)":         "f is a factor",
		"y ~ I(f == 'medium')": `"medium" is not a level of f`,
		"y ~ I(f == 1)":        `"1" is not a level of f`,
		"y ~ I(g > 'F')":       "has no order",
		"y ~ I(x == 'a')":      "can only be compared with a factor",
		"y ~ pspline(x)":       "pspline is not supported",
		"y ~ log(x, 2, 3)":     "log takes 1 or 2",
		"y ~ factor(x + 1)":    "factor() takes one column",
		"y ~ w":                `no variable "w"`,
		"y ~ y":                "out of causal order",
	} {
		if _, err := compileOne(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestValuesMayNameLevels(t *testing.T) {
	s, err := compileOne("y ~ x")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		variable, text string
		want           float64 // at x = 2
		fault          string
	}{
		{"f", `ifelse(x > 1, "hi", "lo")`, 2, ""},
		{"f", `ifelse(x > 3, hi, (mid))`, 1, ""},
		{"l", `x > 1`, 1, ""},
		{"l", `0`, 0, ""},
		{"z", `x > 1`, 1, ""},
		{"k", `x + 3`, 5, ""},
		{"f", `x`, 0, "does not give a level"},
		{"f", `ifelse(x > 1, 1, 0)`, 0, "not a level"},
		{"g", `x > 1`, 0, "order is not declared"},
	} {
		e, err := formula.ParseExpr(c.text)
		if err != nil {
			t.Fatal(err)
		}
		bound, err := s.BindValue(e, s.Variable(c.variable))
		if err != nil || c.fault != "" {
			if err == nil || c.fault == "" || !strings.Contains(err.Error(), c.fault) {
				t.Errorf("%s = %s: got %v, want %q", c.variable, c.text, err, c.fault)
			}
			continue
		}
		b := tape.NewBuilder()
		if got, ok := b.Constant(bound.Emit(b, Values{b.Const(2)})); !ok || got != c.want {
			t.Errorf("%s = %s is %v, want %v", c.variable, c.text, got, c.want)
		}
	}
}

func TestBiasParametersAreThoseWithTheUnmeasured(t *testing.T) {
	s, err := Compile(Spec{
		Variables: []Variable{{Name: "a"}, {Name: "y"}, {Name: "u", Unmeasured: true}},
		Models:    []Regression{{Formula: "u ~ a", Family: "gaussian", Link: "identity"}, {Formula: "y ~ a + I(u^2) + a:u", Family: "gaussian", Link: "identity"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	var bias []string
	for _, p := range s.Parameters {
		if p.Bias {
			bias = append(bias, p.String())
		}
	}
	got, want := strings.Join(bias, " "), "u[(Intercept)] u[a] u[log_sigma] y[I(u^2)] y[a:u]"
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
