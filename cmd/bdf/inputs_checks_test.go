package main

import (
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

const robustly = "inference: robust\nexposure:"

// holdsWarning wants a warning with a code and a severity that says some things.
func holdsWarning(t *testing.T, warnings result.Warnings, severity, code string, wanted ...string) {
	t.Helper()
	at := slices.IndexFunc(warnings, func(w result.Warning) bool { return w.Code == code })
	if at < 0 || warnings[at].Severity != severity {
		t.Errorf("want a %s %s, and got %v", severity, code, warnings)
		return
	}
	contains(t, code, warnings[at].Message, wanted...)
}

// quietFit fits an analysis that should have no warning.
func quietFit(t *testing.T, analysis string) result.Result {
	t.Helper()
	r := fit(t, analysis)
	if len(r.Warnings) > 0 {
		t.Errorf("%s warns: %v", filepath.Base(analysis), r.Warnings)
	}
	return r
}

func holdsInterval(t *testing.T, e result.Effect, lower, upper float64) {
	t.Helper()
	// A 2.5% quantile of 4,000 draws has an error of 0.04 standard deviations.
	if math.Abs(e.Lower-lower) > 0.25*e.SD || math.Abs(e.Upper-upper) > 0.25*e.SD {
		t.Errorf("%s has %+v, want %v to %v", e.Name, e.Interval, lower, upper)
	}
}

func TestAPrecomputedSplineIsNoticed(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/precomputed-column")
	holdsWarning(t, checked(t, analysis), result.Critical, "derived_column", "bmi_s is a function of bmi", "`rcs(bmi, 3)`")
	if e := quietFit(t, edit(t, analysis, "mended.yaml", "bmi + bmi_s", "rcs(bmi, 3)")).Effects[0]; math.Abs(e.Mean-0.301) > 0.005 {
		t.Errorf("with the spline in the formula the effect is %v", e.Mean)
	}
	both := edit(t, analysis, "both.yaml", "effects: [TE]", "effects: [{type: ACE, regime: {bmi: 33, bmi_s: 8}, versus: {bmi: 25, bmi_s: 0.27}}]")
	if warnings := checked(t, both); warnings.Has("derived_column") {
		t.Errorf("setting both columns gives %v", warnings)
	}
}

func TestEachKindOfDerivedColumnIsNoticed(t *testing.T) {
	t.Parallel()
	// The exposure x and the mediator m are rounded after d is made from them.
	for _, c := range []struct {
		of string
		d  func(x, m, z, g float64) any
	}{
		{"x,", func(x, _, _, _ float64) any { return toTenth((x - 25) * (x - 25)) }},
		{"x,", func(x, _, _, _ float64) any { return []string{"normal", "over", "obese"}[int(max(0, min(2, x/5-4)))] }},
		{"x,", func(x, _, _, _ float64) any { return max(0, x-30) }},
		{"m,", func(_, m, _, _ float64) any { return math.Log(m) }},
		{"x and z", func(x, _, z, _ float64) any { return math.Round((x - 26) * (z - 50)) }},
		{"x and z", func(x, _, z, _ float64) any { return 1000 * x / z / z }},
		{"x and g", func(x, _, _, g float64) any { return x * math.Floor(g/2) }},
		{"x and m", func(x, m, _, _ float64) any { return x * m }},
	} {
		p := population{
			header: "x,m,z,g,d,y", lines: 400,
			analysis: "incomplete: model\nmodels: [{formula: m ~ x + z, family: gaussian}, {formula: y ~ x + m + z + g + d, family: gaussian}]\nexposure: {name: x, treated: 30, control: 25}\noutcome: y\neffects: [TE]",
			line: func(r *rand.Rand, i int) []any {
				x, z, g := 26+4*r.NormFloat64(), float64(30+r.IntN(40)), r.IntN(3)
				m := 60 + x + 10*r.NormFloat64()
				return []any{toTenth(x), []any{"NA", toTenth(m)}[min(1, i%10)], z, "abc"[g : g+1], c.d(x, m, z, float64(g)), toTenth(r.NormFloat64())}
			},
		}
		holdsWarning(t, checked(t, p.write(t, 1)), result.Critical, "derived_column", "d is a function of "+c.of)
	}
	slipped := population{
		header: "a,d,y", lines: 1000, analysis: "models: [{formula: y ~ a + d, family: binomial}]" + ofAOnY + "[TE]",
		line: func(r *rand.Rand, i int) []any {
			a := r.IntN(20)
			return []any{a, a > 8 != (i%100 == 0), chance(r, 0.4)}
		},
	}
	holdsWarning(t, checked(t, slipped.write(t, 1)), result.Critical, "derived_column", "d is a function of a,")

	product := population{
		header: "a,sex,d,y", lines: 300, analysis: "models: [{formula: y ~ a + sex + d, family: binomial}]" + ofAOnY + "[TE]",
		line: func(r *rand.Rand, _ int) []any {
			a, sex := chance(r, 0.5), chance(r, 0.5)
			return []any{a, sex, a * sex, chance(r, 0.4)}
		},
	}.write(t, 1)
	holdsWarning(t, checked(t, product), result.Critical, "derived_column", "`a:sex`")
	if warnings := checked(t, edit(t, product, "mended.yaml", "+ d", "+ a:sex")); len(warnings) > 0 {
		t.Errorf("the product in the formula gives %v", warnings)
	}
}

// The differences are from R's glm, standardised within each sex.
func TestSubgroupsNeedATermThatLetsThemDiffer(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/subgroup-no-interaction")
	r := fit(t, analysis, "--draws", "200")
	for _, warnings := range []result.Warnings{checked(t, analysis), r.Warnings} {
		holdsWarning(t, warnings, result.Critical, "fit", "the effect of a on y differs with sex", "`+ a * sex`")
		holdsWarning(t, warnings, result.Caution, "no_interaction", "No term lets the effect differ with sex")
	}
	at := slices.IndexFunc(r.Checks.Fit, func(c result.Calibration) bool { return c.Among == `a = 1, sex == "F"` })
	if at < 0 || math.Abs(r.Checks.Fit[at].Observed-float64(r.Checks.Fit[at].Predicted)) < 0.04 {
		t.Errorf("the fit within subgroups is %+v", r.Checks.Fit)
	}
	if e := quietFit(t, edit(t, analysis, "mended.yaml", "+ age", "+ age + a * sex")).Effects[2]; math.Abs(e.Mean+0.2042) > 0.005 {
		t.Errorf("with the product, %s is %v", e.Name, e.Mean)
	}

	for effect, term := range map[string]string{
		`where: sex == "M"`:            "a * sex",
		`where: sex == "M" & age > 40`: `a * I(sex == "M" & age > 40)`,
		`where: age > 40, by: sex`:     `a * (I((age > 40) & (sex == "F")) + I((age > 40) & (sex == "M")))`,
	} {
		asked := edit(t, analysis, "asked.yaml", "by: sex", effect)
		holdsWarning(t, checked(t, asked), result.Critical, "fit", "`+ "+term+"`")
		if warnings := checked(t, edit(t, asked, "followed.yaml", "y ~ a + sex + age", "'y ~ a + sex + age + "+term+"'")); len(warnings) > 0 {
			t.Errorf("%s gives %v", term, warnings)
		}
	}
	holdsWarning(t, checked(t, edit(t, analysis, "edu.yaml", "by: sex", "by: edu")), result.Note, "no_interaction", "`+ a * factor(edu)`")
}

func TestAHazardRatioThatDiffersBetweenSubgroupsIsNoticed(t *testing.T) {
	t.Parallel()
	analysis := population{
		header: "clinic,sex,a,time,y", lines: 1200,
		analysis: "design: {cluster: clinic}\ninference: robust\n" + `models: [{formula: "Surv(time, y) ~ a + sex", family: piecewise, breaks: [0.5]}]` + "\nhorizon: 1" + ofAOnY + "[{type: TE, by: sex}]",
		line: func(r *rand.Rand, i int) []any {
			sex, a := chance(r, 0.5), chance(r, 0.5)
			time := r.ExpFloat64() * math.Exp(a*(sex-0.5))
			return []any{i / 10, sex, a, min(2, time), chance(r, 2e9*(2-time))}
		},
	}.write(t, 1)
	holdsWarning(t, checked(t, analysis), result.Critical, "fit", "`+ a * sex`")
	if warnings := checked(t, edit(t, analysis, "mended.yaml", "a + sex", "a * sex")); len(warnings) > 0 {
		t.Errorf("with the product there is %v", warnings)
	}
}

// The interval is from R's weighted glm, with its sandwich and the delta method.
func TestWholeSamplingWeightsAreNotTakenForCounts(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/integer-survey-weights")
	holdsWarning(t, checked(t, analysis), result.Critical, "weights_not_counts", "remove the line `weights: wtfa`, and add `design: {weights: wtfa}` and `inference: robust`")
	mended := edit(t, analysis, "mended.yaml", "weights: wtfa", "design: {weights: wtfa}", "exposure:", robustly)
	holdsInterval(t, quietFit(t, mended).Effects[0], 0.1249, 0.2073)

	for name, weight := range map[string]func(r *rand.Rand, y float64) float64{
		"k":      func(r *rand.Rand, _ float64) float64 { return math.Round(300 * math.Exp(r.NormFloat64()/2)) },
		"factor": func(_ *rand.Rand, y float64) float64 { return 10 - 9*y },
		"sampwt": func(r *rand.Rand, _ float64) float64 { return float64(1 + r.IntN(4)) },
	} {
		survey := population{
			header: "z,a,y," + name, lines: 600,
			analysis: "weights: " + name + "\nmodels: [{formula: y ~ a + z, family: binomial}]\npriors: [{external: external.tsv, inflation: 1000}]" + ofAOnY + "[TE]",
			line: func(r *rand.Rand, _ int) []any {
				y := chance(r, 0.3)
				return []any{r.IntN(3), chance(r, 0.5), y, weight(r, y)}
			},
		}.write(t, 1)
		contains(t, name, fmt.Sprint(checked(t, survey)), "main.tsv the column "+name, "external.tsv the column "+name, "to its entry under `priors`")
		design := "design: {weights: " + name + "}"
		if warnings := checked(t, edit(t, survey, "mended.yaml", "weights: "+name, design, "inflation: 1000", "inflation: 1000, "+design, "exposure:", robustly)); len(warnings) > 0 {
			t.Errorf("as a design, %s gives %v", name, warnings)
		}
	}
}

// The variance and the interval are from R's glm, with HC0 and the delta method.
func TestAVarianceThatTheDataContradictIsNoticed(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/overdispersed-poisson")
	holdsWarning(t, checked(t, analysis), result.Critical, "overdispersion", "y is overdispersed", "y[a] 7.0 times", "`inference: robust`")
	holdsInterval(t, quietFit(t, edit(t, analysis, "mended.yaml", "exposure:", robustly)).Effects[1], -0.158, 0.526)

	unequal := population{
		header: "a,y", lines: 1000, analysis: "models: [{formula: y ~ a, family: gaussian}]" + ofAOnY + "[TE]",
		line: func(r *rand.Rand, _ int) []any {
			a := chance(r, 0.15)
			return []any{a, toTenth((1 + a) * r.NormFloat64())}
		},
	}
	holdsWarning(t, checked(t, unequal.write(t, 1)), result.Caution, "overdispersion", "y does not vary as its gaussian model says")
	binary := cohortWith("", 2000, "y ~ a + age", "poisson", "[TE]", func(r *rand.Rand, eta float64) any { return byLogit(r, eta) })
	holdsWarning(t, checked(t, binary.write(t, 1)), result.Note, "underdispersion", "wider than they need be")

	fused := population{
		header: "z,u,a,y", lines: 1800,
		analysis: `models: [{formula: u ~ 1, family: binomial, unmeasured: true}, {formula: a ~ u, family: binomial}, {formula: y ~ a + z + u, family: poisson}]
priors: [{external: external.tsv, borrow: confounder}]` + ofAOnY + "[TE]",
		line: func(r *rand.Rand, _ int) []any {
			u := chance(r, 0.4)
			a := byLogit(r, u-0.5)
			return []any{r.IntN(2), u, a, byPoisson(r, 2*r.ExpFloat64()*math.Exp(a/3+u/2))}
		},
	}.write(t, 1)
	contains(t, "a fusion", fmt.Sprint(checked(t, fused)), "The prior is too narrow: in", "y is overdispersed")
	if warnings := checked(t, edit(t, fused, "mended.yaml", "exposure:", robustly)); warnings.Has("overdispersion") {
		t.Errorf("robust inference gives %v", warnings)
	}
}

func TestVisitsAreNotTakenForPeople(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/long-format")
	holdsWarning(t, checked(t, analysis), result.Caution, "repeated_identifier", "id has 700 values in 5600 lines", "`design: {cluster: id}` and `inference: robust`")
	holdsInterval(t, quietFit(t, edit(t, analysis, "mended.yaml", "exposure:", "design: {cluster: id}\n"+robustly)).Effects[0], 0.01, 0.47)

	// A term that just one person informs still has no sandwich to trust.
	one := edit(t, analysis, "one.yaml", "y ~ a + time", "y ~ a + time + I(id == 1)", "exposure:", "design: {cluster: id}\n"+robustly)
	holdsWarning(t, checked(t, one), result.Caution, "sparse_cell", "give y[I(id == 1)TRUE] under a tenth")

	// The name gives no hint here, so the lines' likeness must.
	for _, person := range []func(i int) int{func(i int) int { return i / 4 }, func(i int) int { return i % 150 }} {
		visits := population{
			header: "kode,a,y", lines: 600, analysis: "models: [{formula: y ~ a, family: gaussian}]" + ofAOnY + "[TE]",
			line: func(r *rand.Rand, i int) []any {
				own := rand.New(rand.NewPCG(uint64(person(i)), 1))
				return []any{person(i), chance(own, 0.5), toTenth(1.5*own.NormFloat64() + r.NormFloat64())}
			},
		}
		holdsWarning(t, checked(t, visits.write(t, 1)), result.Caution, "repeated_identifier", "{cluster: kode}")
	}
}

func TestAFactorWithFewRowsALevelIsNoticed(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/matched-sets")
	holdsWarning(t, checked(t, analysis), result.Critical, "few_rows_a_level", "factor(set) has 100 levels with about 2 rows each", "conditional logistic", "{cluster: set}")
	quietFit(t, edit(t, analysis, "mended.yaml", " + factor(set)", "", "exposure:", "design: {cluster: set}\n"+robustly))
}

func TestCellsWithNoEventsAreNamed(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/separation-silent")
	holdsWarning(t, checked(t, analysis), result.Critical, "no_events", "no y = 1 in the 1281 rows with a = 1", "the prior decides", "`scale: difference`")
	r := fit(t, edit(t, analysis, "mended.yaml", ", {type: TE, name: RR, scale: ratio}", ""), "--draws", "300")
	holdsWarning(t, r.Warnings, result.Caution, "no_events")
	near(t, r, "TE", -478.0/1719)
	holdsWarning(t, checked(t, copied(t, "inputs/slow-sparse-factor")), result.Caution, "no_events", "41 of the 150 cells of hosp", "hosp = H031")

	for _, c := range []struct {
		model, wanted string
		y             func(r *rand.Rand, a, z float64) float64
	}{
		{"{formula: y ~ a * I(z > 6), family: binomial}", "a = 0 and z from 7 to 9", func(r *rand.Rand, a, z float64) float64 { return chance(r, min(0.4, a+7-z)) }},
		{"{formula: y ~ a + factor(z), family: poisson}", "only y = 0 in the", func(r *rand.Rand, _, z float64) float64 { return byPoisson(r, 1) * min(1, z) }},
		{"{formula: 'Surv(time, y) ~ a + factor(z)', family: weibull}]\nhorizon: 1\n#", "no events in the", func(r *rand.Rand, _, z float64) float64 { return chance(r, z/10) }},
		{"{formula: y ~ a + z, family: binomial}", "z separates y: it is at most 4 where y = 0", func(r *rand.Rand, _, z float64) float64 { return chance(r, z-4) }},
	} {
		p := population{header: "a,z,time,y", lines: 500, analysis: "models: [" + c.model + "]" + ofAOnY + "[TE]", line: func(r *rand.Rand, _ int) []any {
			a, z := chance(r, 0.5), float64(r.IntN(10))
			return []any{a, z, r.ExpFloat64(), c.y(r, a, z)}
		}}
		holdsWarning(t, checked(t, p.write(t, 1)), result.Caution, "no_events", c.wanted)
	}
}

func TestOverlapMattersOnlyWhereAnEffectReaches(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/absorbing-overlap")
	for regime, reaches := range map[string]bool{"a1: 1": false, "a1: a0": false, "a1: 0": true, "a1: l1": true} {
		warnings := checked(t, edit(t, analysis, "asked.yaml", "a1: 1", regime))
		if reaches {
			holdsWarning(t, warnings, result.Caution, "overlap", "None of the 899 rows with a0 = 1 has a1 = 0. There")
		} else if len(warnings) > 0 {
			t.Errorf("%s gives %v", regime, warnings)
		}
	}

	untreated := population{header: "z,a,y", lines: 1000, analysis: "models: [{formula: y ~ a + z, family: gaussian}]" + ofAOnY + "[TE]", line: func(r *rand.Rand, i int) []any {
		return []any{i % 5, chance(r, min(0.5, float64(i%5))), toTenth(r.NormFloat64())}
	}}.write(t, 1)
	holdsWarning(t, checked(t, untreated), result.Caution, "overlap", "None of the 200 rows with z = 0 has a = 1", "`where`")
	for _, restricted := range []string{"where: z > 0", "among: treated"} {
		if warnings := checked(t, edit(t, untreated, "restricted.yaml", "[TE]", "[{type: TE, "+restricted+"}]")); len(warnings) > 0 {
			t.Errorf("%s gives %v", restricted, warnings)
		}
	}
}

func TestAConfounderThatConfoundsNothingSaysWhatToAdd(t *testing.T) {
	t.Parallel()
	const line = `- {formula: "a ~ age + u", family: binomial}`
	analysis := copied(t, "inputs/confounder-as-mediator")
	unmodelled := filepath.Join(filepath.Dir(analysis), "no-exposure-model.yaml")
	holdsWarning(t, checked(t, analysis), result.Critical, result.NotAdjusted, "change its formula to `u ~ age`", line)
	holdsWarning(t, checked(t, unmodelled), result.Caution, "exposure_confounded", "u predicts the exposure a", line)
	for _, path := range []string{analysis, unmodelled} {
		store, report := t.TempDir(), filepath.Join(t.TempDir(), "report.html")
		fitted := bdf(t, "fit", path, "--store", store, "--draws", "200", "--report", report).ok(t)
		for what, text := range map[string]string{"check": bdf(t, "check", path).ok(t), "fit": fitted, "the report": html.UnescapeString(read(t, report))} {
			contains(t, what, text, "NO EFFECT IS ADJUSTED FOR u", "summing over the unmeasured u", "a ~ age + u")
			if strings.Contains(text, "adjusted for the unmeasured") {
				t.Errorf("%s claims an adjustment", what)
			}
		}
	}
	mended := edit(t, analysis, "mended.yaml", "u ~ a + age", "u ~ age", `  - {formula: "y`, "  "+line+"\n"+`  - {formula: "y`)
	if e := quietFit(t, mended).Effects[0]; math.Abs(e.Mean-0.092) > 0.002 {
		t.Errorf("after the advice the effect is %v", e.Mean)
	}
	contains(t, "check", bdf(t, "check", mended).ok(t), "adjusted for the unmeasured u")
}

func TestAPriorConflictIsWordedByItsSize(t *testing.T) {
	t.Parallel()
	stronger := func(by float64) string {
		return analysisOf(t, func(r *rand.Rand, external bool) (z, a, u, y float64) {
			z, a, u, y = ordinary(r, external)
			if !external {
				y += by * u
			}
			return z, a, u, y
		})
	}
	holdsWarning(t, fit(t, stronger(0.55), "--draws", "200").Warnings, result.Caution, "prior_conflict", "The main table pulled y[u]")
	far := stronger(3)
	holdsWarning(t, fit(t, far, "--draws", "200").Warnings, result.Critical, "prior_conflict", "THE FIT CONTRADICTS ITS PRIOR", "y[u]", "`inference: robust`")
	if r := fit(t, edit(t, far, "robust.yaml", "exposure:", robustly), "--draws", "200"); warned(r, "prior_conflict") {
		t.Errorf("robust inference gives %v", r.Warnings)
	}
}

func TestMergingSparseLevelsClearsTheirWarning(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/slow-sparse-factor")
	table := filepath.Join(filepath.Dir(analysis), "hosp.csv")
	write(t, filepath.Dir(analysis), "hosp.csv", regexp.MustCompile(`"(H\d\d)\d"`).ReplaceAllString(read(t, table), `"$1"`))
	r := fit(t, analysis, "--draws", "500")
	if warned(r, "no_events") {
		t.Errorf("the warnings are %v", r.Warnings)
	}
	near(t, r, "TE", 0.0549) // the estimate with every level
}
