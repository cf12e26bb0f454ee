package random

import (
	"math"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// Below this mean, counts are drawn by inversion; from it on, by rejection.
const rejectionMean = 10

// Gamma returns a variate with the given shape and scale 1, by the method of
// Marsaglia and Tsang (2000).
func (s *Stream) Gamma(shape float64) float64 {
	if !(shape > 0) || math.IsInf(shape, 1) {
		return math.NaN()
	}
	if shape < 1 {
		return s.Gamma(shape+1) * vec.Exp(vec.Log(s.Uniform())/shape)
	}
	d := shape - 1./3
	c := 1 / math.Sqrt(9*d)
	for {
		x := s.Normal()
		v := 1 + float64(c*x)
		if v <= 0 {
			continue
		}
		v = float64(v * v * v)
		u := s.Uniform()
		if u < 1-float64(0.0331*x*x*x*x) || vec.Log(u) < float64(x*x/2)+float64(d*(1-v+vec.Log(v))) {
			return d * v
		}
	}
}

// Binomial returns the number of successes in n trials. Equal streams give
// nearby counts for nearby arguments, which lets two worlds share their noise.
func (s *Stream) Binomial(n, p float64) float64 {
	switch {
	case math.IsNaN(n) || math.IsNaN(p):
		return math.NaN()
	case n == 0 || p <= 0:
		return 0
	case p >= 1:
		return n
	case p > 0.5:
		return n - s.rareBinomial(n, 1-p, true)
	}
	return s.rareBinomial(n, p, false)
}

// rareBinomial needs p ≤ ½. With mirror set, it uses 1-u for the uniform u that
// picks the count, so that the caller's n minus that count still rises with u.
func (s *Stream) rareBinomial(n, p float64, mirror bool) float64 {
	leading := func() float64 {
		if mirror {
			return 1 - s.Uniform()
		}
		return s.Uniform()
	}
	odds := p / (1 - p)
	if n*p < rejectionMean {
		u := leading()
		mass := vec.Exp(n * special.Log1p(-p))
		k := 0.0
		for ; u > mass && k < n && mass > 0; k++ {
			u -= mass
			mass *= odds * (n - k) / (k + 1)
		}
		return k
	}

	// Transformed rejection, BTRS (Hörmann, 1993).
	sd := math.Sqrt(n * p * (1 - p))
	b := 1.15 + float64(2.53*sd)
	a := -0.0873 + float64(0.0248*b) + float64(0.01*p)
	for {
		u := leading() - 0.5
		v := s.Uniform()
		edge := 0.5 - math.Abs(u)
		k := math.Floor(float64((2*a/edge+b)*u) + float64(n*p) + 0.5)
		if k < 0 || k > n {
			continue
		}
		if edge >= 0.07 && v <= 0.92-4.2/b {
			return k
		}
		mode := math.Floor((n + 1) * p)
		logRatio := float64((k-mode)*vec.Log(odds)) - logFactorialRatio(k, mode) - logFactorialRatio(n-k, n-mode)
		if vec.Log(v*(2.83+5.1/b)*sd/(a/(edge*edge)+b)) <= logRatio {
			return k
		}
	}
}

// logFactorialRatio is log(a!/b!).
func logFactorialRatio(a, b float64) float64 {
	if a < b {
		return -special.LogRising(a+1, b-a)
	}
	return special.LogRising(b+1, a-b)
}

// Multinomial splits n among categories with the given weights, which need not
// sum to one, and writes the counts to dst. dst may be weights itself.
func (s *Stream) Multinomial(dst []float64, n float64, weights []float64) {
	var rest float64
	for _, w := range weights {
		rest += w
	}
	for i, w := range weights {
		if i == len(weights)-1 || rest <= w {
			dst[i] = n
		} else {
			dst[i] = s.Binomial(n, w/rest)
		}
		n -= dst[i]
		rest -= w
	}
}

// Poisson returns a count with the given mean.
func (s *Stream) Poisson(mean float64) float64 {
	const exactIntegers = 1 << 52
	switch {
	case !(mean >= 0):
		return math.NaN()
	case mean > exactIntegers:
		return mean
	case mean < rejectionMean:
		u := s.Uniform()
		mass := vec.Exp(-mean)
		k := 0.0
		for ; u > mass && mass > 0; k++ {
			u -= mass
			mass *= mean / (k + 1)
		}
		return k
	}

	// Transformed rejection, PTRS (Hörmann, 1993).
	b := 0.931 + float64(2.53*math.Sqrt(mean))
	a := -0.059 + float64(0.02483*b)
	for {
		u := s.Uniform() - 0.5
		v := s.Uniform()
		edge := 0.5 - math.Abs(u)
		k := math.Floor(float64((2*a/edge+b)*u) + mean + 0.43)
		if edge >= 0.07 && v <= 0.9277-3.6224/(b-2) {
			return k
		}
		if k < 0 || edge < 0.013 && v > edge {
			continue
		}
		if vec.Log(v*(1.1239+1.1328/(b-3.4))/(a/(edge*edge)+b)) <= float64(k*vec.Log(mean))-mean-special.LogGamma(k+1) {
			return k
		}
	}
}
