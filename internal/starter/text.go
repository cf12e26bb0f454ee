package starter

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
)

// quote writes text as a YAML value.
func quote(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return awkward(r) && r != '/' }) {
		return text
	}
	return strconv.Quote(text)
}

// page is the text of a draft.
type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) { fmt.Fprintf(&p.Builder, format+"\n", args...) }

func (d *draft) text(mainPath, externalPath string) string {
	modelled := slices.DeleteFunc([]column{d.confounder, d.exposure, d.mediator, d.time, d.outcome}, func(c column) bool { return c.short == "" })
	all := slices.Concat(d.covariates, d.incomplete, modelled)
	p := &page{}
	d.writeData(p, mainPath)
	d.writeColumns(p, all)
	d.writeModels(p, all, externalPath)
	d.writeEffects(p)
	return p.String()
}

func (d *draft) writeData(p *page, mainPath string) {
	p.line("# A starting analysis. The tables do not say what causes what, so each line marked")
	p.line("# CHECK is a guess from the columns' order and values. Correct those, and then run")
	p.line("# `bdf check` and `bdf fit` on this file.")
	p.line("\ndata: %s", quote(mainPath))
	if d.weights != "" {
		p.line("weights: %s   # CHECK: each line stands for this many identical rows", quote(d.weights))
	}
	d.mainDesign.write(p, "")
	if d.leftOut != nil {
		p.line("# Not used: %s", strings.Join(strings.Fields(invalid.List(d.leftOut)), " "))
	}
	d.writeDates(p)
}

// writeColumns takes all the columns in causal order. Those after the covariates have models.
func (d *draft) writeColumns(p *page, all []column) {
	var aliases, factors []string
	for i, c := range all {
		if c.short != c.Name {
			aliases = append(aliases, fmt.Sprintf("  %s: %s", c.short, quote(c.Name)))
		}
		if levels := c.levels(i >= len(d.covariates)); levels != nil && !d.isInSurv(c) {
			for k := range levels {
				levels[k] = quote(levels[k])
			}
			factors = append(factors, fmt.Sprintf("  %s: [%s]", c.short, strings.Join(levels, ", ")))
		}
	}
	if aliases != nil {
		p.line("\ncolumns:   # short names for awkward ones\n%s", strings.Join(aliases, "\n"))
	}
	p.line("\n# Codes that mean no value, besides blanks, NA and dots:\n# missing: {%s: [999, Unknown]}", all[0].short)
	p.line("\n# CHECK: the first level is the reference, and a binomial response's second is the event.")
	p.line("# A column of numbers is a quantity unless it is listed here.")
	if factors == nil {
		p.line("# factors: {%s: [1, 2, 3]}", all[0].short)
	} else {
		p.line("factors:\n%s", strings.Join(factors, "\n"))
	}
}

func (d *draft) writeModels(p *page, all []column, externalPath string) {
	p.line("\n# CHECK: R formulas, in causal order. These make %s a confounder of %s.", d.confounder.short, d.exposure.short)
	p.line("# If %s causes %s instead, delete its model and add it to that of %[2]s.", d.exposure.short, d.confounder.short)
	p.line("# Families: %s.", strings.Join(family.Names(), ", "))
	if d.incomplete != nil {
		p.line("# The first models are of covariates with missing values, and serve to fill those in.")
	}
	p.line("models:")
	var terms []string
	for i, c := range all {
		if d.isInSurv(c) {
			d.writeCauses(p, terms)
			break
		}
		if i >= len(d.covariates) {
			unmeasured := ""
			if c.short == d.confounder.short {
				unmeasured = ", unmeasured: true"
			}
			p.line("  - {formula: %s ~ %s, family: %s%s}", c.short, cmp.Or(strings.Join(terms, " + "), "1"), c.family(), unmeasured)
		}
		terms = append(terms, c.short)
	}
	if slices.ContainsFunc(all, func(c column) bool { return c.Missing > 0 }) {
		p.line("\nincomplete: model   # CHECK: keeps the rows that lack a modelled variable, as missing at random")
	}
	p.line("\npriors:\n  - external: %s", quote(externalPath))
	p.line("    borrow: confounder   # take from it only what the main table cannot say")
	d.externalDesign.write(p, "    ")
	p.line("\ninference: robust   # it survives a wrong model, as the paper's `joint` does not")
}

func (d *draft) writeEffects(p *page) {
	exposure := d.exposure.short
	if levels := d.exposure.levels(true); len(levels) > 2 {
		exposure = fmt.Sprintf("{name: %s, treated: %s, control: %s}", exposure, quote(levels[1]), quote(levels[0]))
	}
	p.line("\nexposure: %s   # CHECK; or {name: %s, treated: 1, control: 0}", exposure, d.exposure.short)
	effects := "TE"
	if d.mediator.short != "" {
		p.line("mediator: %s   # CHECK", d.mediator.short)
		effects = "TE, rNDE, rNIE"
	}
	if d.time.short == "" {
		p.line("outcome: %s   # CHECK", d.outcome.short)
	} else {
		p.line("outcome: %s   # CHECK", d.causes()[0].name)
		p.line("# horizon: 60   # CHECK: give the time, in the units of %s, at which to compare risks", d.time.short)
	}
	p.line("\n# Others are RD, DR, NDE, NIE, PM, {type: CDE, at: 0} and {type: TE, scale: ratio}.")
	p.line("effects: [%s]", effects)
	p.line("\nsampler: auto   # the batch sampler for a large table, and NUTS for a small one")
}
