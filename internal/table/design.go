package table

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Design asks for the columns that say how rows were sampled. Any may be nil, and
// any may also be one of the Request's own. Those given follow the others in each window.
type Design struct {
	Weights, Strata, Cluster *Column
}

// maxWeight keeps the squares of weights, and their sums, finite.
const maxWeight = 1e100

// designReader reads each row's place in a design, and counts the sampling units.
// A row that is left out still counts, since it was sampled.
type designReader struct {
	weights, strata, cluster *columnReader
	// columns lists those that were asked for, and values has theirs for the current row.
	columns []*columnReader
	values  []float64

	unit frame.Unit
	// totalWeight is over the rows kept, and zeroRows counts those left out for a weight of 0.
	totalWeight float64
	zeroRows    int64
	sizes       map[float64]*stratumSize
	// used says, of each cluster seen, whether a row of it was kept.
	used map[[2]float64]bool
	// keptBytes is the memory of sizes and used.
	keptBytes int
}

type stratumSize struct {
	frame.Stratum
	name   string
	origin frame.Origin
}

// newDesignReader also returns the design, which finish completes.
func newDesignReader(asked *Design) (*designReader, *frame.Design) {
	r := &designReader{sizes: map[float64]*stratumSize{}, used: map[[2]float64]bool{}}
	design := &frame.Design{MeanWeight: 1}
	add := func(c *Column, name *string) *columnReader {
		if c == nil {
			return nil
		}
		*name = c.Name
		reader := newColumnReader(Column{Name: c.Name, Header: c.Header, Missing: c.Missing}, &ColumnSummary{Kind: Numbers})
		reader.weighs = true
		r.columns = append(r.columns, reader)
		return reader
	}
	r.weights = add(asked.Weights, &design.Weights)
	r.strata = add(asked.Strata, &design.Strata)
	r.cluster = add(asked.Cluster, &design.Cluster)
	r.values = make([]float64, len(r.columns))
	return r, design
}

// sniff begins a file.
func (r *designReader) sniff(sample []record, d *dialect) {
	if r.weights != nil {
		r.weights.sniff(sample, d)
	}
	for _, c := range r.columns {
		c.memory = remembered{}
	}
}

