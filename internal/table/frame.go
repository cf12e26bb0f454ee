package table

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"unsafe"

	"golang.org/x/sys/cpu"

	"github.com/bdfusion/bdf/internal/tape"
)

// Frame holds patterns by column, with the number of rows that each stands for.
type Frame struct {
	Columns [][]float64
	Counts  []float64
	// Origins, if set, says where each pattern first appeared.
	Origins []Origin
}

// NewFrame returns a frame of zeros.
func NewFrame(columns, patterns int) *Frame {
	f := &Frame{Columns: make([][]float64, columns), Counts: make([]float64, patterns)}
	for j := range f.Columns {
		f.Columns[j] = make([]float64, patterns)
	}
	return f
}

// Len returns the number of patterns.
func (f *Frame) Len() int { return len(f.Counts) }

// Total returns the number of rows.
func (f *Frame) Total() float64 {
	var total float64
	for _, c := range f.Counts {
		total += c
	}
	return total
}

// Rows presents the frame to a tape.
func (f *Frame) Rows() tape.Rows { return tape.Rows{Columns: f.Columns, Weights: f.Counts} }

// Slice returns patterns from up to to, without origins, sharing f's memory.
func (f *Frame) Slice(from, to int) *Frame {
	part := &Frame{Counts: f.Counts[from:to]}
	for _, column := range f.Columns {
		part.Columns = append(part.Columns, column[from:to])
	}
	return part
}

// Append adds other's patterns to f.
func (f *Frame) Append(other *Frame) {
	for j := range f.Columns {
		f.Columns[j] = append(f.Columns[j], other.Columns[j]...)
	}
	f.Counts, f.Origins = append(f.Counts, other.Counts...), append(f.Origins, other.Origins...)
}

// Sorted returns the patterns in ascending order, without origins, so that the
// order of a file's rows has no effect on any sum.
func (f *Frame) Sorted() *Frame {
	order := make([]int, f.Len())
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		for _, column := range f.Columns {
			if c := cmp.Compare(column[a], column[b]); c != 0 {
				return c
			}
		}
		return cmp.Compare(a, b)
	})
	sorted := NewFrame(len(f.Columns), f.Len())
	for j, column := range f.Columns {
		for to, from := range order {
			sorted.Columns[j][to] = column[from]
		}
	}
	for to, from := range order {
		sorted.Counts[to] = f.Counts[from]
	}
	return sorted
}

// Merged counts together the patterns that agree in the given columns, unless
// they seldom do. In the result, which may share f's memory, every other column is nil.
func (f *Frame) Merged(columns []int) *Frame {
	distinct := &Frame{Columns: make([][]float64, len(f.Columns)), Counts: f.Counts}
	for _, j := range columns {
		distinct.Columns[j] = f.Columns[j]
	}
	if !f.mayRepeat(columns) {
		return distinct
	}
	counter, row := NewCounter(len(columns)), make([]float64, len(columns))
	for i, count := range f.Counts {
		counter.Add(f.row(i, columns, row), count, 0)
	}
	distinct.Counts = counter.Frame().Counts
	for k, j := range columns {
		distinct.Columns[j] = counter.Frame().Columns[k]
	}
	return distinct
}

func (f *Frame) row(pattern int, columns []int, dst []float64) []float64 {
	for k, j := range columns {
		dst[k] = f.Columns[j][pattern]
	}
	return dst
}

// mayRepeat looks at a sample, so that a shard of continuous covariates is not copied for nothing.
func (f *Frame) mayRepeat(columns []int) bool {
	const sample = 1024
	if f.Len() <= sample {
		return true
	}
	counter, row := NewCounter(len(columns)), make([]float64, len(columns))
	for i := range sample {
		counter.Add(f.row(i, columns, row), 1, 0)
	}
	return counter.Len() < sample
}

const frameHeaderBytes = 8

// EncodedSize returns the length of the encoding of a frame of that shape.
func EncodedSize(columns, patterns int) int64 {
	return frameHeaderBytes + 8*int64(columns+1)*int64(patterns)
}

// Encode appends the frame as it is stored and sent: the numbers of columns and
// of patterns as uint32, then each column and the counts as float64, all
// little-endian. Origins are left out.
func (f *Frame) Encode(data []byte) []byte {
	data = slices.Grow(data, int(EncodedSize(len(f.Columns), f.Len())))
	data = binary.LittleEndian.AppendUint32(data, uint32(len(f.Columns)))
	data = binary.LittleEndian.AppendUint32(data, uint32(f.Len()))
	for _, column := range f.Columns {
		data = AppendFloats(data, column)
	}
	return AppendFloats(data, f.Counts)
}

// DecodeFrame reverses Encode. The frame takes over data's memory where it can,
// so a worker never holds a shard twice.
func DecodeFrame(data []byte) (*Frame, error) {
	if len(data) < frameHeaderBytes {
		return nil, errors.New("the shard is cut short")
	}
	columns, patterns := int(binary.LittleEndian.Uint32(data)), int(binary.LittleEndian.Uint32(data[4:]))
	if columns > maxColumns || patterns == 0 || EncodedSize(columns, patterns) != int64(len(data)) {
		return nil, errors.New("the shard's length does not match its shape")
	}
	data = data[frameHeaderBytes:]
	var values []float64
	if start := unsafe.Pointer(&data[0]); !cpu.IsBigEndian && uintptr(start)%8 == 0 {
		values = unsafe.Slice((*float64)(start), len(data)/8)
	} else {
		values = make([]float64, len(data)/8)
		ReadFloats(values, data)
	}
	all := slices.Collect(slices.Chunk(values, patterns))
	return &Frame{Columns: all[:columns], Counts: all[columns]}, nil
}

// AppendFloats appends values to data in little-endian order.
func AppendFloats(data []byte, values []float64) []byte {
	if !cpu.IsBigEndian {
		return append(data, unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))...)
	}
	for _, x := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(x))
	}
	return data
}

// ReadFloats fills dst from the start of data, and returns the rest.
func ReadFloats(dst []float64, data []byte) []byte {
	for i := range dst {
		dst[i] = math.Float64frombits(binary.LittleEndian.Uint64(data[8*i:]))
	}
	return data[8*len(dst):]
}
