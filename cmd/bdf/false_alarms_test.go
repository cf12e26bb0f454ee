package main

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/result"
)

// population is an analysis, with a generator of its table's lines. An external table, if any, has a third as many.
type population struct {
	name, header, analysis string
	lines                  int
	line                   func(r *rand.Rand, i int) []any
}

func (p population) write(t *testing.T, seed uint64) string {
	t.Helper()
	r, folder := rand.New(rand.NewPCG(seed, 14)), t.TempDir()
	table := func(header string, lines int) string {
		var text strings.Builder
		fmt.Fprintln(&text, strings.ReplaceAll(header, ",", "\t"))
		for i := range lines {
			cells := fmt.Sprintln(p.line(r, i)...)
			text.WriteString(strings.ReplaceAll(cells, " ", "\t"))
		}
		return text.String()
	}
	write(t, folder, "main.tsv", table(strings.Replace(p.header, ",u,", ",hidden,", 1), p.lines))
	if strings.Contains(p.analysis, "external.tsv") {
		write(t, folder, "external.tsv", table(p.header, p.lines/3))
	}
	return write(t, folder, "analysis.yaml", "data: main.tsv\ndecimal: .\n"+p.analysis+"\n")
}

func checked(t *testing.T, analysis string) result.Warnings {
	t.Helper()
	return decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t)).Warnings
}

func byLogit(r *rand.Rand, eta float64) float64 { return chance(r, 1/(1+math.Exp(-eta))) }

func byPoisson(r *rand.Rand, mean float64) float64 {
	return distuv.Poisson{Lambda: mean, Src: r}.Rand()
}

func toTenth(x float64) float64 { return math.Round(10*x) / 10 }

const ofAOnY = "\nexposure: a\noutcome: y\neffects: "

// cohortWith has an age, a sex, a confounded exposure, an outcome, and a column of days that nothing reads.
func cohortWith(name string, lines int, formula, family, effects string, y func(r *rand.Rand, eta float64) any) population {
	return population{
		name: name, header: "id,days,age,sex,a,y", lines: lines,
		analysis: fmt.Sprintf("models: [{formula: %q, family: %s}]", formula, family) + ofAOnY + effects,
		line: func(r *rand.Rand, i int) []any {
			z, sex := r.NormFloat64(), chance(r, 0.4)
			a := byLogit(r, z/2-1)
			return []any{i, i / 6, math.Round(60 + 10*z), sex, a, y(r, 0.4*a+0.03*math.Round(10*z)+0.3*sex+0.3*float64(i)/float64(lines))}
		},
	}
}

func rightPopulations() []population {
	const plain, all, bySex = "y ~ a + age + sex", "[TE]", "[{type: TE, by: sex}, {type: TE, name: old, where: age > 70}]"
	binary := func(intercept float64) func(*rand.Rand, float64) any {
		return func(r *rand.Rand, eta float64) any { return byLogit(r, intercept+eta) }
	}
	count := func(mean float64) func(*rand.Rand, float64) any {
		return func(r *rand.Rand, eta float64) any { return byPoisson(r, mean*math.Exp(eta)) }
	}
	normal := func(r *rand.Rand, eta float64) any { return toTenth(eta + r.NormFloat64()) }
	skewed := func(r *rand.Rand, eta float64) any { return 0.01 + toTenth(100*math.Exp(eta)*r.ExpFloat64()) }
	return append([]population{
		cohortWith("binary, subgroups", 2000, "y ~ a * sex + age", "binomial", bySex, binary(-1)),
		cohortWith("rare events, subgroups", 3000, "y ~ a + age + sex + a:age", "binomial", "[{type: TE, by: age > 60}, {type: TE, name: men, where: sex == 1}]", binary(-3.6)),
		cohortWith("gaussian, subgroups", 300, "y ~ a * sex + age", "gaussian", bySex, normal),
		cohortWith("gaussian, small", 60, plain, "gaussian", all, normal),
		cohortWith("poisson", 1000, plain, "poisson", all, count(1)),
		cohortWith("poisson, rare", 1000, plain, "poisson", all, count(0.04)),
		cohortWith("gamma", 200, plain, "gamma", all, skewed),
	}, otherRightPopulations()...)
}

