package simulate

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Cancer is a registry of months survived, with two causes of death. Smokers have
// surgery less often, and die sooner of both. Surgery trebles the hazard of other
// deaths for six months. Its coefficients are invented.
func Cancer() Design {
	return Design{
		Name: "cancer", Rows: 10_000, ExternalRows: 2000, Person: cancerPatient,
		Columns: []Column{
			{Name: "age"},
			{Name: "female"},
			{Name: "stage", Levels: []string{"I", "II", "III"}},
			{Name: "smoker", Unmeasured: true},
			{Name: "surgery"},
			{Name: "months"},
			{Name: "status", Levels: []string{"alive", "cancer", "other"}},
		},
		Analysis: `factors:
  stage: [I, II, III]
models:             # in causal order. The two Surv() models share a time, so they compete
  - {formula: smoker ~ age + female + stage, family: binomial, unmeasured: true}
  - {formula: surgery ~ age + female + stage + smoker, family: binomial}
  - name: cancer
    formula: Surv(months, status == "cancer") ~ surgery + stage + age + female + smoker
    family: piecewise
    breaks: [6, 12, 24, 48]
  - name: other
    formula: Surv(months, status == "other") ~ surgery + age + female + smoker
    family: piecewise
    breaks: [6, 24]
    varying: [surgery]       # its hazard ratio is not the same in each interval
priors:
  - external: external.csv   # the cohort, which has smoker
    borrow: confounder       # take from it only what the registry cannot say
inference: robust
exposure: surgery
outcome: cancer
horizon: 60                  # in months
effects:
  - {name: risk, type: TE, by: stage}
  - {name: months gained, type: TE, measure: rmst}
`,
	}
}

// step is a hazard that holds until a month.
type step struct{ until, hazard float64 }

var (
	cancerHazard = []step{{6, 0.010}, {12, 0.013}, {24, 0.009}, {48, 0.005}, {math.Inf(1), 0.002}}
	otherHazard  = [][]step{ // without surgery, and with it
		{{6, 0.0015}, {24, 0.0015}, {math.Inf(1), 0.002}},
		{{6, 0.0045}, {24, 0.0015}, {math.Inf(1), 0.002}},
	}
)

// timeTo inverts a cumulative hazard.
func timeTo(s *random.Stream, steps []step, logRatio float64) float64 {
	left := -vec.Log(s.Uniform()) / vec.Exp(logRatio)
	from := 0.0
	for left > steps[0].hazard*(steps[0].until-from) {
		left -= steps[0].hazard * (steps[0].until - from)
		from, steps = steps[0].until, steps[1:]
	}
	return from + left/steps[0].hazard
}

func cancerPatient(s *random.Stream, row []float64) {
	age := math.Round(min(95, max(40, 68+9*s.Normal())))
	decades := (age - 68) / 10
	female := flip(s, -0.2)
	stage := pick(s, 0.35, 0.35, 0.3)
	smoker := flip(s, -0.4-0.3*decades-0.4*female+0.2*float64(stage))
	surgery := flip(s, 1.5-0.4*decades-0.5*float64(stage)-1.3*smoker)

	times := []float64{
		12 + 108*s.Uniform(), // to the end of the study
		timeTo(s, cancerHazard, -0.25*surgery+[]float64{-0.7, 0, 0.7}[stage]+0.15*decades-0.1*female+0.7*smoker),
		timeTo(s, otherHazard[int(surgery)], 0.7*decades-0.3*female+0.9*smoker),
	}
	status := floats.MinIdx(times)
	months := math.Ceil(10*times[status]) / 10
	copy(row, []float64{age, female, float64(stage), smoker, surgery, months, float64(status)})
}
