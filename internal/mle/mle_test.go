package mle

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/vec"
)

type reference struct {
	Table map[string][]float64
	Fits  []struct {
		model.Regression
		Firth      bool
		Mean       []float64
		Covariance [][]float64
	}
}

func load(t *testing.T) reference {
	t.Helper()
	var r reference
	data, err := os.ReadFile("testdata/reference.json")
	if err != nil || json.Unmarshal(data, &r) != nil || len(r.Fits) == 0 {
		t.Fatalf("cannot read the reference: %v", err)
	}
	return r
}

func (r reference) fit(t *testing.T, regression model.Regression, firth bool) (*Estimate, error) {
	t.Helper()
	stages, binary := []string{"I", "II", "III", "IV"}, []string{"0", "1"}
	variables := []model.Variable{
		{Name: "x"}, {Name: "t"}, {Name: "real"}, {Name: "count"}, {Name: "positive"},
		{Name: "f", Levels: []string{"p", "q", "r"}, Factor: true},
		{Name: "binary", Levels: binary}, {Name: "separated", Levels: binary},
		{Name: "level", Levels: stages, Factor: true}, {Name: "sparse", Levels: stages, Factor: true},
	}
	s, err := model.Compile(model.Spec{Variables: variables, Models: []model.Regression{regression}})
	if err != nil {
		t.Fatal(err)
	}
	data := &frame.Frame{Counts: r.Table["w"]}
	for _, v := range variables {
		data.Columns = append(data.Columns, r.Table[v.Name])
	}
	return Fit(s, s.Models[0], data, firth, vec.Available()[0])
}

func TestFitsMatchR(t *testing.T) {
	r := load(t)
	for _, want := range r.Fits {
		name := fmt.Sprint(want.Regression, " firth ", want.Firth)
		got, err := r.fit(t, want.Regression, want.Firth)
		if err != nil || len(got.Mean) != len(want.Mean) || len(want.Covariance) == 0 && !want.Firth {
			t.Errorf("%s: got %v, %v", name, got, err)
			continue
		}
		// In standard errors. multinom and polr stop short of the maximum, and polr's Hessian is numerical.
		tolerance := map[string]float64{"categorical": 2e-5, "ordinal": 2e-5}[want.Family] + 1e-6
		se := func(i int) float64 { return math.Sqrt(got.Covariance.At(i, i)) }
		for i := range want.Mean {
			if !(math.Abs(got.Mean[i]-want.Mean[i]) <= tolerance*se(i)) {
				t.Errorf("%s: estimate %d is %v, and R gives %v", name, i, got.Mean[i], want.Mean[i])
			}
			for j, row := range want.Covariance {
				if !(math.Abs(got.Covariance.At(i, j)-row[i]) <= tolerance*se(i)*se(j)) {
					t.Errorf("%s: covariance %d, %d is %v, and R gives %v", name, i, j, got.Covariance.At(i, j), row[i])
				}
			}
		}
	}
}

func TestNoMaximumNamesTheParameter(t *testing.T) {
	r := load(t)
	type written struct{ Formula, Family, Link string }
	for regression, want := range map[written]string{
		{Formula: "separated ~ x + f", Family: "binomial", Link: "logit"}:         "separated[fr]",
		{Formula: "separated ~ x + f", Family: "binomial", Link: "probit"}:        "separated[fr]",
		{Formula: "separated ~ x + f", Family: "binomial", Link: "cloglog"}:       "separated[fr]",
		{Formula: "separated ~ x + f", Family: "poisson", Link: "log"}:            "separated[fr]",
		{Formula: "sparse ~ x + f", Family: "categorical", Link: "logit"}:         "sparse[II,fr]",
		{Formula: "separated ~ t + binary", Family: "ordinal", Link: "logit"}:     "separated[binary]",
		{Formula: "binary ~ x", Family: "negative_binomial", Link: "log"}:         "binary[log_dispersion]",
		{Formula: "separated ~ binary * f", Family: "gaussian", Link: "identity"}: "separated[log_sigma]",
	} {
		_, err := r.fit(t, model.Regression{Formula: regression.Formula, Family: regression.Family, Link: regression.Link}, false)
		unbounded := new(UnboundedError)
		if !errors.As(err, &unbounded) || !strings.Contains(err.Error(), want) || len(unbounded.Parameters) > 2 {
			t.Errorf("%v: got %v, want %s", regression, err, want)
		}
	}
}

func TestAliasedTermsAreNamed(t *testing.T) {
	r := load(t)
	for text, want := range map[string]string{
		"real ~ x + t + I(2 * x + 1)": "I(2 * x + 1) is determined by (Intercept), x;",
		"real ~ x + I(x > 0)":         "I(x > 0)TRUE is constant",
		"real ~ f + f:separated":      "fr:separated is zero in every row",
	} {
		_, err := r.fit(t, model.Regression{Formula: text, Family: "gaussian", Link: "identity"}, false)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestTriangleMatchesTheWholeDesign(t *testing.T) {
	r := load(t)
	design := func(from, to int) [][]float64 {
		return [][]float64{slices.Clone(r.Table["separated"][from:to]), slices.Clone(r.Table["x"][from:to]), slices.Clone(r.Table["t"][from:to])}
	}
	triangle := NewTriangle(make([]model.Column, 3))
	for _, part := range [][2]int{{0, 1}, {1, 90}, {90, 150}} {
		triangle.Add(design(part[0], part[1]), r.Table["w"][part[0]:part[1]])
	}
	got, err := triangle.Basis()
	want, wantErr := Orthonormalise(design(0, 150), r.Table["w"], make([]model.Column, 3))
	near := func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }
	if err != nil || wantErr != nil || !slices.EqualFunc(slices.Concat(got.Inverse...), slices.Concat(want.Inverse...), near) {
		t.Errorf("got %v, %v; want %v, %v", got, err, want, wantErr)
	}
}
