package table

import (
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/frame"
)

// maxDictionaryBytes bounds the memory for what a SAS or SPSS file says of its variables.
const maxDictionaryBytes = 256 << 20

var keptVariables = budget.Use{What: "its names and labels", Remedy: wideRows.Remedy}

// dictionaryMeter counts that memory against the limit and the budget.
type dictionaryMeter struct {
	in    input
	bytes int64
}

func (m *dictionaryMeter) take(bytes int64) error {
	m.bytes += bytes
	if m.bytes > maxDictionaryBytes {
		return m.in.errorf("its names and labels are larger than the limit of %d bytes, or it is damaged; %s", maxDictionaryBytes, keptVariables.Remedy)
	}
	return m.in.take(float64(bytes), keptVariables)
}

func tooWide(in input) error {
	return in.errorf("it has more than the limit of %d columns, or of %d bytes a row; %s", frame.MaxColumns, maxRecordBytes, wideRows.Remedy)
}
