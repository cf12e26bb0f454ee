package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Each draw of a cut posterior needs a few gradients to find Î(B). In a large table they can
// come from a sample of the rows, corrected to have the whole table's gradient and Hessian at the
// origin. What is left is the sample's error in the third derivatives. It is measured by the whole
// table's gradient at some solutions, and its mean is taken out of every draw.

const (
	// Probes are made this many at a time. Up to mostProbes, more of them cost less than a larger sample.
	surrogateProbes = 64
	mostProbes      = 256
	// The first sample tried is one in this many.
	firstThinning = 32
)

// Surrogate stands for the main table's likelihood near a cut posterior's origin.
type Surrogate struct {
	Thinning int `json:"thinning"`
	// The sample's gradient at Origin + δ lacks Slope + Curvature·δ.
	Slope     []float64   `json:"slope"`
	Curvature [][]float64 `json:"curvature"`
	// Shift is the mean of Î(B) less its solution here.
	Shift []float64 `json:"shift"`
	// Scatter is the error that Shift leaves in one draw, and Error that in their mean.
	// Both are root mean squares, in posterior standard deviations.
	Scatter float64 `json:"scatter"`
	Error   float64 `json:"error"`
}

// TrySurrogate sets that of a cut posterior's geometry, if a sample can bring the error within a tolerance.
func (p *Posterior) TrySurrogate(g *Geometry, l Likelihood, tolerance float64) error {
	cut := g.Cut
	basis := slices.Concat(g.Axes[:g.Soft], cut.Steps)
	if !p.isLarge() || g.Soft == 0 || cut.Steps == nil || len(basis) != p.size || cut.Sparse != nil || cut.Empty != nil {
		return nil
	}
	var inverse mat.Dense
	if inverse.Inverse(mat.NewDense(p.size, p.size, slices.Concat(basis...))) != nil {
		return nil //nolint:nilerr // the whole table serves instead
	}
	whole := p.NewCutSampler(g, l).search
	defer func() { g.Gradients += whole.gradients }()
	exact, err := whole.expansion(g.Origin, basis)
	if err != nil || exact == nil {
		return err
	}

	for thinning := min(firstThinning, p.thinning()); thinning >= 2; {
		sampled, err := whole.onSample(thinning).expansion(g.Origin, basis)
		if err != nil || sampled == nil {
			return err
		}
		cut.Surrogate = exact.less(sampled, &inverse)
		cut.Surrogate.Thinning = thinning
		solved, err := whole.measureSurrogate(g, tolerance)
		if err != nil || solved && cut.Surrogate.Error <= tolerance {
			return err
		}
		// The error's variance is in proportion to thinning - 1.
		excess := max(1, cut.Surrogate.Scatter/math.Sqrt(mostProbes)/tolerance)
		thinning = min(thinning/2, 1+int(0.8*float64(thinning-1)/(excess*excess)))
		cut.Surrogate = nil
	}
	return nil
}

// expansion is a gradient, and its derivative along each of some directions.
type expansion struct {
	gradient []float64
	changes  *mat.Dense
}

// expansion returns nil if the density is not finite.
func (s *search) expansion(theta []float64, directions [][]float64) (*expansion, error) {
	values, err := s.evaluate(s.nodes, theta)
	if err != nil {
		return nil, err
	}
	changes, err := s.gradientChanges(theta, directions)
	if err != nil || changes == nil {
		return nil, err
	}
	return &expansion{gradient: values[0].gradient, changes: changes}, nil
}

// less takes the inverse of the matrix whose rows are the directions.
func (e *expansion) less(sampled *expansion, inverse *mat.Dense) *Surrogate {
	var along, curvature mat.Dense
	along.Sub(e.changes, sampled.changes)
	curvature.Mul(inverse, &along)
	return &Surrogate{
		Slope:     floats.SubTo(make([]float64, len(e.gradient)), e.gradient, sampled.gradient),
		Curvature: columnsOf(&curvature),
	}
}

