package frame

import (
	"math"
	"reflect"
	"slices"
	"testing"
)

func TestFramesSurviveEncoding(t *testing.T) {
	f := &Frame{Columns: [][]float64{{3, 1, 1}, {0.1, 9, -2}}, Counts: []float64{1, 2, 3}}
	want := &Frame{Columns: [][]float64{{1, 1, 3}, {-2, 9, 0.1}}, Counts: []float64{3, 2, 1}}
	data := f.Sorted().Encode(nil)
	misaligned := f.Sorted().Encode([]byte{0})[1:] // which Decode must copy
	for _, encoded := range [][]byte{data, misaligned} {
		if got, err := Decode(encoded); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, %v", got, err)
		}
	}
	for n := range data {
		if _, err := Decode(data[:n]); err == nil {
			t.Errorf("%d bytes of %d were accepted", n, len(data))
		}
	}
}

// There are enough patterns for the hash table and the columns to grow.
func TestCounterKeepsPatternsInOrderOfFirstAppearance(t *testing.T) {
	const patterns = 3000
	c := NewCounter(1)
	for line := range 2 * patterns {
		c.Add([]float64{float64(-line % patterns)}, 2, Origin(line))
	}
	f := c.Frame()
	if f.Len() != patterns {
		t.Fatalf("%d patterns, want %d", f.Len(), patterns)
	}
	for i := range patterns {
		if f.Columns[0][i] != float64(-i) || f.Counts[i] != 4 || f.Origins[i] != Origin(i) {
			t.Fatalf("pattern %d is %v, counted %v times from %d", i, f.Columns[0][i], f.Counts[i], f.Origins[i])
		}
	}
}

func TestBothZerosAreOnePattern(t *testing.T) {
	c := NewCounter(1)
	c.Add([]float64{0}, 1, 0)
	c.Add([]float64{math.Copysign(0, -1)}, 1, 0)
	if got := c.Frame().Counts; !slices.Equal(got, []float64{2}) {
		t.Errorf("the counts are %v", got)
	}
}

func TestMergedCountsByTheGivenColumns(t *testing.T) {
	f := &Frame{Columns: [][]float64{{1, 2, 3}, {7, 8, 7}}, Counts: []float64{1, 10, 100}}
	want := &Frame{Columns: [][]float64{nil, {7, 8}}, Counts: []float64{101, 10}}
	if got := f.Merged([]int{1}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
