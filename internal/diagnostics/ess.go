package diagnostics

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/vec"
)

// A good chain needs only a few lags, which are cheapest one by one. Beyond this
// many, a Fourier transform gives them all.
const directLags = 128

// essEstimator holds centred chains of length n, and their mean autocovariances.
type essEstimator struct {
	n       int
	centred []float64
	allLags []float64
}

// estimate returns the effective sample size of the mean of x, which holds
// chains of length n, by Geyer's initial monotone sequence.
func (e *essEstimator) estimate(x []float64, n int) float64 {
	within, total, means := variances(x, n)
	if !(total > 0) {
		return math.NaN()
	}
	e.n = n
	e.centred = append(e.centred[:0], x...)
	e.allLags = nil
	for c, mean := range means {
		floats.AddConst(-mean, e.centred[c*n:(c+1)*n])
	}
	correlation := func(lag int) float64 { return 1 - (within-e.autocovariance(lag))/total }

	// Sums of neighbouring correlations are positive and falling until noise takes over.
	even := 1.0
	odd := correlation(1)
	sum := 0.0
	ceiling := math.Inf(1)
	for lag := 0; lag < n-5 && even+odd > 0; {
		ceiling = min(ceiling, even+odd)
		sum += ceiling
		lag += 2
		even, odd = correlation(lag), correlation(lag+1)
	}
	if even+odd < 0 {
		even = max(even, 0)
	}
	size := float64(len(x))
	tau := 2*sum - 1 + even
	if sum == 0 { // too short to say more
		tau = 2
	}
	return size / max(tau, math.Ln10/vec.Log(size))
}

func (e *essEstimator) autocovariance(lag int) float64 {
	if lag >= directLags {
		if e.allLags == nil {
			e.transform()
		}
		return e.allLags[lag]
	}
	var sum float64
	for chain := range slices.Chunk(e.centred, e.n) {
		sum += floats.Dot(chain[:e.n-lag], chain[lag:])
	}
	return sum / float64(len(e.centred))
}

func (e *essEstimator) transform() {
	size := 1 << bits.Len(uint(2*e.n)) // zero padding makes the circular correlation a linear one
	fft := fourier.NewFFT(size)
	padded := make([]float64, size)
	power := make([]complex128, size/2+1)
	for chain := range slices.Chunk(e.centred, e.n) {
		copy(padded, chain)
		for k, c := range fft.Coefficients(nil, padded) {
			power[k] += complex(real(c)*real(c)+imag(c)*imag(c), 0)
		}
	}
	e.allLags = fft.Sequence(nil, power)
	floats.Scale(1/float64(size*len(e.centred)), e.allLags)
}
