package comparator

import (
	"slices"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

// countRows records the rows behind each estimate so far, which are all that the analysis keeps.
func (d *data) countRows(t estimates) {
	var main, external, validated int64
	for _, table := range d.Tables {
		switch table.Role {
		case result.MainTable:
			main = table.Rows
		case result.ValidationRows:
			validated = table.Rows
			external += table.Rows
		default:
			external += table.Rows
		}
	}
	for at, e := range t {
		e.Rows, e.ExternalRows = main-validated, external
		if at.method == Naive {
			e.ExternalRows = 0
		}
	}
}

// completeRows returns the data without the rows that have gaps, for which the classical corrections have no formula.
func (d *data) completeRows() *data {
	if !d.System.Spec.Incomplete || slices.ContainsFunc(d.System.Models, (*model.Model).MayEndEarly) {
		return d
	}
	variables := make([]int, len(d.System.Variables))
	for v := range variables {
		variables[v] = v
	}
	complete := *d
	complete.Dataset = new(*d.Dataset)
	complete.main = d.main.Complete(variables[:d.System.Measured])
	if d.Cohort != nil {
		complete.Cohort = &dataset.Cohort{Frame: d.Cohort.Complete(variables), Design: d.Cohort.Design}
	}
	return &complete
}
