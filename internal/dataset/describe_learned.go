package dataset

import (
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

// describeLearned lists what terms have learned as further columns, since a paper must report its knots.
func describeLearned(s *model.System) []result.Column {
	var columns []result.Column
	for _, m := range s.Models {
		for _, learned := range m.Learned {
			as := "for " + m.Name + ": " + learned.Describe()
			columns = append(columns, result.Column{Name: learned.Call, Header: learned.Call, As: as})
		}
	}
	return columns
}
