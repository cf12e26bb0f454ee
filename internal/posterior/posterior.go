// Package posterior joins a prior to a likelihood, and finds coordinates in
// which their product is close to a standard normal.
//
// The Jacobian of each such change of variables is constant, or is in the density,
// so the sampler's target is the exact posterior however rough the approximation.
package posterior

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

// Likelihood evaluates the whole main table with the given number of quadrature
// nodes. thetas holds one θ after another; for each, out gets the gradient and
// then the log likelihood.
type Likelihood func(nodes int, thetas, out []float64) error

// Posterior is an unnormalised posterior density.
type Posterior struct {
	system  *model.System
	prior   *prior.Prior
	kernels *vec.Kernels
	size    int
	// The log prior is -½‖whiten·(θ-mean)‖², and scale is a root of its covariance before inflation.
	mean   []float64
	whiten whitening
	scale  *mat.Dense
	// walls is set for a search that works in softened coordinates.
	walls Walls
	// levels is made when a search first needs it, and may give nil.
	levels func() *levelPlan

	// Restart may give a point from which to search again, if the search from the prior's own start fails.
	Restart []float64
	// Patterns is the size of the table, which decides whether a small error of quadrature is worth removing.
	Patterns int64
	// Shortcuts may be nil, but for a Proposal or a Surrogate.
	Shortcuts *Shortcuts
}

// New returns the posterior of a system under a prior.
func New(s *model.System, p *prior.Prior, kernels *vec.Kernels) (*Posterior, error) {
	whiten, scale, err := p.Roots()
	if err != nil {
		return nil, err
	}
	mean, _ := p.Marginals()
	n := len(mean)
	post := &Posterior{
		system:  s,
		prior:   p,
		kernels: kernels,
		size:    n,
		mean:    mean,
		whiten:  newWhitening(mat.NewDense(n, n, whiten)),
		scale:   mat.NewDense(n, n, scale),
	}
	post.levels = sync.OnceValue(post.newLevelPlan)
	return post, nil
}

// priorSD is a parameter's prior standard deviation, before inflation.
func (p *Posterior) priorSD(parameter int) float64 {
	return floats.Norm(p.scale.RawRowView(parameter), 2)
}

// Geometry is a change of variables from the sampler's z, through x, to θ:
//
//	x_k = z_k + Σ_{j≤i<k} x_i x_j·Shears[k][i(i+1)/2+j]
//	θ = Origin + Σ_k x_k·Axes[k] + Σ_m monomial_m(x)·Bends[m]
//
// The monomials are in the first Soft coordinates, and every bend lies in the
// span of the other axes. Both steps are triangular, so the Jacobian is constant.
//
// Where the posterior is far from normal, Warps come before these steps and Walls
// after them. Origin is a value of θ even so.
type Geometry struct {
	Origin []float64   `json:"origin"`
	Axes   [][]float64 `json:"axes"`
	Soft   int         `json:"soft"`
	// Each monomial is the product of two features. The features are x, and then the monomials.
	Monomials [][2]int    `json:"monomials,omitempty"`
	Bends     [][]float64 `json:"bends,omitempty"`
	// Shears has an entry for each soft coordinate, or none.
	Shears [][]float64 `json:"shears,omitempty"`
	Warps  []Warp      `json:"warps,omitempty"`
	Walls  Walls       `json:"walls,omitempty"`
	// ShortOfMode says that the search stalled near the mode. Only chains that then mix well show the posterior.
	ShortOfMode bool `json:"short_of_mode,omitempty"`

	// Nodes is the number of quadrature nodes, and QuadratureShift how far
	// doubling them would move the posterior, in standard deviations.
	Nodes           int     `json:"nodes,omitempty"`
	QuadratureShift float64 `json:"quadrature_shift,omitempty"`
	// Cut is set for a cut posterior, which has no monomials.
	Cut *Cut `json:"cut,omitempty"`
	// NearNormal is set if the posterior was tested, and is close to a standard normal in every direction.
	NearNormal bool `json:"near_normal,omitempty"`
	// Proposal is set if independent proposals were tried.
	Proposal *Proposal `json:"proposal,omitempty"`
	// Gradients counts those of the whole table that were spent in finding all this.
	// Values counts the likelihoods without one, and Rounds the calls of the workers.
	Gradients int64 `json:"gradients"`
	Values    int64 `json:"values,omitempty"`
	Rounds    int64 `json:"rounds,omitempty"`
}

// expand fills in the features at z. The monomials begin with x_i x_j in the order of Shears.
func (g *Geometry) expand(features, z []float64) {
	copy(features, z)
	for _, w := range g.Warps {
		features[w.Axis] = w.apply(z[w.Axis])
	}
	x, monomials := features[:len(z)], features[len(z):]
	done := 0
	for k, shear := range g.Shears {
		x[k] += floats.Dot(shear, monomials[:done])
		for _, earlier := range x[:k+1] {
			monomials[done] = x[k] * earlier
			done++
		}
	}
	for m := done; m < len(g.Monomials); m++ {
		monomials[m] = features[g.Monomials[m][0]] * features[g.Monomials[m][1]]
	}
}