// read sets the values of a line.
func (r *designReader) read(cells []cell, d *dialect) (err error) {
	for k, c := range r.columns {
		if c == r.weights {
			r.values[k], err = r.weight(&cells[c.index], d)
		} else {
			r.values[k], err = c.identifier(cells[c.index], d)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// place sets the unit from the values of a line that stands for some rows. known is false if it lacks one.
func (r *designReader) place(rows int64) (known bool) {
	r.unit = frame.Unit{Weight: 1}
	known = true
	for k, c := range r.columns {
		x := r.values[k]
		switch c {
		case r.weights:
			r.unit.Weight = x
		case r.strata:
			r.unit.Stratum = x
		default:
			r.unit.Cluster = x
		}
		if math.IsNaN(x) {
			known = false
			c.MissingRows += rows
		}
	}
	return known
}

// frozen returns a copy whose familiar method may be called while r goes on reading.
func (r *designReader) frozen() *designReader {
	frozen := &designReader{}
	for _, c := range r.columns {
		own := c.frozen()
		frozen.columns = append(frozen.columns, own)
		switch c {
		case r.weights:
			frozen.weights = own
		case r.strata:
			frozen.strata = own
		}
	}
	return frozen
}

// remember takes the line just counted. A stratum stays unfamiliar until it has its name.
func (r *designReader) remember(cells []cell, d *dialect) {
	for k, c := range r.columns {
		x := r.values[k]
		switch {
		case c == r.weights:
			c.remember(&cells[c.index], x, d)
		case c == r.strata && (math.IsNaN(x) || r.sizes[x] != nil):
			if _, ok := c.memory.find(&cells[c.index]); !ok {
				c.memory.add(&cells[c.index], x)
			}
		}
	}
}

// familiar is read, for a line whose cells are all familiar. It changes only values.
func (r *designReader) familiar(cells []cell, d *dialect, values []float64) bool {
	for k, c := range r.columns {
		var ok bool
		switch c {
		case r.weights:
			values[k], ok = c.familiar(&cells[c.index], d)
			ok = ok && !isBadWeight(values[k])
		case r.strata:
			values[k], ok = c.memory.find(&cells[c.index])
		default:
			x, err := c.identifier(cells[c.index], d)
			values[k], ok = x, err == nil
		}
		if !ok {
			return false
		}
	}
	return true
}

func isBadWeight(x float64) bool { return x < 0 || x > maxWeight }

func (r *designReader) weight(c *cell, d *dialect) (float64, error) {
	x, err := r.weights.value(c, d)
	if err == nil && isBadWeight(x) {
		err = fmt.Errorf("the sampling weight in column %q is %v, and must be from 0 to %g: correct it, or if it means no value add `missing: {%s: [%[2]v]}` to the analysis",
			r.weights.header(), x, maxWeight, r.weights.Name)
	}
	return x, err
}

// identifier returns a number that stands for a stratum or a cluster, or absent. A
// number stands for itself, and any other text for its hash, so that there may be
// any number of them and the order of the rows does not matter.
func (r *columnReader) identifier(c cell, d *dialect) (float64, error) {
	const exactDigits = 15
	if c.typed && math.IsNaN(c.number) {
		return absent, nil
	}
	text := trimmedText(c)
	if r.isMissing(text, c.quoted, d) {
		return absent, nil
	}
	if x, _, isNumber := spelling.ScanNumber([]byte(text)); isNumber && (c.typed || len(text) <= exactDigits) {
		return x, nil
	}
	sum := sha256.Sum256([]byte(text))
	hash := math.Ldexp(float64(binary.BigEndian.Uint64(sum[:])>>11|1<<52), 200) // far above any number of 15 digits
	return hash, r.refuseErrorCell(text)
}

// count adds the line just read to its stratum. Only the first of a stratum needs its cells.
func (r *designReader) count(cells []cell, origin frame.Origin, rows float64, kept bool) {
	u := r.unit
	if rows == 0 || math.IsNaN(u.Stratum) || math.IsNaN(u.Cluster) {
		return
	}
	s := r.sizes[u.Stratum]
	if s == nil {
		s = &stratumSize{Stratum: frame.Stratum{ID: u.Stratum}, origin: origin}
		if r.strata != nil {
			s.name = trimmedText(cells[r.strata.index])
		}
		r.sizes[u.Stratum] = s
		r.keptBytes += 2*entryBytes + len(s.name)
	}
	if kept {
		r.totalWeight += rows * u.Weight
	}
	if r.cluster == nil {
		s.Units += rows
		if kept {
			s.Used += rows
		}
		return
	}
	cluster := [2]float64{u.Stratum, u.Cluster}
	wasUsed, seen := r.used[cluster]
	if !seen {
		s.Units++
		r.keptBytes += entryBytes
	}
	if kept && !wasUsed {
		s.Used++
	}
	r.used[cluster] = wasUsed || kept
}

// finish completes the summary's design, and refuses one that can give no variance.
func (r *designReader) finish(summary *Summary) error {
	whole := invalid.Place{File: summary.Name()}
	for _, c := range r.columns {
		summary.DesignColumns = append(summary.DesignColumns, *c.ColumnSummary)
	}
	switch {
	case summary.Rows == 0 && r.zeroRows > 0:
		return whole.Errorf("every complete row has a sampling weight of 0 in column %q; name the column of weights that covers these variables", r.weights.header())
	case summary.Rows == 0:
		return nil
	case r.zeroRows > 0:
		summary.Notes.AddAs(result.Note, layoutCode, "%s: %d rows have a sampling weight of 0, and were left out.", summary.Name(), r.zeroRows)
	}

	design := summary.Design
	design.MeanWeight = r.totalWeight / float64(summary.Rows)
	var lonely []*stratumSize
	for _, id := range slices.Sorted(maps.Keys(r.sizes)) {
		s := r.sizes[id]
		design.Sizes = append(design.Sizes, s.Stratum)
		if s.Units == 1 && s.Used == 1 {
			lonely = append(lonely, s)
		}
	}
	switch {
	case lonely != nil && r.strata != nil:
		return r.lonelyError(summary, lonely)
	case design.Freedom() == 0:
		return whole.Errorf("its complete rows are in one %s of each stratum, so no variance can be estimated; check the columns of `design`, or leave out `cluster`", r.unitName())
	}
	return nil
}

func (r *designReader) unitName() string {
	if r.cluster != nil {
		return "cluster"
	}
	return "row"
}

func (r *designReader) lonelyError(summary *Summary, lonely []*stratumSize) error {
	others := ""
	if len(lonely) > 1 {
		others = fmt.Sprintf(", as have %d more", len(lonely)-1)
	}
	return summary.Place(lonely[0].origin).Errorf("the stratum %q in column %q has only one %s%s, so its variance cannot be estimated; give its rows the stratum most like it, or leave `strata` out of the design, which widens the intervals. If the table is a subset of a survey, use the whole survey, with a missing value in the rows that are not wanted",
		invalid.Clip(lonely[0].name), r.strata.header(), r.unitName(), others)
}
