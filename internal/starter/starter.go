// Package starter drafts an analysis file from the columns of two tables. Tables
// do not say what causes what, so the draft marks each guess for its user to check.
package starter

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// column is a column with the name that the draft gives it.
type column struct {
	table.Preview
	short string
}

// draft holds the guesses. covariates is those of both tables that have no other role.
type draft struct {
	covariates                              []column
	exposure, confounder, mediator, outcome column
	weights                                 string
	leftOut                                 []string
}

// Draft returns an analysis of the two tables, to be saved in folder.
func Draft(mainPath, externalPath, folder string) (string, error) {
	main, err := table.Glance(mainPath)
	if err != nil {
		return "", err
	}
	external, err := table.Glance(externalPath)
	if err != nil {
		return "", err
	}
	d := &draft{}
	shared := d.sort(main, external)
	switch {
	case len(shared) < 2:
		return "", invalid.Errorf("%s and %s must share at least an exposure and an outcome; give those columns the same names in both", mainPath, externalPath)
	case d.confounder.short == "":
		return "", invalid.Errorf("%s has no usable column that %s lacks; name the large table first, and the one with the confounder second", externalPath, mainPath)
	}
	d.cast(shared)
	return d.text(relative(mainPath, folder), relative(externalPath, folder)), nil
}

func relative(path, folder string) string {
	if whole, err := filepath.Abs(path); err == nil && !filepath.IsAbs(path) {
		from, _ := filepath.Abs(folder) // it fails only as the first would have
		if short, err := filepath.Rel(from, whole); err == nil {
			path = short
		}
	}
	return filepath.ToSlash(path)
}

var (
	identifier = regexp.MustCompile(`(?i)(^|[ _.])(id|seqn)$`)
	count      = regexp.MustCompile(`(?i)^(n|count|freq|frequency)$`)
)

func awkward(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '.' }

// sort returns the usable columns that both tables have, and files the others.
func (d *draft) sort(main, external []table.Preview) (shared []column) {
	var theirs, taken []string
	for _, p := range external {
		theirs = append(theirs, p.Name)
	}
	keep := func(p table.Preview, list *[]column) {
		if identifier.MatchString(p.Name) || len(p.Values) == 1 || p.Values == nil && (p.Words > 0 || p.Numbers == 0) {
			d.leftOut = append(d.leftOut, p.Name)
			return
		}
		short := strings.Trim(strings.Join(strings.FieldsFunc(p.Name, awkward), "_"), "_")
		for short == "" || short[0] <= '9' || slices.Contains(taken, short) || short == "TRUE" || short == "FALSE" {
			short = "x" + short
		}
		taken, *list = append(taken, short), append(*list, column{p, short})
	}
	matched := map[int]bool{}
	for _, p := range main {
		at := spelling.FindColumn(theirs, p.Name)
		switch matched[at] = true; {
		case count.MatchString(p.Name) && p.Words == 0 && p.Counts == p.Numbers && d.weights == "":
			d.weights = p.Name
		case at < 0:
			d.leftOut = append(d.leftOut, p.Name)
		default:
			for _, value := range external[at].Values {
				if p.Values != nil && spelling.FindLevel(p.Values, value) < 0 {
					p.Values = append(p.Values, value)
				}
			}
			keep(p, &shared)
		}
	}
	var candidates []column
	for at, p := range external {
		if !matched[at] {
			keep(p, &candidates)
		}
	}
	for i, c := range candidates {
		if i == 0 {
			d.confounder = c
		} else { // more than one would seldom be what was meant
			d.leftOut = append(d.leftOut, c.Name)
		}
	}
	return shared
}

// cast takes the columns to be in causal order, with the outcome last.
func (d *draft) cast(shared []column) {
	last := func() (c column) {
		c, shared = shared[len(shared)-1], shared[:len(shared)-1]
		return c
	}
	if d.outcome = last(); len(shared) > 1 {
		d.mediator = last()
	}
	d.exposure = last()
	d.covariates = shared
}

