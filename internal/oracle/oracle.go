// Package oracle is for tests. It computes the method a second time, slowly and
// one row at a time, from the parameters' names and textbook formulas. It
// shares no arithmetic with the engine.
package oracle

import (
	"maps"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/model"
)

// Person maps variables to their stored values.
type Person map[string]float64

// With returns a copy of p with one value changed.
func (p Person) With(name string, value float64) Person {
	q := maps.Clone(p)
	q[name] = value
	return q
}

// Oracle is a system at one θ. Its formulas may use names, I(name^2),
// interactions of those, and offset(log(t)).
type Oracle struct {
	*model.System
	Theta []float64
}

func (o Oracle) term(name string, p Person) float64 {
	product := 1.0
	for part := range strings.SplitSeq(name, ":") {
		product *= o.factor(part, p)
	}
	return product
}

func (o Oracle) factor(part string, p Person) float64 {
	if part == "(Intercept)" {
		return 1
	}
	for i, v := range o.Variables {
		level, isLevel := strings.CutPrefix(part, v.Name)
		k := slices.Index(v.Levels, level)
		switch {
		case part == v.Name:
			return p[v.Name]
		case part == "I("+v.Name+"^2)":
			return p[v.Name] * p[v.Name]
		case isLevel && k >= 0 && p[v.Name] == o.LevelValues(i)[k]:
			return 1
		case isLevel && k >= 0:
			return 0
		}
	}
	panic("the oracle cannot read the term " + part)
}

// predictors returns the linear predictor of each level, under "" if there is one, and the extra parameters.
func (o Oracle) predictors(m *model.Model, p Person) (eta map[string]float64, extras []float64) {
	eta = map[string]float64{}
	for i, parameter := range o.Parameters {
		switch {
		case parameter.Model != m.Name || isByInterval(parameter.Term):
		case strings.HasPrefix(parameter.Term, "log_") || strings.Contains(parameter.Term, "|"):
			extras = append(extras, o.Theta[i])
		default:
			eta[parameter.Level] += o.Theta[i] * o.term(parameter.Term, p)
		}
	}
	if strings.Contains(m.Formula, "offset(log(t))") {
		eta[""] += math.Log(p["t"])
	}
	return eta, extras
}

func inverseLink(link string, x float64) float64 {
	switch link {
	case "probit":
		return distuv.UnitNormal.CDF(x)
	case "cloglog":
		return -math.Expm1(-math.Exp(x))
	}
	return 1 / (1 + math.Exp(-x))
}

// Density is the probability, or density, that m gives to the person's response.
func (o Oracle) Density(m *model.Model, p Person) float64 {
	if m.Survival != nil {
		return math.Pow(o.hazard(m, p, p["exit"]), p[m.Name]) * math.Exp(o.cumulative(m, p, p["entry"])-o.cumulative(m, p, p["exit"]))
	}
	eta, extras := o.predictors(m, p)
	y := p[m.Name]
	k := slices.Index(o.LevelValues(m.Response), p[m.Name])
	mean := math.Exp(eta[""])
	switch m.Family {
	case "binomial":
		if k == 1 {
			return inverseLink(m.Link, eta[""])
		} else if m.Link == "cloglog" {
			return math.Exp(-mean)
		}
		return inverseLink(m.Link, -eta[""])
	case "categorical":
		var total float64
		for _, level := range m.Levels() {
			total += math.Exp(eta[level])
		}
		return math.Exp(eta[m.Levels()[k]]) / total
	case "ordinal":
		cuts := slices.Concat([]float64{math.Inf(-1)}, extras, []float64{math.Inf(1)})
		if eta[""] < 0 { // the upper tail keeps more digits
			return inverseLink(m.Link, eta[""]-cuts[k]) - inverseLink(m.Link, eta[""]-cuts[k+1])
		}
		return inverseLink(m.Link, cuts[k+1]-eta[""]) - inverseLink(m.Link, cuts[k]-eta[""])
	case "gaussian":
		return distuv.Normal{Mu: eta[""], Sigma: math.Exp(extras[0])}.Prob(y)
	case "poisson":
		return distuv.Poisson{Lambda: mean}.Prob(y)
	case "gamma":
		return distuv.Gamma{Alpha: math.Exp(extras[0]), Beta: math.Exp(extras[0]) / mean}.Prob(y)
	}
	size := math.Exp(extras[0])
	return math.Gamma(y+size) / math.Gamma(size) / math.Gamma(y+1) * math.Pow(size/(size+mean), size) * math.Pow(mean/(size+mean), y)
}

// Mean is the response's expectation, or the probability of its last level.
func (o Oracle) Mean(m *model.Model, p Person) float64 {
	if m.Levels() != nil {
		return o.Density(m, p.With(m.Name, o.LevelValues(m.Response)[len(m.Levels())-1]))
	}
	eta, _ := o.predictors(m, p)
	if m.Family == "gaussian" {
		return eta[""]
	}
	return math.Exp(eta[""])
}

// Expect averages f over m's response: by a sum for levels and counts, and
// otherwise by the trapezoid rule with the given number of steps.
func (o Oracle) Expect(m *model.Model, p Person, steps int, f func(Person) float64) float64 {
	eta, extras := o.predictors(m, p)
	var sum float64
	add := func(y, width float64) {
		q := p.With(m.Name, y)
		sum += width * o.Density(m, q) * f(q)
	}
	switch m.Family {
	case "gaussian":
		width := 16 * math.Exp(extras[0]) / float64(steps)
		for i := range steps + 1 {
			add(eta[""]+float64(i-steps/2)*width, width)
		}
	case "gamma":
		for i := range steps + 1 { // evenly in the logarithm
			y := math.Exp(eta[""] - 12 + 16*float64(i)/float64(steps))
			add(y, y*16/float64(steps))
		}
	case "poisson", "negative_binomial":
		for y := range 100 {
			add(float64(y), 1)
		}
	default:
		for _, y := range o.LevelValues(m.Response) {
			add(y, 1)
		}
	}
	return sum
}

// Likelihood is the probability of a person's measured responses.
func (o Oracle) Likelihood(p Person, steps int) float64 {
	var from func(next int, p Person) float64
	from = func(next int, p Person) float64 {
		if next == len(o.Models) {
			return 1
		}
		m := o.Models[next]
		missing := math.IsNaN(p[m.Name])
		switch {
		case m.Unmeasured() || missing && o.Spec.Incomplete && !m.Absorbing && !m.IsLast():
			return o.Expect(m, p, steps, func(q Person) float64 { return from(next+1, q) })
		case missing: // censored, or the last
			return 1
		case m.Absorbing && p[m.Name] == 1:
			return o.Density(m, p)
		}
		return o.Density(m, p) * from(next+1, p)
	}
	return from(0, p)
}

// Under averages f over the first n models, with some variables set and the rest following their models.
func (o Oracle) Under(p, set Person, n, steps int, f func(Person) float64) float64 {
	p = maps.Clone(p)
	maps.Copy(p, set)
	var from func(next int, p Person) float64
	from = func(next int, p Person) float64 {
		if next == n {
			return f(p)
		}
		if _, isSet := set[o.Models[next].Name]; isSet {
			return from(next+1, p)
		}
		return o.Expect(o.Models[next], p, steps, func(q Person) float64 { return from(next+1, q) })
	}
	return from(0, p)
}