// pullBack turns a gradient in the features into one in z, in place.
func (g *Geometry) pullBack(adjoint, features []float64) {
	size := len(g.Axes)
	sheared := len(g.Shears) * (len(g.Shears) + 1) / 2 // the monomials that the second loop covers
	for m := len(g.Monomials) - 1; m >= sheared; m-- {
		a, b := g.Monomials[m][0], g.Monomials[m][1]
		adjoint[a] += adjoint[size+m] * features[b]
		adjoint[b] += adjoint[size+m] * features[a]
	}
	for k := len(g.Shears) - 1; k >= 0; k-- {
		first := size + len(g.Shears[k])
		total := 0.0
		for j, p := range adjoint[first : first+k+1] {
			adjoint[j] += p * features[k]
			total += p * features[j]
		}
		adjoint[k] += total
		floats.AddScaled(adjoint[size:first], adjoint[k], g.Shears[k])
	}
}

// Map is a Geometry compiled with the prior. It is safe for concurrent use.
type Map struct {
	*Posterior
	geometry *Geometry
	// θ is origin + matrix·features. Its whitened distance from the prior's mean is
	// originDistance + whitener·matrix·features, which loses no digits to the origin.
	origin, originDistance []float64
	matrix, whitener       *vec.Matrix
	features               int
}

// Compile returns the posterior in g's coordinates.
func (p *Posterior) Compile(g *Geometry) *Map {
	columns := slices.Concat(g.Axes, g.Bends)
	m := &Map{Posterior: p, geometry: g, origin: g.Walls.open(g.Origin), originDistance: p.padded(), features: len(columns)}
	copy(m.originDistance, p.priorDistance(m.origin))
	m.matrix = vec.NewMatrix(p.kernels, p.size, len(columns), func(i, k int) float64 { return columns[k][i] })
	m.whitener = vec.NewMatrix(p.kernels, p.size, p.size, p.whiten.At)
	return m
}

// padded returns zeros for each parameter, and as many more as a kernel needs.
func (p *Posterior) padded() []float64 { return make([]float64, vec.Padded(p.size)) }

func (p *Posterior) priorDistance(theta []float64) []float64 {
	return p.whiten.times(floats.SubTo(make([]float64, p.size), theta, p.mean))
}

func multiply(m mat.Matrix, x []float64) []float64 {
	var y mat.VecDense
	y.MulVec(m, mat.NewVecDense(len(x), x))
	return y.RawVector().Data
}

// Density evaluates a Map without allocating. Each chain has its own.
type Density struct {
	*Map
	likelihood        Likelihood
	features, adjoint []float64
	// move is θ less the origin.
	zeros, move, theta, distance []float64
	out                          []float64
}

// NewDensity returns the density with the given likelihood, which only
// LogDensity uses.
func (m *Map) NewDensity(likelihood Likelihood) *Density {
	if walls := m.geometry.Walls; walls != nil {
		likelihood = m.softened(walls, likelihood)
	}
	return &Density{
		Map:        m,
		likelihood: likelihood,
		features:   make([]float64, m.features),
		zeros:      m.padded(),
		move:       m.padded(),
		theta:      make([]float64, m.size),
		distance:   m.padded(),
		adjoint:    make([]float64, vec.Padded(m.features)),
		out:        make([]float64, m.size+1),
	}
}

// Theta returns the parameters at z. They last until the next call of any method.
func (d *Density) Theta(z []float64) []float64 { return d.geometry.Walls.confine(d.unconfined(z)) }

// unconfined is Theta before any walls.
func (d *Density) unconfined(z []float64) []float64 {
	d.geometry.expand(d.features, z)
	d.matrix.MulAdd(d.move, d.zeros, d.features)
	return floats.AddTo(d.theta, d.origin, d.move[:d.size])
}

// lastDistance is the whitened distance from the prior's mean, of the θ that unconfined last gave.
func (d *Density) lastDistance() []float64 {
	d.whitener.MulAdd(d.distance, d.originDistance, d.move)
	return d.distance[:d.size]
}

// LogDensity is a nuts.Target.
func (d *Density) LogDensity(z, gradient []float64) (float64, error) {
	theta := d.unconfined(z)
	if !d.system.Admissible(d.geometry.Walls.confine(theta)) {
		return math.Inf(-1), nil
	}
	if err := d.likelihood(d.geometry.Nodes, theta, d.out); err != nil {
		return 0, err
	}

	distance := d.lastDistance()
	logDensity := d.out[d.size] - floats.Dot(distance, distance)/2
	inTheta := d.move[:d.size] // which is done with
	d.whitener.MulTransposed(d.move, distance)
	floats.SubTo(inTheta, d.out[:d.size], inTheta)
	d.matrix.MulTransposed(d.adjoint, inTheta)
	d.geometry.pullBack(d.adjoint, d.features)
	copy(gradient, d.adjoint[:d.size])
	for _, w := range d.geometry.Warps {
		logSlope, change := w.logSlope(z[w.Axis])
		logDensity += logSlope
		gradient[w.Axis] = gradient[w.Axis]*vec.Exp(logSlope) + change
	}
	return logDensity, nil
}
