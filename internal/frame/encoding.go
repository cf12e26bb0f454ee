package frame

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"unsafe"

	"golang.org/x/sys/cpu"
)

const headerBytes = 8

// EncodedSize returns the length of the encoding of a frame of that shape.
func EncodedSize(columns, patterns int) int64 {
	return headerBytes + 8*int64(columns+1)*int64(patterns)
}

// Encode appends the frame as it is stored and sent: the numbers of columns and
// of patterns as uint32, then each column and the counts as float64, all
// little-endian. Origins are left out.
func (f *Frame) Encode(data []byte) []byte {
	data = slices.Grow(data, int(EncodedSize(len(f.Columns), f.Len())))
	data = f.appendHeader(data)
	for _, column := range f.Columns {
		data = AppendFloats(data, column)
	}
	return AppendFloats(data, f.Counts)
}

// EncodeTo writes what Encode gives, without holding a copy.
func (f *Frame) EncodeTo(w io.Writer) error {
	_, err := w.Write(f.appendHeader(nil))
	for _, column := range append(slices.Clip(f.Columns), f.Counts) {
		if err == nil {
			_, err = w.Write(bytesOf(column))
		}
	}
	return err
}

func (f *Frame) appendHeader(data []byte) []byte {
	data = binary.LittleEndian.AppendUint32(data, uint32(len(f.Columns)))
	return binary.LittleEndian.AppendUint32(data, uint32(f.Len()))
}

// Decode reverses Encode. The frame takes over data's memory where it can,
// so a worker never holds a shard twice.
func Decode(data []byte) (*Frame, error) {
	if len(data) < headerBytes {
		return nil, errors.New("the shard is cut short")
	}
	columns := int(binary.LittleEndian.Uint32(data))
	patterns := int(binary.LittleEndian.Uint32(data[4:]))
	if columns > MaxColumns || patterns == 0 || EncodedSize(columns, patterns) != int64(len(data)) {
		return nil, errors.New("the shard's length does not match its shape")
	}
	data = data[headerBytes:]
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
func AppendFloats(data []byte, values []float64) []byte { return append(data, bytesOf(values)...) }

// bytesOf gives values in little-endian order, in their own memory if it can.
func bytesOf(values []float64) (data []byte) {
	if !cpu.IsBigEndian {
		return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))
	}
	for _, x := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(x))
	}
	return data
}

// ReadFloats fills dst from the start of data, and returns the rest.
func ReadFloats(dst []float64, data []byte) []byte {
	if !cpu.IsBigEndian {
		copy(bytesOf(dst), data[:8*len(dst)])
		return data[8*len(dst):]
	}
	for i := range dst {
		dst[i] = math.Float64frombits(binary.LittleEndian.Uint64(data[8*i:]))
	}
	return data[8*len(dst):]
}