// correct adds to a sample's likelihood what it lacks.
func (s *Surrogate) correct(sample Likelihood, origin []float64, kernels *vec.Kernels) Likelihood {
	size := len(origin)
	curvature := vec.NewMatrix(kernels, size, size, func(i, j int) float64 { return s.Curvature[i][j] })
	slope, lacking, delta := make([]float64, vec.Padded(size)), make([]float64, vec.Padded(size)), make([]float64, size)
	copy(slope, s.Slope)
	return func(nodes int, thetas, out []float64) error {
		if err := sample(nodes, thetas, out); err != nil {
			return err
		}
		for k := range len(thetas) / size {
			own := out[k*(size+1):][:size+1]
			floats.SubTo(delta, thetas[k*size:][:size], origin)
			curvature.MulAdd(lacking, slope, delta)
			floats.Add(own[:size], lacking[:size])
			own[size] += (floats.Dot(s.Slope, delta) + floats.Dot(lacking[:size], delta)) / 2
		}
		return nil
	}
}

// measureSurrogate sets its Shift and errors, with more probes while those could meet the tolerance. It reports whether all were solved.
func (s *search) measureSurrogate(g *Geometry, tolerance float64) (solved bool, _ error) {
	surrogate := g.Cut.Surrogate
	var misses [][]float64
	for len(misses) < mostProbes {
		more, err := s.surrogateMisses(g, len(misses))
		if err != nil || more == nil {
			return false, err
		}
		misses = append(misses, more...)
		mean := make([]float64, len(g.Cut.Steps))
		for _, miss := range misses {
			floats.AddScaled(mean, 1/float64(len(misses)), miss)
		}
		surrogate.Shift = multiply(s.axes, mean)
		surrogate.Scatter = s.scatterOf(misses, mean, g.Axes)
		surrogate.Error = surrogate.Scatter / math.Sqrt(float64(len(misses)))
		if surrogate.Error <= tolerance || surrogate.Scatter > tolerance*math.Sqrt(mostProbes) {
			break
		}
	}
	return true, nil
}

// surrogateMisses gives Î(B) less the surrogate's solution along the axes, for the probes from first on. It gives nil if any is unsolved.
func (s *search) surrogateMisses(g *Geometry, first int) (misses [][]float64, _ error) {
	sampler := s.NewCutSampler(g, nil)
	ascents := make([]*ascent, surrogateProbes)
	for k := range ascents {
		theta, _ := sampler.start(random.Seed(0).For("surrogate").At(first + k))
		ascents[k] = &ascent{trial: theta}
	}
	if err := sampler.solve(ascents); err != nil || slices.ContainsFunc(ascents, func(a *ascent) bool { return a.givenUp }) {
		return nil, err
	}
	var thetas [][]float64
	for _, a := range ascents {
		thetas = append(thetas, a.trial)
	}
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil || !allFinite(values) {
		return nil, err
	}
	// So near a maximum, the slope along axes that whiten the Hessian is the way there.
	for _, v := range values {
		misses = append(misses, s.slope(v))
	}
	return misses, nil
}

// scatterOf gives that of the worst parameter, or of a typical combination that B leaves alone if that is greater.
func (s *search) scatterOf(misses [][]float64, mean []float64, posteriorRoot [][]float64) float64 {
	var worst float64
	inTheta := make([][]float64, len(misses))
	for k, miss := range misses {
		miss = floats.SubTo(make([]float64, len(miss)), miss, mean)
		worst += floats.Dot(miss, miss) / float64(len(miss))
		inTheta[k] = multiply(s.axes, miss)
	}
	for i := range s.size {
		if posterior := variance(posteriorRoot, i); posterior > 0 {
			worst = max(worst, variance(inTheta, i)/posterior)
		}
	}
	return math.Sqrt(worst / float64(len(misses)-1))
}
