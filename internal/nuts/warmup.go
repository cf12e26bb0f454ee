package nuts

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// ProbeIterations is the usual warm-up. It tunes only the step size, and judges the coordinates by its second half.
	ProbeIterations = 100
	// longWarmup is the whole warm-up of a chain that chooses its own and finds them poor.
	longWarmup = 1000
	// Metric windows double from firstWindow, and finalIterations then tune the step size.
	firstWindow     = 25
	finalIterations = 100

	usualAcceptance = 0.8
	// A target that defeats the normal approximation is likely to diverge at the usual one. So is
	// a rotation, since all of its error comes from what is not normal.
	cautiousAcceptance = 0.9
)

// Tuning is the state of the warm-up.
type Tuning struct {
	// Dual averaging of the log step size, towards a mean of Acceptance.
	Acceptance  float64 `json:"acceptance"`
	Centre      float64 `json:"centre"`
	Count       float64 `json:"count"`
	Shortfall   float64 `json:"shortfall"`
	AverageStep float64 `json:"average_log_step"`
	// SearchAgain asks for a new step size, since the metric has changed.
	SearchAgain bool `json:"search_again,omitempty"`
	// CutOffs counts the trajectories that reached MaxDepth under this metric.
	CutOffs int `json:"cut_offs,omitempty"`

	// Totals over the second half of the probe.
	Divergences int     `json:"divergences"`
	Length      float64 `json:"length"`

	// Window is set while the metric is being learnt.
	Window *moments `json:"window,omitempty"`
}

func (t *Tuning) restart(stepSize, acceptance float64) {
	t.Acceptance = acceptance
	t.Centre = vec.Log(10 * stepSize)
	t.SearchAgain = false
	t.CutOffs = 0
	t.Count, t.Shortfall, t.AverageStep = 0, 0, 0
}

// update is Nesterov's dual averaging with γ = 0.05, t₀ = 10 and κ = 0.75. It
// returns the next step size to try.
func (t *Tuning) update(acceptance, longest float64) float64 {
	t.Count++
	t.Shortfall += (t.Acceptance - acceptance - t.Shortfall) / (t.Count + 10)
	root := math.Sqrt(t.Count)
	logStep := min(100, vec.Log(longest), max(-100, t.Centre-t.Shortfall*root/0.05))
	t.AverageStep += (logStep - t.AverageStep) / (root * math.Sqrt(root))
	return vec.Exp(logStep)
}

// adapt learns from a warm-up iteration that has just been completed.
func (c *Chain) adapt(info Info, stepSize float64) {
	s, t := &c.state, &c.state.Tuning
	s.StepSize = t.update(info.Acceptance, s.longestStep())
	if info.Depth == MaxDepth {
		t.CutOffs++
	}

	if s.Iteration > ProbeIterations/2 && s.Iteration <= ProbeIterations {
		t.Length += stepSize * float64(info.Leapfrogs)
		if info.Divergent && stepSize <= vec.Exp(t.AverageStep) { // a trial of a long step proves nothing
			t.Divergences++
		}
	}
	if s.Iteration == ProbeIterations && c.coordinatesArePoor() {
		if c.config.Warmup == AutoWarmup {
			s.Warmup = longWarmup
		}
		if len(windowEnds(s.Warmup)) > 0 {
			t.Window = newMoments(c.config.Dimension)
			t.Acceptance = cautiousAcceptance
		}
	} else if t.Window != nil {
		c.learnMetric()
	}
	if s.Iteration == s.Warmup {
		s.StepSize = vec.Exp(t.AverageStep)
	}
}

// coordinatesArePoor compares the probe with a standard normal, on which the
// step size is about 1.5·d^(-1/4) and a trajectory's length is about π.
func (c *Chain) coordinatesArePoor() bool {
	t := &c.state.Tuning
	ideal := 1.5 / math.Sqrt(math.Sqrt(float64(c.config.Dimension)))
	return t.Divergences > 0 || vec.Exp(t.AverageStep) < 0.35*ideal || t.Length/(ProbeIterations/2) > 3*math.Pi
}

func (c *Chain) learnMetric() {
	s, t := &c.state, &c.state.Tuning
	t.Window.add(s.Position)
	ends := windowEnds(s.Warmup)
	at := slices.Index(ends, s.Iteration)
	if at < 0 {
		return
	}
	if factor, ok := t.Window.factor(); ok {
		s.Metric, s.Rotates = factor, false
		t.SearchAgain = true
		c.cached = false
	}
	t.Window = nil
	if at < len(ends)-1 {
		t.Window = newMoments(c.config.Dimension)
	}
}

// windowEnds lists the iterations at which the metric is updated. The last
// window stretches over any room too small for another.
func windowEnds(warmup int) []int {
	var ends []int
	last := warmup - finalIterations
	end := ProbeIterations
	for size := firstWindow; end+size <= last; size *= 2 {
		end += size
		if end+2*size > last {
			end = last
		}
		ends = append(ends, end)
	}
	return ends
}

// moments accumulates a mean and covariance by Welford's method.
type moments struct {
	Count float64   `json:"count"`
	Mean  []float64 `json:"mean"`
	// Products is the lower triangle of the sum of squares, by rows.
	Products [][]float64 `json:"products"`
}

func newMoments(n int) *moments {
	m := &moments{Mean: make([]float64, n)}
	for i := range n {
		m.Products = append(m.Products, make([]float64, i+1))
	}
	return m
}

func (m *moments) add(x []float64) {
	m.Count++
	for i, row := range m.Products {
		delta := x[i] - m.Mean[i]
		m.Mean[i] += delta / m.Count
		for j := range row {
			row[j] += delta * (x[j] - m.Mean[j])
		}
	}
}

// factor returns the Cholesky factor of the covariance. Correlations are shrunk
// while the draws are few for the dimension, and variances towards 0.001.
func (m *moments) factor() ([][]float64, bool) {
	n := len(m.Mean)
	covariance := blas64.Symmetric{Uplo: blas.Lower, N: n, Stride: n, Data: make([]float64, n*n)}
	for i, row := range m.Products {
		for j, product := range row {
			entry := product / (m.Count - 1) * m.Count / (m.Count + 5)
			if i == j {
				entry += 0.005 / (m.Count + 5)
			} else {
				entry *= m.Count / (m.Count + float64(n))
			}
			covariance.Data[i*n+j] = entry
		}
	}
	l, ok := lapack64.Potrf(covariance)
	rows := make([][]float64, n)
	for i := range rows {
		rows[i] = l.Data[i*n : i*n+i+1]
	}
	return rows, ok
}
