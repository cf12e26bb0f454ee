package dataset

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"os"

	"github.com/bdfusion/bdf/internal/table"
)

const (
	// A table is cut into about targetShards shards, within these sizes. Small
	// shards spread the work; large ones keep a round's replies short.
	smallestShard = 1 << 13
	largestShard  = 1 << 18
	targetShards  = 64
	// A table of up to this many patterns is sorted, so the order of its rows changes no bit.
	sortedPatterns = 1 << 16
)

// cutter turns windows of the main table into shards.
type cutter struct {
	*checker
	patterns int
}

// cut splits a window evenly. only is set if it is the whole table.
func (c *cutter) cut(window *table.Frame, only bool, emit func(*table.Frame) error) error {
	if err := c.prepare(window); err != nil {
		return err
	}
	n := window.Len()
	if only && n <= sortedPatterns {
		window = window.Sorted()
	}
	c.patterns += n
	size := min(largestShard, max(smallestShard, 1<<bits.Len(uint(c.patterns-1)/targetShards)))
	shards := (n + size - 1) / size
	for i := range shards {
		if err := emit(window.Slice(i*n/shards, (i+1)*n/shards)); err != nil {
			return err
		}
	}
	return nil
}

// spool holds a table's windows until its levels are known. The last stays in
// memory, and the others wait in a file.
type spool struct {
	folder string
	last   *table.Frame
	file   *os.File
	sizes  []int // in bytes, of the windows in the file
}

func (s *spool) add(window *table.Frame) error {
	previous := s.last
	if s.last = window; previous == nil {
		return nil
	}
	if s.file == nil {
		var err error
		if s.file, err = os.CreateTemp(s.folder, "rows-*.tmp"); err != nil {
			return fmt.Errorf("cannot set rows aside: %w", err)
		}
	}
	data := previous.Encode()
	s.sizes = append(s.sizes, len(data))
	w := bufio.NewWriter(s.file)
	_, _ = w.Write(data) // Flush reports any error
	for _, origin := range previous.Origins {
		_, _ = w.Write(binary.LittleEndian.AppendUint64(w.AvailableBuffer(), uint64(origin)))
	}
	if err := w.Flush(); err != nil {
		return fmt.Errorf("cannot set rows aside: %w", err)
	}
	return nil
}

func (s *spool) replay(visit func(window *table.Frame, only bool) error) error {
	for i, size := range s.sizes {
		window, err := s.readWindow(size, i == 0)
		if err != nil {
			return fmt.Errorf("cannot read back rows that were set aside: %w", err)
		}
		if err := visit(window, false); err != nil {
			return err
		}
	}
	return visit(s.last, s.file == nil)
}

func (s *spool) readWindow(size int, first bool) (*table.Frame, error) {
	if first {
		if _, err := s.file.Seek(0, io.SeekStart); err != nil {
			return nil, err
		}
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(s.file, data); err != nil {
		return nil, err
	}
	window, err := table.DecodeFrame(data)
	if err != nil {
		return nil, err
	}
	data, window.Origins = data[:8*window.Len()], make([]table.Origin, window.Len())
	_, err = io.ReadFull(s.file, data)
	for i := range window.Origins {
		window.Origins[i] = table.Origin(binary.LittleEndian.Uint64(data[8*i:]))
	}
	return window, err
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	return errors.Join(s.file.Close(), os.Remove(s.file.Name()))
}