func otherRightPopulations() []population {
	var area [3]float64
	return []population{{
		name: "survival, subgroups", header: "sex,a,time,y", lines: 1000,
		analysis: `models: [{formula: "Surv(time, y) ~ a + sex", family: weibull}]` + "\nhorizon: 1" + ofAOnY + "[{type: TE, where: sex == 1}]",
		line: func(r *rand.Rand, _ int) []any {
			sex, a := chance(r, 0.5), chance(r, 0.4)
			time := r.ExpFloat64() * math.Exp(1-a/2-sex/3)
			return []any{sex, a, min(2, time), chance(r, 2e9*(2-time))}
		},
	}, {
		name: "confounder, poisson", header: "z,u,a,y", lines: 900,
		analysis: `models: [{formula: u ~ z, family: binomial, unmeasured: true}, {formula: a ~ z + u, family: binomial}, {formula: y ~ a + z + u, family: poisson}]
priors: [{external: external.tsv, borrow: confounder}]` + ofAOnY + "[{type: TE, where: z > 1}]",
		line: func(r *rand.Rand, _ int) []any {
			z := float64(r.IntN(4))
			u := byLogit(r, z/3-1.5)
			a := byLogit(r, u-z/4)
			return []any{z, u, a, byPoisson(r, math.Exp(a/3+u/2+z/5))}
		},
	}, {
		name: "gaps, subgroups", header: "z,l,a,y", lines: 600,
		analysis: "incomplete: model\nmodels: [{formula: l ~ z, family: binomial}, {formula: a ~ l + z, family: binomial}, {formula: y ~ a + l + z, family: gaussian}]" + ofAOnY + "[{type: TE, where: l == 1}]",
		line: func(r *rand.Rand, _ int) []any {
			z := toTenth(r.NormFloat64())
			l := byLogit(r, z)
			a := byLogit(r, l-0.5)
			y := toTenth(a + l + z + r.NormFloat64())
			return []any{z, []any{l, "NA"}[int(byLogit(r, y/3-1.5))], a, y}
		},
	}, {
		name: "exposure and covariates of 25 areas", header: "urban,income,before,a,y", lines: 500,
		analysis: "models: [{formula: y ~ a + urban + income + before, family: gaussian}]\nexposure: {name: a, treated: 10.5, control: 10}\noutcome: y\neffects: [TE]",
		line: func(r *rand.Rand, i int) []any {
			if i%20 == 0 {
				z := r.NormFloat64()
				area = [3]float64{byLogit(r, z), toTenth(30 + 3*z + 3*r.NormFloat64()), 10 + z}
			}
			return []any{area[0], area[1], area[2] + r.NormFloat64()/10, area[2], toTenth(area[2] + r.NormFloat64())}
		},
	}, countedPopulation("counted, large cells", 2000, 0), countedPopulation("counted, small cells", 6, 0), countedPopulation("counted, suppressed", 60, 10)}
}

// countedPopulation has a line for each cell of a registry, and calls its counts by a name that gives no hint.
func countedPopulation(name string, size, suppressed float64) population {
	return population{
		name: name, header: "county,age,a,y,k", lines: 800,
		analysis: "weights: k\nmodels: [{formula: y ~ a + age, family: binomial}]" + ofAOnY + "[TE]",
		line: func(r *rand.Rand, i int) []any {
			county, age, a, y := i/40, float64(i/4%10), float64(i/2%2), float64(i%2)
			risk := 1 / (1 + math.Exp(2-age/10-a/2))
			k := byPoisson(r, size*math.Exp(math.Sin(float64(county)))*math.Abs(1-y-risk))
			return []any{county, age, a, y, k * chance(r, k+1-suppressed)}
		},
	}
}

var alarmTables = flag.Int("alarm-tables", 3, "tables from each right model, for the false alarms of docs/validation.md")

func TestRightModelsRaiseFewAlarms(t *testing.T) {
	t.Parallel()
	replicates := *alarmTables
	watched := []string{"derived_column", "fit", "no_interaction", "overdispersion", "underdispersion", "no_events", "few_rows_a_level", "repeated_identifier", "weights_not_counts"}
	for _, p := range rightPopulations() {
		alarms, total := map[string]int{}, 0
		for seed := range replicates {
			for _, code := range codes(checked(t, p.write(t, uint64(seed)))) {
				if slices.Contains(watched, code) {
					alarms[code]++
					total++
				}
			}
		}
		t.Logf("%s: %v in %d tables", p.name, alarms, replicates)
		if total > 1+replicates/50 {
			t.Errorf("%s has too many false alarms: %v", p.name, alarms)
		}
	}
}
