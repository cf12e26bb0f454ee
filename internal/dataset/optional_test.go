package dataset

import (
	"testing"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/table"
)

// An optional column may have no value at all, or words only in rows that were left out.
func TestAColumnWithNoValuesIsDescribed(t *testing.T) {
	variables := []model.Variable{{Name: "blank"}, {Name: "words", Levels: []string{"a", "b"}, Factor: true}}
	system, err := model.Compile(model.Spec{Variables: variables})
	if err != nil {
		t.Fatal(err)
	}
	main := &readTable{reading: reading{names: system.Names()}, Summary: &table.Summary{Columns: []table.ColumnSummary{
		{Kind: table.Empty, Distinct: []float64{}},
		{Kind: table.Words, Words: []string{"a"}, Distinct: []float64{}},
	}}}
	l := &loader{}
	for v, r := range l.describeMain(system, main) {
		if len(r.Values) > 0 || r.Min != 0 || r.Max != 0 {
			t.Errorf("%s has the range %+v", variables[v].Name, r)
		}
	}
	if got := describe(variables[0], &main.Columns[0]); got != "no values" {
		t.Errorf("the blank column is described as %q", got)
	}
	if l.valuesOf("blank", []*readTable{main}).numeric {
		t.Error("the blank column would clash with another table's words")
	}
}
