// Package random gives random streams that are named rather than shared.
//
// A stream depends only on its Key: the seed, a purpose, and such coordinates
// as chain, iteration, shard and row. No generator's state is stored or sent,
// and no result depends on the order in which work is done. The variates are
// written here because the library's call math.Exp, whose bits vary by processor.
// A product that is added is put in float64(), or arm64 would fuse the two.
package random

import "github.com/bdfusion/bdf/internal/special"

// Key names a stream. Keys form a tree whose root is Seed.
type Key uint64

// The generator is SplitMix64 (Steele, Lea and Flood, 2014).
const golden = 0x9e3779b97f4a7c15

func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Seed returns the root key of a run.
func Seed(seed uint64) Key { return Key(mix(seed + golden)) }

// At returns the child of k with the given index.
func (k Key) At(index int) Key {
	return Key(mix(mix(uint64(k)^0x5851f42d4c957f2d) + uint64(index)*golden))
}

// For returns the child of k with the given name.
func (k Key) For(purpose string) Key {
	for _, b := range []byte(purpose) {
		k = k.At(int(b))
	}
	return k.At(-1)
}

// Stream returns k's stream, from its beginning.
func (k Key) Stream() Stream { return Stream{state: uint64(k)} }

// Uniforms fills dst with the stream's uniform variates from the start'th on.
func (k Key) Uniforms(dst []float64, start int) {
	s := Stream{state: uint64(k) + uint64(start)*golden}
	for i := range dst {
		dst[i] = s.Uniform()
	}
}

// Stream is a sequence of random variates. It is not safe for concurrent use.
type Stream struct{ state uint64 }

// Uniform returns a variate in the open interval (0, 1).
func (s *Stream) Uniform() float64 {
	s.state += golden
	odd := float64(int64(mix(s.state)>>11 | 1))
	return float64(odd * 0x1p-53)
}

// Normal returns a standard normal variate.
func (s *Stream) Normal() float64 { return special.NormalQuantile(s.Uniform()) }
