// Package prior builds the normal prior of an analysis from fits to external
// tables, which may have travelled as prior files, and from weak defaults.
package prior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Prior has one Block for each model. Models are independent.
type Prior struct {
	Blocks []Block `json:"blocks"`
	// Sandwich has the same blocks with the sources' sandwich covariances, unless Blocks has those already.
	Sandwich []Block `json:"sandwich,omitempty"`
	// Masked is set if one source has every confounder and every model that they touch.
	Masked *Masked `json:"masked,omitempty"`
	// Start is set if the main table has gaps. It differs from the mean only where that is a weak prior's.
	Start []float64 `json:"start,omitempty"`
	// Scarce lists the parameters of the variables that most rows lack. The main table says as little of them as of bias parameters.
	Scarce []int `json:"scarce,omitempty"`
}

// Robust returns the prior with sandwich covariances, where its sources have them.
func (p *Prior) Robust() *Prior {
	if p.Sandwich == nil {
		return p
	}
	return &Prior{Blocks: p.Sandwich, Masked: p.Masked, Start: p.Start, Scarce: p.Scarce}
}

// Block is the normal prior of one model: N(Mean, D·Covariance·D), where D is
// diagonal with Inflation.
type Block struct {
	Mean       []float64   `json:"mean"`
	Covariance [][]float64 `json:"covariance"`
	Inflation  []float64   `json:"inflation"`
	// Sampling is the covariance of the external estimate, if one source gave all
	// of it. Unlike Covariance, it is the same however the source is borrowed from.
	Sampling [][]float64 `json:"sampling,omitempty"`
	// Freedom is set if the source had a survey design, and is its degrees of freedom.
	Freedom float64 `json:"design_df,omitempty"`
	// Weak lists the parameters that no source covers.
	Weak []int `json:"weak,omitempty"`
}

// ExternalCovariance is that of the sources' estimates: Sampling, if there is one.
func (b Block) ExternalCovariance() [][]float64 {
	if b.Sampling != nil {
		return b.Sampling
	}
	return b.Covariance
}

func newBlock(size int) Block {
	b := Block{Mean: make([]float64, size), Inflation: slices.Repeat([]float64{1}, size)}
	for range size {
		b.Covariance = append(b.Covariance, make([]float64, size))
	}
	return b
}

// CanCalibrate reports whether a source gives what two-stage calibration needs.
func (p *Prior) CanCalibrate() bool { return p.Masked != nil && p.Masked.Bias != nil }

// Freedom is the least degrees of freedom of any source's design, or else infinite.
func (p *Prior) Freedom() float64 {
	least := math.Inf(1)
	for _, b := range p.Blocks {
		if b.Freedom > 0 {
			least = min(least, b.Freedom)
		}
	}
	return least
}

// Marginals returns each parameter's prior mean and standard deviation.
func (p *Prior) Marginals() (means, sds []float64) {
	for _, b := range p.Blocks {
		means = append(means, b.Mean...)
		for i, d := range b.Inflation {
			sds = append(sds, d*math.Sqrt(b.Covariance[i][i]))
		}
	}
	return means, sds
}

// Roots returns two lower-triangular matrices, row by row. The log prior is
// -½‖whiten·(θ-mean)‖², and scale·scaleᵀ is the covariance before inflation.
func (p *Prior) Roots() (whiten, scale []float64, err error) {
	means, _ := p.Marginals()
	n := len(means)
	first := 0
	whiten, scale = make([]float64, n*n), make([]float64, n*n)
	for _, b := range p.Blocks {
		l, ok := choleskyOf(b.Covariance)
		inverse := l
		inverse.Data = slices.Clone(l.Data)
		if !ok || !lapack64.Trtri(inverse) {
			return nil, nil, invalid.Errorf("a prior's covariance is singular; remove collinear terms, or centre the variables")
		}
		for i := range l.N {
			for j := range i + 1 {
				scale[(first+i)*n+first+j] = l.Data[i*l.N+j]
				whiten[(first+i)*n+first+j] = inverse.Data[i*l.N+j] / b.Inflation[j]
			}
		}
		first += l.N
	}
	return whiten, scale, nil
}

func choleskyOf(rows [][]float64) (blas64.Triangular, bool) {
	return lapack64.Potrf(blas64.Symmetric{Uplo: blas.Lower, N: len(rows), Stride: len(rows), Data: slices.Concat(rows...)})
}

// fixedSpread is the share of its prior standard deviation that a fixed
// parameter keeps. That moves no effect visibly, and needs no second sampler.
const fixedSpread = 1e-4

// Given returns the prior conditional on one parameter having a value.
func (p *Prior) Given(parameter int, value float64) *Prior {
	given := &Prior{Blocks: slices.Clone(p.Blocks), Masked: p.Masked, Scarce: p.Scarce}
	at, first := 0, 0
	for parameter >= len(p.Blocks[at].Mean) {
		parameter -= len(p.Blocks[at].Mean)
		first += len(p.Blocks[at].Mean)
		at++
	}
	old := p.Blocks[at]
	b := newBlock(len(old.Mean))
	with := old.Covariance[parameter]
	variance := with[parameter]
	for i := range b.Mean {
		b.Mean[i] = old.Mean[i] + old.Inflation[i]/old.Inflation[parameter]*with[i]/variance*(value-old.Mean[parameter])
		for j := range b.Mean {
			b.Covariance[i][j] = old.Covariance[i][j] - (1-fixedSpread*fixedSpread)*(with[i]*with[j])/variance
		}
	}
	given.Blocks[at] = Block{Mean: b.Mean, Covariance: b.Covariance, Inflation: old.Inflation}
	if p.Start != nil {
		given.Start = slices.Clone(p.Start)
		for i, mean := range b.Mean {
			given.Start[first+i] += mean - old.Mean[i]
		}
	}
	return given
}