// levels returns nil for a column that is used as a number.
func (c column) levels(modelled bool) []string {
	const mostCodes = 6
	binary := !slices.ContainsFunc(c.Values, func(v string) bool { return v != "0" && v != "1" })
	if c.Words == 0 && (binary || !modelled || len(c.Values) > mostCodes || c.Counts < c.Numbers) {
		return nil
	}
	return slices.SortedFunc(slices.Values(c.Values), func(a, b string) int {
		x, _ := spelling.ParseNumber(a)
		y, _ := spelling.ParseNumber(b)
		return cmp.Or(cmp.Compare(x, y), cmp.Compare(strings.ToLower(a), strings.ToLower(b)))
	})
}

func (c column) family() string {
	switch levels := c.levels(true); {
	case len(levels) > 2:
		return family.Categorical
	case len(c.Values) == 2 && (levels != nil || c.Counts == c.Numbers):
		return family.Binomial
	}
	return family.Gaussian
}

// quote writes text as a YAML value.
func quote(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return awkward(r) && r != '/' }) {
		return text
	}
	return strconv.Quote(text)
}

func (d *draft) text(mainPath, externalPath string) string {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	line("# A starting analysis. The tables do not say what causes what, so each line marked")
	line("# CHECK is a guess from the columns' order and values. Correct those, and then run")
	line("# `bdf check` and `bdf fit` on this file.")
	line("\ndata: %s", quote(mainPath))
	if d.weights != "" {
		line("weights: %s   # CHECK: each line stands for this many identical rows", quote(d.weights))
	}
	if d.leftOut != nil {
		line("# Not used: %s", strings.Join(strings.Fields(invalid.List(d.leftOut)), " "))
	}

	modelled := slices.DeleteFunc([]column{d.confounder, d.mediator, d.outcome}, func(c column) bool { return c.short == "" })
	all := slices.Concat(d.covariates, []column{d.exposure}, modelled)
	var aliases, factors []string
	for i, c := range all {
		if c.short != c.Name {
			aliases = append(aliases, fmt.Sprintf("  %s: %s", c.short, quote(c.Name)))
		}
		if levels := c.levels(i > len(d.covariates)); levels != nil {
			for k := range levels {
				levels[k] = quote(levels[k])
			}
			factors = append(factors, fmt.Sprintf("  %s: [%s]", c.short, strings.Join(levels, ", ")))
		}
	}
	if aliases != nil {
		line("\ncolumns:   # short names for awkward ones\n%s", strings.Join(aliases, "\n"))
	}
	line("\n# Codes that mean no value, besides blanks, NA and dots:\n# missing: {%s: [999, Unknown]}", all[0].short)
	line("\n# CHECK: the first level is the reference, and a binomial response's second is the event.")
	line("# A column of numbers is a quantity unless it is listed here.")
	if factors == nil {
		line("# factors: {%s: [1, 2, 3]}", all[0].short)
	} else {
		line("factors:\n%s", strings.Join(factors, "\n"))
	}

	line("\n# CHECK: R formulas, in causal order. These let %s cause %s. If %[2]s causes", d.exposure.short, d.confounder.short)
	line("# %s instead, take %[1]s out of the first model and give it one of its own.", d.exposure.short)
	line("# Families: %s.", strings.Join(family.Names(), ", "))
	line("models:")
	var terms []string
	for i, c := range all {
		if i > len(d.covariates) {
			unmeasured := map[bool]string{true: ", unmeasured: true"}[c.short == d.confounder.short]
			line("  - {formula: %s ~ %s, family: %s%s}", c.short, strings.Join(terms, " + "), c.family(), unmeasured)
		}
		terms = append(terms, c.short)
	}
	line("\npriors:\n  - external: %s", quote(externalPath))
	line("    borrow: confounder   # take from it only what the main table cannot say")

	exposure := d.exposure.short
	if levels := d.exposure.levels(false); len(levels) > 2 {
		exposure = fmt.Sprintf("{name: %s, treated: %s, control: %s}", exposure, quote(levels[1]), quote(levels[0]))
	}
	line("\nexposure: %s   # CHECK; or {name: %s, treated: 1, control: 0}", exposure, d.exposure.short)
	effects := "TE"
	if d.mediator.short != "" {
		line("mediator: %s   # CHECK", d.mediator.short)
		effects = "TE, rNDE, rNIE"
	}
	line("outcome: %s   # CHECK", d.outcome.short)
	line("\n# Others are RD, DR, NDE, NIE, PM, {type: CDE, at: 0} and {type: TE, scale: ratio}.")
	line("effects: [%s]", effects)
	return text.String()
}
