// Package table reads users' tables as a stream, and counts identical rows into
// patterns. Memory stays bounded however long a file is.
//
// Nothing is guessed silently. A cell that does not fit its column is an error
// that names the file, the line, the column and the remedy. Whatever was inferred
// of a file is among its Guesses, or among the table's Notes if it could matter.
package table

import (
	"os"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// Limits on a table, far above real use.
const (
	// maxRows keeps every count exact in a float64.
	maxRows        = 1 << 53
	maxRecordBytes = 4 << 20
)

// Column asks for one column of a table.
type Column struct {
	// Name is the analysis's name for the column, and Header the file's, if that differs.
	Name, Header string
	// Levels, if set, are the only values allowed.
	Levels []string
	// Missing lists codes that mean no value, besides the usual ones.
	Missing []string
	// Optional keeps a row that has no value here, and stores math.NaN() for it.
	Optional bool
	// Presence stores 1 where the cell has a value and 0 where it has none, in place of the value.
	Presence bool
	// Categorical is set where the analysis makes a level of each value, and lists none.
	// Verbatim then reads every cell as a word, even one that is a number.
	Categorical, Verbatim bool
}

func (c Column) header() string {
	if c.Header != "" {
		return c.Header
	}
	return c.Name
}

// Request says what to read.
type Request struct {
	// Files are read in order, as one table.
	Files []string
	// Open opens one of them. If it is nil, they are paths.
	Open Opener
	// Pipes, if set, is shared with the other requests that may name the same pipe.
	Pipes   *Pipes
	Columns []Column
	// Weights, if set, names a column of counts.
	Weights *Column
	// Design is nil for independent rows of equal weight.
	Design *Design
	// Decimal is the decimal mark, or 0 to work it out.
	Decimal byte
	// Dates is "dmy" or "mdy" for the order in a date such as 03/04/2020, or empty to work it out.
	Dates string
	// Sheet, if set, names the sheet of a workbook, or the file in a zip archive.
	Sheet string
	// Budget bounds the memory that reading takes. It may be nil.
	Budget *budget.Budget
	// Progress, if set, hears how many of the files' bytes have been read. total is 0 if one is a pipe.
	Progress func(done, total int64)

	// early is set to open a file before its turn.
	early bool
}

// Opener opens a file by name. It must be safe for concurrent use.
type Opener func(name string) (*os.File, error)

// Kind says what a column's cells held.
type Kind uint8

// The kinds of column.
const (
	Empty    Kind = iota // nothing but missing values
	Numbers              // stored as they are
	Words                // stored as indexes into Words
	Declared             // stored as LevelValues of the declared levels
	Dates                // stored as days since 1970-01-01
)

// ColumnSummary describes a column that was read.
type ColumnSummary struct {
	// Found is the name that the last file has for it.
	Found string
	Kind  Kind
	Words []string
	// Distinct lists the stored values of the rows kept, in ascending order. It
	// is nil when there are more than frame.MaxLevels.
	Distinct []float64
	// Min and Max are 0 if no row kept has a value.
	Min, Max float64
	// MissingRows counts the rows with no value.
	MissingRows int64
	// Labels has the value labels of any codes that were read as numbers.
	Labels map[float64]string
	// Codings has an entry for each file that labels the column and was read by its codes.
	Codings []Coding
	// Coded, if set, says why the numbers look like codes, as in "has leading zeros".
	Coded string
}

// File describes a file that was read.
type File struct {
	Path string
	// Format is in words. SHA256 is in hexadecimal, and is empty for a pipe.
	Format, SHA256 string
	// Guesses says what was inferred of it, beyond the format and the table's Notes.
	Guesses []string
	given   fingerprint
	// hasRows is set where a place in it is a row, and not a line.
	hasRows bool
}

// Summary describes a table that was read.
type Summary struct {
	Files   []File
	Header  []string // of the first file
	Columns []ColumnSummary
	// Rows were kept, and Dropped were left out for a missing value. Both honour the weights.
	Rows, Dropped int64
	// Gaps counts the rows by the columns that they lack, in order of first appearance, up to MaxGaps.
	Gaps []Gap
	// MissingWeights counts the lines with no weight, each as one dropped row.
	MissingWeights int64
	// Design is complete once the whole table has been read. DesignColumns follows its Names.
	Design        *frame.Design
	DesignColumns []ColumnSummary
	// Notes warn of the guesses that could matter.
	Notes result.Warnings
}

// The codes of a Summary's Notes.
const (
	layoutCode     = "table_layout"
	numberCode     = "number_in_doubt"
	mergedCode     = "codes_merged"
	strayQuoteCode = "stray_quote"
	totalsCode     = "total_rows"
	repeatedCode   = "file_repeated"
)

// MaxGaps bounds a Summary's Gaps.
const MaxGaps = 1000

// Gap is the rows that lack just some columns, and were all kept or all left out.
type Gap struct {
	Columns []int
	Rows    int64
	Kept    bool
}

// A frame.Origin is the index of the file, and then this many bits of line.
const lineBits = 40

func originOf(file int, line int64) frame.Origin {
	return frame.Origin(file)<<lineBits + frame.Origin(line)
}

func lineOf(o frame.Origin) int64 { return int64(o & (1<<lineBits - 1)) }

// Place returns the file and line of o.
func (s *Summary) Place(o frame.Origin) invalid.Place {
	f := s.Files[o>>lineBits]
	return invalid.Place{File: f.Path, Line: lineOf(o), Row: f.hasRows}
}

// Name names the table in messages.
func (s *Summary) Name() string {
	var paths []string
	for _, f := range s.Files {
		paths = append(paths, f.Path)
	}
	return invalid.List(paths)
}
