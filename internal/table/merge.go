package table

import (
	"context"
	"errors"
	"io"
	"math"

	"github.com/bdfusion/bdf/internal/frame"
)

// readRest takes the rows after a file's sample, in order. Those that other cores found
// familiar are only counted. It reads the others itself, and so learns all that it would alone.
func (r *reader) readRest(ctx context.Context, f *openFile, index int) error {
	const linesBetweenChecks = 1 << 14
	a, isAhead := f.source.(ahead)
	isAhead = isAhead && r.weights == nil // any cell of a table of counts may mark a total
	if isAhead {
		a.convertWith(func() *converter { return r.latestConverter(a) })
	}
	for due := int64(0); ; {
		var isUnfamiliar bool
		if isAhead {
			var err error
			if isUnfamiliar, err = r.addFamiliar(a, index); err != nil {
				return err
			}
		}
		cells, line, err := f.source.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := r.add(ctx, cells, originOf(index, line)); err != nil {
			return err
		}
		if isUnfamiliar {
			r.remember(cells)
		}
		if err := r.account(); err != nil {
			return err
		}
		if line >= due {
			due = line + linesBetweenChecks
			r.meter.show(f, line)
			if err := ctx.Err(); err != nil {
				return err
			}
		}
	}
}

// remember takes the row that has just been added.
func (r *reader) remember(cells []cell) {
	for i, c := range r.columns {
		c.remember(&cells[c.index], r.values[i], &r.dialect)
	}
	if r.design != nil {
		r.design.remember(cells, &r.dialect)
	}
	r.converter = nil
}

func (r *reader) latestConverter(src source) *converter {
	if r.converter == nil {
		r.converter = r.newConverter(src)
	}
	return r.converter
}

// addFamiliar counts and skips the upcoming rows, until they end or one is unfamiliar.
func (r *reader) addFamiliar(a ahead, index int) (metUnfamiliar bool, _ error) {
	s := a.upcoming()
	done := 0
	for done < len(s.rows) && s.rows[done] != unfamiliar {
		if s.batch.window != r.flushed {
			s.batch.forgetPlaces(r.flushed)
		}
		line := s.line + int64(done)
		repeats := r.addRepeats(s.batch, s.rows[done:], originOf(index, line))
		if repeats == 0 {
			if err := r.addPattern(s.batch, s.rows[done], originOf(index, line)); err != nil {
				return false, err
			}
		}
		done += max(1, repeats)
	}
	if done > 0 {
		a.skip(done)
	}
	return done < len(s.rows), nil
}

// forgetPlaces begins a window, which is named by the number of patterns before it.
func (p *patterns) forgetPlaces(window int) {
	for k := range p.list {
		p.list[k].place = 0
	}
	p.window = window
}

// addRepeats counts the leading rows whose patterns have a place in the counter, and says how many those are.
func (r *reader) addRepeats(b *batch, rows []int32, first frame.Origin) (n int) {
	if b.list[rows[0]].place == 0 || r.windowIsFull() { // repeats never fill one that is not
		return 0
	}
	var hashes uint64
	for _, k := range rows {
		if k == unfamiliar || b.list[k].place == 0 {
			break
		}
		r.counter.Repeat(int(b.list[k].place - 1))
		hashes += uint64(b.list[k].hash)
		n++
	}
	r.lines += n
	r.summary.Rows += int64(n)
	r.totals.addUnmarked(int64(n), lineOf(first)+int64(n)-1)
	if len(r.summary.Files) > 1 {
		r.summary.Files[first>>lineBits].given.addRepeats(hashes, int64(n))
	}
	return n
}

// addPattern is add, for a familiar row.
func (r *reader) addPattern(b *batch, k int32, origin frame.Origin) error {
	p, values := &b.list[k], b.values[int(k)*len(r.values):][:len(r.values)]
	r.origin, r.dialect.row = origin, nil
	if !p.hasGaps && r.design == nil {
		place, err := r.keep(values, uint64(p.hash), origin, 1)
		if b.window == r.flushed {
			p.place = int32(place + 1)
		}
		return err
	}

	copy(r.values, values)
	complete := true
	r.lacking = r.lacking[:0]
	for i, c := range r.columns {
		if math.IsNaN(values[i]) {
			r.lack(i, 1)
			complete = complete && c.Optional
		}
	}
	if r.design == nil {
		return r.keepOrDrop(origin, 1, complete)
	}
	copy(r.design.values, values[len(r.columns):])
	return r.addSampled(origin, 1, complete)
}
