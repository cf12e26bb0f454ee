// Package starter drafts an analysis file from the columns of two tables. Tables
// do not say what causes what, so the draft marks each guess for its user to check.
package starter

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// column is a column with the name that the draft gives it.
type column struct {
	table.ColumnPreview
	short string
}

// draft holds the guesses. covariates is those of both tables that have no other role.
type draft struct {
	covariates []column
	// incomplete are the covariates that some rows lack, which have models so that those rows are kept.
	incomplete                              []column
	exposure, confounder, mediator, outcome column
	// time is set if the outcome is the event that ends it.
	time                       column
	weights                    string
	mainDesign, externalDesign design
	leftOut, unusedDates       []string
}

// Draft returns an analysis of the two tables, to be saved in folder.
func Draft(mainPath, externalPath, folder string) (string, error) {
	main, err := table.Preview(mainPath)
	if err != nil {
		return "", err
	}
	external, err := table.Preview(externalPath)
	if err != nil {
		return "", err
	}
	d := &draft{}
	d.mainDesign, main = takeDesign(main)
	d.externalDesign, external = takeDesign(external)
	shared, dates := d.takeDates(d.matchColumns(main, external))
	switch {
	case len(shared) < 2:
		return "", invalid.Errorf("%s and %s must share at least an exposure and an outcome; give those columns the same names in both", mainPath, externalPath)
	case d.confounder.short == "":
		return "", invalid.Errorf("%s has no usable column that %s lacks; name the large table first, and the one with the confounder second", externalPath, mainPath)
	}
	d.assignRoles(shared)
	d.covariates = append(d.covariates, dates...)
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

// usable is false for an identifier, a constant, an empty column and free text.
func usable(p table.ColumnPreview) bool {
	if holdsDates(p) {
		return true
	}
	if identifier.MatchString(p.Name) || len(p.Values) == 1 {
		return false
	}
	return p.Values != nil || p.Words == 0 && p.Numbers > 0
}

// shortName returns a name that needs no backquotes in a formula, and is not taken.
func shortName(name string, taken []string) string {
	short := strings.Trim(strings.Join(strings.FieldsFunc(name, awkward), "_"), "_")
	for short == "" || short[0] <= '9' || slices.Contains(taken, short) || short == "TRUE" || short == "FALSE" {
		short = "x" + short
	}
	return short
}

// matchColumns returns the usable columns that both tables have. Of the others it
// picks the weights and the confounder, and lists the rest as left out.
func (d *draft) matchColumns(main, external []table.ColumnPreview) (shared []column) {
	var theirs, taken []string
	for _, p := range external {
		theirs = append(theirs, p.Name)
	}
	keep := func(p table.ColumnPreview, list *[]column) {
		if !usable(p) {
			d.leftOut = append(d.leftOut, p.Name)
			return
		}
		short := shortName(p.Name, taken)
		taken = append(taken, short)
		*list = append(*list, column{ColumnPreview: p, short: short})
	}
	matched := map[int]bool{}
	for _, p := range main {
		at := spelling.FindColumn(theirs, p.Name)
		if p.Numbers+p.Words+p.Dates == 0 && at >= 0 { // a column that is only a heading is not measured
			continue
		}
		matched[at] = true
		switch {
		case count.MatchString(p.Name) && p.Counts+p.Grouped == p.Numbers+p.Words && d.weights == "":
			d.weights = p.Name
		case holdsDates(p) && (at < 0 || !holdsDates(external[at])):
			d.unusedDates = append(d.unusedDates, p.Name)
		case at < 0 || holdsDates(external[at]) != holdsDates(p):
			d.leftOut = append(d.leftOut, p.Name)
		default:
			for _, value := range external[at].Values {
				if p.Values != nil && spelling.FindLevel(p.Values, value) < 0 {
					p.Values = append(p.Values, value)
				}
			}
			p.Missing += external[at].Missing
			keep(p, &shared)
		}
	}
	var candidates []column
	for at, p := range external {
		switch {
		case matched[at]:
		case holdsDates(p):
			d.unusedDates = append(d.unusedDates, p.Name)
		default:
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

// assignRoles takes the columns to be in causal order, with the outcome last.
func (d *draft) assignRoles(shared []column) {
	last := func() (c column) {
		c, shared = shared[len(shared)-1], shared[:len(shared)-1]
		return c
	}
	shared = d.takeSurvival(shared)
	if d.time.short == "" {
		d.outcome = last()
		if len(shared) > 1 {
			d.mediator = last()
		}
	}
	d.exposure = last()
	for _, c := range shared {
		if c.Missing > 0 {
			d.incomplete = append(d.incomplete, c)
		} else {
			d.covariates = append(d.covariates, c)
		}
	}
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
	levels := c.levels(true)
	switch {
	case len(levels) > 2:
		return family.Categorical
	case len(c.Values) == 2 && (levels != nil || c.Counts == c.Numbers):
		return family.Binomial
	}
	return family.Gaussian
}
