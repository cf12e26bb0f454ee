package simulate

import (
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Registry is shaped like the paper's study of survival after colorectal
// cancer. Its coefficients are invented.
func Registry() Design {
	return Design{
		Name: "registry", Rows: 146_031, ExternalRows: 1613, Person: patient,
		Columns: []Column{
			{Name: "female"},
			{Name: "age", Levels: []string{"60-65", "<60", ">65"}},
			{Name: "region", Levels: []string{"Other", "South", "West"}},
			{Name: "black"},
			{Name: "poverty", Unmeasured: true},
			{Name: "stage", Levels: []string{"I", "II", "III", "IV"}},
			{Name: "alive"},
		},
		Analysis: `factors:            # the first level is the reference
  age: ["60-65", "<60", ">65"]
  region: [Other, South, West]
  stage: [I, II, III, IV]
models:             # in causal order
  - {formula: poverty ~ female + age + region + black, family: binomial, unmeasured: true}
  - {formula: stage ~ female + age + region + black + poverty, family: categorical}
  - {formula: alive ~ female + age + region + black * stage + poverty, family: binomial}
priors:
  - external: external.csv   # the cohort, which has poverty
    borrow: confounder       # take from it only what the registry cannot say
exposure: black
mediator: stage
outcome: alive
effects: [TE, RD, DR]
`,
	}
}

// The log odds ratios of the Registry's factors, by level.
var (
	regionOnBlack   = [...]float64{-2, -1.1, -2.4} // with the intercept
	ageOnBlack      = [...]float64{0, 0.3, -0.3}
	ageOnPoverty    = [...]float64{0, -0.5, 0.5}
	regionOnPoverty = [...]float64{0, 0.3, 0}
	ageOnAlive      = [...]float64{0, 0.3, -0.7}
	regionOnAlive   = [...]float64{0, -0.1, 0}
	stageOnAlive    = [...]float64{0, -0.6, -1.2, -4}
	blackOnAlive    = [...]float64{-0.25, -0.2, -0.35, -0.2} // by stage
)

func patient(s *random.Stream, row []float64) {
	female := flip(s, 0)
	age := pick(s, 0.15, 0.25, 0.6)
	region := pick(s, 0.3, 0.2, 0.5)
	black := flip(s, regionOnBlack[region]+ageOnBlack[age])
	poverty := flip(s, -0.5+0.4*female+ageOnPoverty[age]+regionOnPoverty[region]+0.9*black)
	young := indicator(age == 1)
	stage := pick(s, 1,
		vec.Exp(0.2+0.05*female+0.1*indicator(age == 2)+0.1*black+0.1*poverty),
		vec.Exp(0.05+0.2*young+0.2*black+0.25*poverty),
		vec.Exp(-0.4-0.05*female+0.25*young+0.4*black+0.35*poverty))
	alive := flip(s, 2+0.2*female+ageOnAlive[age]+regionOnAlive[region]+stageOnAlive[stage]+black*blackOnAlive[stage]-0.4*poverty)
	copy(row, []float64{female, float64(age), float64(region), black, poverty, float64(stage), alive})
}
