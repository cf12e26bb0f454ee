package simulate

import (
	"math"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// In these designs the frail are seldom vaccinated and fare badly, so that the
// vaccine seems better than it is. The coefficients are invented.

// VaccineOnCost is the true total effect in the Costs design.
const VaccineOnCost = -0.5

// elder is one person before the outcome.
type elder struct{ band, female, chronic, frail, vaccinated float64 }

func drawElder(s *random.Stream) (e elder) {
	e.band = float64(pick(s, 0.5, 0.35, 0.15))
	e.female = flip(s, 0.2)
	e.chronic = flip(s, -0.6+0.4*e.band)
	e.frail = flip(s, -1.7+0.6*e.band+0.3*e.female+0.7*e.chronic)
	e.vaccinated = flip(s, 0.8+0.2*e.band+0.5*e.chronic-1.6*e.frail)
	return e
}

func elders(name, outcome, family, effects string, draw func(s *random.Stream, e elder) float64) Design {
	return Design{
		Name: name,
		Columns: []Column{
			{Name: "age", Levels: []string{"65-74", "75-84", "85+"}},
			{Name: "female"},
			{Name: "chronic"},
			{Name: "frail", Unmeasured: true},
			{Name: "vaccinated"},
			{Name: outcome},
		},
		Person: func(s *random.Stream, row []float64) {
			e := drawElder(s)
			copy(row, []float64{e.band, e.female, e.chronic, e.frail, e.vaccinated, draw(s, e)})
		},
		Analysis: `models:             # in causal order. Frailty confounds because both later models have it
  - {formula: frail ~ age + female + chronic, family: binomial, unmeasured: true}
  - {formula: vaccinated ~ age + female + chronic + frail, family: binomial}
  - {formula: ` + outcome + ` ~ age + female + chronic + frail + vaccinated, family: ` + family + `}
priors:
  - external: external.csv   # the cohort, which has frail
    borrow: confounder       # take from it only what the registry cannot say
inference: robust
exposure: vaccinated
outcome: ` + outcome + `
effects: ` + effects + "\n",
	}
}

// Vaccine has a confounder that explains most of the apparent effect on admission to hospital.
func Vaccine() Design {
	d := elders("vaccine", "admitted", "binomial", "[{name: difference, type: TE}, {name: ratio, type: TE, scale: ratio}]",
		func(s *random.Stream, e elder) float64 {
			return flip(s, -2.9+0.3*e.band-0.2*e.female+0.5*e.chronic+1.7*e.frail-0.15*e.vaccinated)
		})
	d.Rows, d.ExternalRows = 200_000, 3000
	return d
}

// Costs has an outcome, in thousands, that its Gaussian model does not fit. The mean
// is linear, but the errors are log-normal and in proportion to it.
func Costs() Design {
	d := elders("costs", "cost", "gaussian", "[TE]", func(s *random.Stream, e elder) float64 {
		const sigma = 0.8
		mean := 4 + 0.8*e.band - 0.3*e.female + 1.5*e.chronic + 3*e.frail + VaccineOnCost*e.vaccinated
		return math.Round(100*mean*vec.Exp(sigma*s.Normal()-sigma*sigma/2)) / 100
	})
	d.Rows, d.ExternalRows = 20_000, 2000
	return d
}
