package oracle

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/model"
)

// interval reads the times at the end of a name such as a:0.5-1 or log_hazard:2.5+.
func interval(name string) (term string, from, to float64, ok bool) {
	at := strings.LastIndex(name, ":")
	first, second, ok := strings.Cut(strings.Replace(name[at+1:], "+", "-Inf", 1), "-")
	from, _ = strconv.ParseFloat(first, 64)
	to, _ = strconv.ParseFloat(second, 64)
	return name[:max(0, at)], from, to, ok
}

func isByInterval(name string) bool {
	_, _, _, ok := interval(name)
	return ok
}

func (o Oracle) hazard(m *model.Model, p Person, t float64) float64 {
	eta, extras := o.predictors(m, p)
	if m.Family == "weibull" {
		return extras[0] * math.Pow(t, extras[0]-1) * math.Exp(eta[""])
	}
	log := eta[""]
	for i, parameter := range o.Parameters {
		term, from, to, ok := interval(parameter.Term)
		if ok && parameter.Model == m.Name && from < t && t <= to {
			log += o.Theta[i] * o.term(strings.Replace(term, "log_hazard", model.Intercept, 1), p)
		}
	}
	return math.Exp(log)
}

func (o Oracle) cumulative(m *model.Model, p Person, t float64) (sum float64) {
	if m.Family == "weibull" {
		eta, extras := o.predictors(m, p)
		return math.Pow(t, extras[0]) * math.Exp(eta[""])
	}
	from := 0.0
	for _, to := range append(slices.Clone(m.Breaks), math.Inf(1)) {
		sum += o.hazard(m, p, math.Nextafter(from, to)) * max(0, min(t, to)-from)
		from = to
	}
	return sum
}

// Measure gives a person's risk, survival or rmst at a horizon, where every time to an
// event competes. It integrates by Simpson's rule in the tenth root of time.
func (o Oracle) Measure(outcome *model.Model, p Person, measure string, horizon float64) float64 {
	causes := slices.DeleteFunc(slices.Clone(o.Models), func(m *model.Model) bool { return m.Survival == nil })
	alive := func(t float64) float64 {
		chance := 1.0
		for _, m := range causes {
			chance *= math.Exp(-o.cumulative(m, p, t))
		}
		return chance
	}
	if measure == "survival" {
		return alive(horizon)
	}
	cuts := []float64{0, horizon}
	for _, m := range causes {
		cuts = append(cuts, m.Breaks...)
	}
	slices.Sort(cuts)

	const steps, power, inside = 160, 10, 1e-12
	var sum float64
	for k := 0; cuts[k] < horizon; k++ {
		from, to := math.Pow(cuts[k], 1.0/power)+inside, math.Pow(cuts[k+1], 1.0/power)-inside
		for step := range steps + 1 {
			root := from + (to-from)*float64(step)/steps
			t := math.Pow(root, power)
			y := alive(t) * power * t / root
			if measure == "risk" {
				y *= o.hazard(outcome, p, t)
			}
			weight := float64(2 + 2*(step%2))
			if step == 0 || step == steps {
				weight = 1
			}
			sum += weight * y * (to - from) / steps / 3
		}
	}
	return sum
}
