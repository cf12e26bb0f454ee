package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

const (
	maxNewtonSteps = 200
	// The search ends this near the mode, in posterior standard deviations.
	nearMode = 0.01
	// No step moves the bias parameters by more prior standard deviations than
	// this, lest it land near the mirror-image mode in which U's levels swap roles.
	longestBiasStep = 1.5
	// corrections bounds the gradient steps that bring a Newton step back to a curved ridge.
	corrections = 3
)

// search finds the mode by Newton's method, whose Hessian comes from one batch
// of gradients, and so from one round trip.
type search struct {
	*Posterior
	likelihood Likelihood
	nodes      int
	gradients  int64

	at *value
	// axes has a column for each direction searched. At the mode, they whiten the Hessian.
	axes *mat.Dense
	// settled says that the axes did so where the last climb ended. Without that, a small slope along them means nothing.
	settled bool
}

// value is the log posterior at theta, which is -Inf if anything is not finite.
type value struct {
	theta, gradient []float64
	logDensity      float64
}

func (s *search) evaluate(nodes int, thetas ...[]float64) ([]*value, error) {
	out := make([]float64, len(thetas)*(s.size+1))
	if err := s.likelihood(nodes, slices.Concat(thetas...), out); err != nil {
		return nil, err
	}
	s.gradients += int64(len(thetas))
	values := make([]*value, len(thetas))
	for k, theta := range thetas {
		own := out[k*(s.size+1) : (k+1)*(s.size+1)]
		distance := s.priorDistance(theta)
		v := &value{theta: theta, gradient: own[:s.size], logDensity: own[s.size] - floats.Dot(distance, distance)/2}
		floats.Sub(v.gradient, s.whiten.transposedTimes(distance))
		if !isFinite(v.logDensity+floats.Sum(v.gradient)) || !s.admissible(theta) {
			v.logDensity = math.Inf(-1)
		}
		values[k] = v
	}
	return values, nil
}

func (v *value) finite() bool { return !math.IsInf(v.logDensity, -1) }

func allFinite(values []*value) bool {
	return !slices.ContainsFunc(values, func(v *value) bool { return !v.finite() })
}

// moved returns from + scale·axes·y.
func (s *search) moved(from []float64, scale float64, y []float64) []float64 {
	return floats.AddScaledTo(make([]float64, s.size), from, scale, multiply(s.axes, y))
}

// slope returns the gradient along the axes.
func (s *search) slope(v *value) []float64 { return multiply(s.axes.T(), v.gradient) }

// climb goes from start to the mode, or as near as it can get. converged says which.
func (s *search) climb(start []float64) error {
	values, err := s.evaluate(s.nodes, start)
	if err != nil {
		return err
	}
	s.at, s.settled = values[0], false
	if !s.at.finite() {
		return nil
	}
	for range maxNewtonSteps {
		s.settled, err = s.rewhiten()
		if err != nil {
			return err
		}
		step := s.slope(s.at)
		improved := false
		if floats.Norm(step, 2) > nearMode {
			if improved, err = s.advance(step); err != nil {
				return err
			}
		}
		if s.settled && !improved {
			break
		}
	}
	return nil
}

// rewhiten turns and scales the axes so that the Hessian at the current point is
// minus the identity, up to signs. It reports whether they were nearly right.
func (s *search) rewhiten() (settled bool, err error) {
	_, free := s.axes.Dims()
	changes, err := s.gradientChanges(s.at.theta, columnsOf(s.axes))
	if err != nil {
		return false, err
	}
	if changes == nil {
		s.axes.Scale(0.01, s.axes)
		return false, nil
	}
	curvature := mat.NewDense(free, free, nil)
	curvature.Mul(changes, s.axes)

	eigenvalues, vectors, ok := eigen(curvature)
	if !ok {
		return false, nil
	}
	settled = true
	for k, lambda := range eigenvalues {
		lambda = max(math.Abs(lambda), 1e-12*math.Abs(eigenvalues[0]), 1e-12)
		settled = settled && lambda > 0.1 && lambda < 10
		for i := range free {
			vectors.Set(i, k, vectors.At(i, k)/math.Sqrt(lambda))
		}
	}
	s.axes.Mul(mat.DenseCopyOf(s.axes), vectors)
	return settled, nil
}

// eigen decomposes the symmetric part of m, largest eigenvalue first.
func eigen(m *mat.Dense) (values []float64, vectors *mat.Dense, ok bool) {
	n, _ := m.Dims()
	negated := mat.NewSymDense(n, nil)
	for i := range n {
		for j := range i + 1 {
			negated.SetSym(i, j, -(m.At(i, j)+m.At(j, i))/2)
		}
	}
	var e mat.EigenSym
	if total := mat.Sum(negated); math.IsNaN(total) || math.IsInf(total, 0) || !e.Factorize(negated, true) {
		return nil, nil, false
	}
	values = e.Values(nil)
	vectors = &mat.Dense{}
	floats.Scale(-1, values)
	e.VectorsTo(vectors)
	return values, vectors, true
}

// advance takes as much of the step as raises the posterior.
func (s *search) advance(step []float64) (improved bool, err error) {
	for fraction := s.allowedFraction(step); fraction*floats.Norm(step, 2) > nearMode/10; fraction /= 4 {
		best, err := s.correct(s.moved(s.at.theta, fraction, step), step)
		if err != nil {
			return false, err
		}
		if best.logDensity > s.at.logDensity {
			s.at = best
			return true, nil
		}
	}
	return false, nil
}

// correct climbs from theta, where a step ended, back towards the ridge, and
// returns the highest point that it finds. It moves only at right angles to the step.
func (s *search) correct(theta, step []float64) (*value, error) {
	best := &value{logDensity: math.Inf(-1)}
	for range 1 + corrections {
		values, err := s.evaluate(s.nodes, theta)
		if err != nil {
			return nil, err
		}
		if !(values[0].logDensity > best.logDensity) {
			break
		}
		best = values[0]
		across := s.slope(best)
		floats.AddScaled(across, -floats.Dot(across, step)/floats.Dot(step, step), step)
		theta = s.moved(best.theta, s.allowedFraction(across), across)
	}
	return best, nil
}

// allowedFraction is how much of a step along the axes stays within longestBiasStep.
func (s *search) allowedFraction(step []float64) float64 {
	return min(1, longestBiasStep/s.biasDistance(multiply(s.axes, step)))
}

// biasDistance is the largest move of a bias parameter, in prior standard deviations.
func (s *search) biasDistance(change []float64) float64 {
	var longest float64
	for i, p := range s.system.Parameters {
		if p.Bias {
			longest = max(longest, math.Abs(change[i])/s.priorSD(i))
		}
	}
	return longest
}
