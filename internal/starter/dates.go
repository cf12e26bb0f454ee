package starter

import (
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/table"
)

func holdsDates(p table.ColumnPreview) bool { return p.Dates > 0 && p.Dates >= p.Numbers }

// takeDates parts the shared dates from the columns that may be given a role.
// A date with gaps, or one that follows the exposure, may be that of an outcome,
// and adjusting for it would bias the effect. So only the first is a covariate, if it is neither.
func (d *draft) takeDates(shared []column) (others, covariates []column) {
	const roles = 3 // the last columns are the exposure, the mediator and the outcome
	isDate := func(c column) bool { return holdsDates(c.ColumnPreview) }
	others = slices.DeleteFunc(slices.Clone(shared), isDate)
	first := slices.IndexFunc(shared, isDate)
	precedesExposure := first <= max(0, len(others)-roles)
	for i, c := range shared {
		switch {
		case !isDate(c):
		case i == first && precedesExposure && c.Missing+c.Words+c.Numbers == 0:
			covariates = append(covariates, c)
		default:
			d.unusedDates = append(d.unusedDates, c.Name)
		}
	}
	return others, covariates
}

func (d *draft) writeDates(p *page) {
	for _, c := range d.covariates {
		if holdsDates(c.ColumnPreview) {
			p.line("# CHECK: %s is a date, and the models adjust for it as a trend in days.", c.short)
		}
	}
	if d.unusedDates != nil {
		p.line("# Dates not used: %s", strings.Join(strings.Fields(strings.Join(d.unusedDates, ", ")), " "))
		p.line("# A formula can take the days between two, as I(later - earlier).")
	}
}
