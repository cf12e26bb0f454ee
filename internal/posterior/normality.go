package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

// Two standard deviations from its maximum, a normal log density has fallen by 2.
// On the steep side of a cell's log odds or log rate, it falls by 2.8 if the cell
// has five events, by 3.1 with three, by 4.4 with one, and almost without bound with none.
const (
	sparseFall = 3
	emptyFall  = 10
	// An empty cell's spread is cut back until this many deviations give the fall that a normal has there.
	cutBackDeviations = 4
	// A coefficient's sandwich variance has collapsed if it is under this share of the model's.
	collapsedShare = 0.1

	// A screen with skewProbes pairs of gradients passes a profile that is less skewed than a cell of 25 events.
	skewProbes = 16
	mildSkew   = 0.1
)

// Doubts lists the parameters, by index, for which the normal step is not to be trusted.
type Doubts struct {
	// The likelihood is far from quadratic in the Sparse parameters, and has no maximum in the Empty ones.
	Sparse []int `json:"sparse,omitempty"`
	Empty  []int `json:"empty,omitempty"`
	// Too few rows or clusters inform the Collapsed ones for their residuals to show a variance.
	Collapsed []int `json:"collapsed,omitempty"`
}

// checkNormality looks along each parameter's profile. Where a cell is empty, only
// the vague prior bounds the variance, and half of a normal's draws would fall where
// the data rule them out. There it shrinks root, the columns of a root of V.
func (c *Conditional) checkNormality(root [][]float64) (Doubts, error) {
	var d Doubts
	s := c.search
	modelRoot := columnsOf(s.axes)
	free, directions := s.profiles()
	falls, err := c.profileFalls(directions)
	if err != nil {
		return d, err
	}
	for k, i := range free {
		switch {
		case falls[k] > emptyFall:
			d.Empty = append(d.Empty, i)
		case falls[k] > sparseFall:
			d.Sparse = append(d.Sparse, i)
		case s.isCoefficient(i) && variance(root, i) < collapsedShare*variance(modelRoot, i):
			d.Collapsed = append(d.Collapsed, i)
		}
	}
	for _, i := range d.Empty {
		if err := c.cutBack(i, modelRoot, root); err != nil {
			return d, err
		}
	}
	return d, nil
}

func (p *Posterior) isCoefficient(parameter int) bool {
	return slices.ContainsFunc(p.system.Models, func(m *model.Model) bool {
		return parameter >= m.First && parameter < m.First+m.Coefficients()
	})
}

func variance(root [][]float64, parameter int) (sum float64) {
	for _, column := range root {
		sum += column[parameter] * column[parameter]
	}
	return sum
}

// profiles lists the parameters that are not bias parameters, each with its profile along the search's axes.
func (s *search) profiles() (free []int, directions [][]float64) {
	root := columnsOf(s.axes)
	for i, parameter := range s.system.Parameters {
		if !parameter.Bias {
			free = append(free, i)
			directions = append(directions, profile(root, i))
		}
	}
	return free, directions
}

// profile is the move of one standard deviation in a parameter, with the others following it.
func profile(root [][]float64, parameter int) []float64 {
	direction := make([]float64, len(root[0]))
	sd := math.Sqrt(variance(root, parameter))
	for _, column := range root {
		floats.AddScaled(direction, column[parameter]/sd, column)
	}
	return direction
}

// sides holds the fall in the log density each way along a direction.
type sides struct{ up, down float64 }

// fallsEitherWay looks at a distance along each direction from a point that is as high as the search's own.
func (s *search) fallsEitherWay(from []float64, distance float64, directions [][]float64) ([]sides, error) {
	var thetas [][]float64
	for _, direction := range directions {
		for _, by := range []float64{distance, -distance} {
			thetas = append(thetas, floats.AddScaledTo(make([]float64, len(direction)), from, by, direction))
		}
	}
	densities, err := s.logDensities(thetas)
	if err != nil {
		return nil, err
	}
	falls := make([]sides, len(directions))
	for k := range falls {
		falls[k] = sides{up: s.at.logDensity - densities[2*k], down: s.at.logDensity - densities[2*k+1]}
	}
	return falls, nil
}

// falls gives the larger fall in the log density at a distance either way along each direction.
func (c *Conditional) falls(distance float64, directions ...[]float64) ([]float64, error) {
	both, err := c.search.fallsEitherWay(c.Theta, distance, directions)
	falls := make([]float64, len(both))
	for k, fall := range both {
		falls[k] = max(fall.up, fall.down)
	}
	return falls, err
}

// profileFalls is falls at two deviations. In a large table it follows only the profiles that look skewed.
func (c *Conditional) profileFalls(directions [][]float64) ([]float64, error) {
	const normalFall = 2
	if !c.search.isLarge() || len(directions) <= 2*skewProbes {
		return c.falls(2, directions...)
	}
	skewed, err := c.skewedProfiles()
	falls := slices.Repeat([]float64{normalFall}, len(directions))
	if err != nil || skewed == nil {
		return falls, err
	}
	var followed [][]float64
	for _, k := range skewed {
		followed = append(followed, directions[k])
	}
	measured, err := c.falls(2, followed...)
	for j, fall := range measured {
		falls[skewed[j]] = fall
	}
	return falls, err
}

// skewedProfiles screens all of them at once, by the gradient at random points and their opposites.
// Along a profile at z deviations, the mean of such a pair is 0 for a normal, and z²/(2√n) for a cell of n events.
func (c *Conditional) skewedProfiles() (skewed []int, _ error) {
	s := c.search
	_, count := s.axes.Dims()
	stream := random.Seed(0).For("skew").Stream()
	var zs, thetas [][]float64
	for range skewProbes {
		z := make([]float64, count)
		for i := range z {
			z[i] = 2 * stream.Normal()
		}
		zs = append(zs, z)
		thetas = append(thetas, s.moved(c.Theta, 1, z), s.moved(c.Theta, -1, z))
	}
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil {
		return nil, err
	}
	var evenParts [][]float64
	for pair := range slices.Chunk(values, 2) {
		evenParts = append(evenParts, floats.AddTo(make([]float64, count), s.slope(pair[0]), s.slope(pair[1])))
	}

	free, _ := s.profiles()
	for k, i := range free {
		along := s.axes.RawRowView(i)
		length := floats.Norm(along, 2)
		var bend, squares float64
		for probe, z := range zs {
			deviations := floats.Dot(along, z) / length
			bend += math.Abs(floats.Dot(along, evenParts[probe])) / 2 / length
			squares += deviations * deviations
		}
		if !allFinite(values) || !(bend < mildSkew*squares) {
			skewed = append(skewed, k)
		}
	}
	return skewed, nil
}

// cutBack shrinks both roots along one parameter's profile.
func (c *Conditional) cutBack(parameter int, modelRoot, root [][]float64) error {
	const normalFall = cutBackDeviations * cutBackDeviations / 2
	direction := profile(modelRoot, parameter)
	share := 1.0
	for ; share > 1e-12; share *= 0.7 {
		falls, err := c.falls(share*cutBackDeviations, direction)
		if err != nil {
			return err
		}
		if falls[0] <= 1.1*normalFall {
			break
		}
	}
	for _, column := range slices.Concat(modelRoot, root) {
		floats.AddScaled(column, (share-1)*column[parameter]/direction[parameter], direction)
	}
	return nil
}
