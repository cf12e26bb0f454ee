package widen

import (
	"bufio"
	"bytes"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// defaultSortBytes of records are sorted in memory at a time.
const defaultSortBytes = 128 << 20

// sorter sorts any number of records by their bytes. Whenever it holds its limit, it
// writes them in order to a private file, as one run. The runs are merged at the end.
type sorter struct {
	folder string
	limit  int

	held      [][]byte
	heldBytes int
	spill     *os.File
	// ends has the offset in spill of the end of each run.
	ends []int64
}

func (s *sorter) add(record []byte) error {
	const sliceBytes = 24
	s.held = append(s.held, record)
	s.heldBytes += cap(record) + sliceBytes
	if s.heldBytes < cmp.Or(s.limit, defaultSortBytes) {
		return nil
	}
	return s.writeRun()
}

func (s *sorter) writeRun() (err error) {
	if s.spill == nil {
		s.spill, err = createTemporary(s.folder)
		if err != nil {
			return err
		}
		// An open file with no name cannot outlive a crash. Windows refuses, and close removes it.
		_ = os.Remove(s.spill.Name())
	}
	slices.SortFunc(s.held, bytes.Compare)
	out := bufio.NewWriter(s.spill)
	for _, record := range s.held { // Flush reports any error
		_, _ = out.Write(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(record))))
		_, _ = out.Write(record)
	}
	if err := out.Flush(); err != nil {
		return fmt.Errorf("cannot sort the rows: %w; free some space, or give an --out on another disk", err)
	}
	end, err := s.spill.Seek(0, io.SeekCurrent)
	s.ends = append(s.ends, end)
	s.held, s.heldBytes = nil, 0
	return err
}

// each shows visit the records in order. One lasts only for its visit.
func (s *sorter) each(visit func(record []byte) error) error {
	if s.spill != nil {
		if err := s.writeRun(); err != nil {
			return err
		}
		return s.merge(visit)
	}
	slices.SortFunc(s.held, bytes.Compare)
	for _, record := range s.held {
		if err := visit(record); err != nil {
			return err
		}
	}
	return nil
}

func (s *sorter) merge(visit func(record []byte) error) error {
	var open runs
	var start int64
	for _, end := range s.ends {
		if end == start {
			continue
		}
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.spill, start, end-start), 64<<10)}
		if err := r.advance(); err != nil {
			return err
		}
		heap.Push(&open, r)
		start = end
	}
	for len(open) > 0 {
		if err := visit(open[0].record); err != nil {
			return err
		}
		err := open[0].advance()
		switch {
		case errors.Is(err, io.EOF):
			heap.Pop(&open)
		case err != nil:
			return err
		default:
			heap.Fix(&open, 0)
		}
	}
	return nil
}

func (s *sorter) close() error {
	if s.spill == nil {
		return nil
	}
	return errors.Join(s.spill.Close(), removeIfThere(s.spill.Name()))
}

// run is sorted records that are being read, and the least of them that is left.
type run struct {
	in     *bufio.Reader
	record []byte
}

func (r *run) advance() error {
	length, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	r.record = slices.Grow(r.record[:0], int(length))[:length]
	_, err = io.ReadFull(r.in, r.record)
	return err
}

// runs is a heap, with the least record on top.
type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return bytes.Compare(h[i].record, h[j].record) < 0 }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }

func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
