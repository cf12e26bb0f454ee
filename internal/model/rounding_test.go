package model

import (
	"math"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/vec"
)

// The values and names are those of R 4.2's model.matrix, with dplyr's shorthands written out.
func TestStepsAndChoicesFollowR(t *testing.T) {
	table := map[string][]float64{}
	for _, v := range transformed {
		table[v.Name] = make([]float64, 6)
	}
	table["x"] = []float64{-7, -2.5, 0, 0.15, 2.675, 1250}
	for term, want := range map[string][]float64{
		"floor(x)":                      {-7, -3, 0, 0, 2, 1250},
		"ceiling(x)":                    {-7, -2, 0, 1, 3, 1250},
		"as.integer(x)":                 {-7, -2, 0, 0, 2, 1250},
		"sign(x)":                       {-1, -1, 0, 1, 1, 1},
		"round(x)":                      {-7, -2, 0, 0, 3, 1250},
		"round(x, 1)":                   {-7, -2.5, 0, 0.1, 2.7, 1250},
		"round(x, digits = 2)":          {-7, -2.5, 0, 0.15, 2.67, 1250},
		"round(x, -2)":                  {0, 0, 0, 0, 0, 1200},
		"I(x%%3)":                       {2, 0.5, 0, 0.15, 2.675, 2},
		"I(x%/%3)":                      {-3, -1, 0, 0, 0, 416},
		"qlogis(plogis(pmin(x, 3, 1)))": {-7, -2.5, 0, 0.15, 1, 1},
		"between(x, 0, 2.675)":          {0, 0, 1, 1, 1, 0},
		"xor(x < 0, x > -3)":            {1, 0, 1, 1, 1, 1},
		"(x > 0)":                       {0, 0, 0, 1, 1, 1},
		"case_when(x < 0 ~ 1, x < 1 ~ 2, TRUE ~ x)": {1, 1, 2, 2, 2.675, 1250},
		`ifelse(x > 0, "a", "B")`:                   {1, 1, 1, 0, 0, 0},
		"factor(if_else(x > 0, 10, 9))":             {0, 0, 0, 1, 1, 1},
		"year(as.Date(x, origin = 2020-01-01))":     {2019, 2019, 2020, 2020, 2020, 2023},
		"month(as.Date(x, origin = 2020-01-01))":    {12, 12, 1, 1, 1, 6},
	} {
		s, err := compileTerms(term)
		if err != nil {
			t.Errorf("%s: %v", term, err)
			continue
		}
		got := evaluateColumns(s, s.Models[0].Columns[1:], table, vec.Plain())
		if len(got) != 1 || !slices.EqualFunc(got[0], want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
			t.Errorf("%s: got %v, want %v", term, got, want)
		}
	}
}
