package oracle

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
)

// Build compiles models written as "y ~ a + u | binomial probit". A response
// whose name begins with u is unmeasured. The covariates are z, a positive t, a
// factor f, and a unless that has a model.
//
// After the link may come "absorbing", or the terms that vary by interval. A time to
// an event y is Surv(entry, exit, y).
func Build(models ...string) *model.System {
	spec := model.Spec{Variables: []model.Variable{
		{Name: "z"},
		{Name: "t"},
		{Name: "f", Levels: []string{"P", "Q", "R"}, Factor: true, Ordered: true},
	}}
	var unmeasured []model.Variable
	needed := []string{"a"}
	for _, text := range models {
		v, r := parse(text)
		spec.Models = append(spec.Models, r)
		if v.Unmeasured {
			unmeasured = append(unmeasured, v)
		} else {
			spec.Variables = append(spec.Variables, v)
		}
		if r.Name != "" {
			needed = append(needed, "entry", "exit")
		}
	}
	for _, name := range needed {
		if !slices.ContainsFunc(spec.Variables, func(v model.Variable) bool { return v.Name == name }) {
			spec.Variables = append(spec.Variables, model.Variable{Name: name})
		}
	}
	spec.Variables = append(spec.Variables, unmeasured...)
	s, err := model.Compile(spec)
	if err != nil {
		panic(err)
	}
	return s
}

func parse(text string) (model.Variable, model.Regression) {
	formula, law, _ := strings.Cut(text, " | ")
	words := strings.Fields(law)
	if len(words) == 1 {
		words = append(words, family.Links(words[0])[0])
	}
	r := model.Regression{Formula: formula, Family: words[0], Link: words[1], Absorbing: slices.Contains(words, "absorbing")}
	v := model.Variable{Name: strings.Fields(formula)[0], Ordered: true, Unmeasured: formula[0] == 'u'}
	v.Levels = map[string][]string{"binomial": {"0", "1"}, "categorical": {"7", "3", "5"}, "ordinal": {"L", "M", "H"}}[r.Family]
	v.Factor = len(v.Levels) > 2
	if traits := family.Named(r.Family); traits.TimeToEvent() {
		r.Name = v.Name
		r.Formula = "Surv(entry, exit, " + v.Name + ")" + formula[len(v.Name):]
		if traits.Intervals { // each cause has its own breaks
			r.Breaks = []float64{0.5, 0.75 + 0.25*float64(len(v.Name)), 2.5}
			r.Varying = words[2:]
		}
	}
	return v, r
}

// Laws lists every family and link.
func Laws() []string {
	var laws []string
	for _, name := range family.Names() {
		for _, link := range family.Links(name) {
			laws = append(laws, name+" "+link)
		}
	}
	return laws
}

// RandomModels writes a mediation analysis of a, m and y for Build, with up to
// three confounders anywhere in the order. Only y's family may lack levels.
func RandomModels(r *rand.Rand) []string {
	order := []string{"a", "m", "y"}
	for _, name := range []string{"ua", "ub", "l"} {
		if r.IntN(3) > 0 {
			order = slices.Insert(order, r.IntN(len(order)), name)
		}
	}
	var models []string
	known := []string{"z", "f"}
	for _, name := range order {
		terms := []string{"1"}
		for _, v := range known {
			if r.IntN(3) > 0 || v == "a" && name == "m" || v == "m" && name == "y" {
				terms = append(terms, v)
			}
		}
		if len(terms) > 2 && r.IntN(2) == 0 {
			terms = append(terms, terms[len(terms)-1]+":"+terms[1+r.IntN(len(terms)-2)])
		}
		laws := slices.DeleteFunc(Laws(), func(law string) bool {
			return family.Named(strings.Fields(law)[0]).TimeToEvent() || name == "a" && !strings.HasPrefix(law, "binomial") || name != "y" && !family.Named(strings.Fields(law)[0]).HasLevels
		})
		known = append(known, name)
		if name != "a" || name != order[0] {
			models = append(models, fmt.Sprintf("%s ~ %s | %s", name, strings.Join(terms, " + "), laws[r.IntN(len(laws))]))
		}
	}
	return models
}

// RandomTheta returns moderate parameters, with cut points in order.
func RandomTheta(s *model.System, r *rand.Rand) []float64 {
	theta := make([]float64, len(s.Parameters))
	for i, p := range s.Parameters {
		theta[i] = r.Float64() - 0.5 + map[string]float64{"L|M": -0.6, "M|H": 0.6}[p.Term]
		if p.Logged {
			theta[i] = math.Exp(2 * theta[i])
		}
	}
	return theta
}

// RandomRows returns patterns that every model can take, though they follow none.
func RandomRows(s *model.System, r *rand.Rand, n int) *frame.Frame {
	f := frame.New(s.Measured, n)
	for i := range n {
		f.Counts[i] = float64(1 + r.IntN(3))
		for v, variable := range s.Variables[:s.Measured] {
			x := math.Round(r.NormFloat64()*4) / 4
			law := ""
			if m := s.ModelOf(v); m != nil {
				law = m.Family
			}
			switch {
			case variable.Levels != nil:
				x = s.LevelValues(v)[r.IntN(len(variable.Levels))]
			case variable.Name == "a" || s.Model(variable.Name) != nil && law == "":
				x = float64(r.IntN(2))
			case variable.Name == "entry":
				x = max(0, x)
			case variable.Name == "exit":
				x = f.Columns[s.Variable("entry")][i] + 0.25 + math.Abs(x)
			case variable.Name == "t" || law == family.Gamma:
				x = 0.5 + math.Abs(x)
			case law == family.Poisson || law == family.NegativeBinomial:
				x = float64(r.IntN(6))
			}
			if m := s.ModelOf(v); m != nil && m.MayEndEarly() && r.IntN(8) == 0 {
				x = math.NaN()
			}
			f.Columns[v][i] = x
		}
	}
	return f
}

// People returns each pattern as a Person.
func People(s *model.System, f *frame.Frame) []Person {
	people := make([]Person, f.Len())
	for i := range people {
		people[i] = Person{}
		for v, column := range f.Columns {
			people[i][s.Variables[v].Name] = column[i]
		}
	}
	return people
}

// Expand repeats each pattern as often as it is counted.
func Expand(f *frame.Frame) *frame.Frame {
	expanded := frame.New(len(f.Columns), 0)
	for i, count := range f.Counts {
		for range int(count) {
			expanded.Append(f.Slice(i, i+1))
			expanded.Counts[expanded.Len()-1] = 1
		}
	}
	return expanded
}

// WithRandomGaps empties each cell of some modelled columns by the given chance, and returns the system that keeps such rows.
func WithRandomGaps(s *model.System, f *frame.Frame, r *rand.Rand, chance float64, names ...string) *model.System {
	for _, name := range names {
		column := f.Columns[s.Variable(name)]
		for i := range column {
			if r.Float64() < chance {
				column[i] = math.NaN()
			}
		}
	}
	spec := s.Spec
	spec.Incomplete = true
	incomplete, err := model.Compile(spec)
	if err == nil {
		incomplete, err = incomplete.WithGapsOf(f)
	}
	if err != nil {
		panic(err)
	}
	return incomplete
}
