package prior

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// weakScale is rstanarm's: a coefficient's prior sd, in response scales per predictor scale.
	weakScale = 2.5
	// confoundedScale widens it beside unmeasured terms, whose location the main table does not show.
	confoundedScale = 10
	// weakPower is the prior sd of a power of time. Mortality rises as about the tenth power of age.
	weakPower = 10
)

// weakBlock follows rstanarm: independent normal coefficients, scaled to the
// data, and an intercept that refers to the predictors' means. A predictor's
// scale is the part of it that the others do not explain, so that collinear
// terms such as age and age² are not shrunk.
func (m *modelSummary) weakBlock(basis *mle.Basis, confounded bool) Block {
	response := m.response.summary()
	sd := weakScale
	if m.Traits.LocationScale {
		sd *= response.SD
	}
	if confounded {
		sd *= confoundedScale
	}

	block := newBlock(m.Size())
	for e := range m.Equations {
		first := e * len(m.Columns)
		for k := range m.columns {
			if k > 0 || !m.hasConstant() {
				m.addSlope(&block, first, k, sd*floats.Norm(basis.Inverse[k], 2))
			}
		}
		if m.hasIntercept() {
			block.Mean[first] = m.Traits.WeakIntercept(response)
			block.addVariance(direction{first: sd})
		}
	}
	for k := range m.Extras {
		if m.Traits.WeakExtra != nil {
			block.Mean[m.Extra(k)] = m.Traits.WeakExtra(response, k)
		}
		block.addVariance(m.extraDirection(k, sd, response))
	}
	return block
}

func (m *modelSummary) hasIntercept() bool { return m.hasConstant() && !m.Traits.ExtrasAreIntercepts() }

// direction is how far one standard deviation of an independent normal moves each parameter, by index.
type direction map[int]float64

func (b *Block) addVariance(d direction) {
	for i, x := range d {
		for j, y := range d {
			b.Covariance[i][j] += x * y
		}
	}
}

// addSlope gives the k'th summarised column's coefficients a spread of sd. Each moves the
// intercepts too, so that the average row's fit stays. first is the equation's first parameter.
func (m *modelSummary) addSlope(block *Block, first, k int, sd float64) {
	shift := sd * m.columnSums[k] / m.response.weight
	if m.indexes[k] < len(m.ByInterval) {
		for interval := range m.Extras {
			own := m.Extra(interval)
			block.addVariance(direction{own: -shift, own + 1 + m.indexes[k]: sd})
		}
		return
	}
	d := direction{first + m.indexes[k] - len(m.ByInterval): sd}
	switch {
	case m.Traits.ExtrasAreIntercepts():
		for extra := range m.Extras {
			d[m.Extra(extra)] = -m.Traits.InterceptSign() * shift
		}
	case m.hasConstant():
		d[first] = -shift
	}
	block.addVariance(d)
}

// extraDirection is the spread of the k'th extra. sd is that of an intercept.
func (m *modelSummary) extraDirection(k int, sd float64, response family.Summary) direction {
	switch {
	case m.Traits.ExtrasAreIntercepts():
		return direction{m.Extra(k): sd}
	case m.Traits.PowerOfTime && m.hasIntercept(): // the cumulative hazard at the mean exit stays, whatever the unit of time
		return direction{m.Extra(k): weakPower, 0: -weakPower * vec.Log(response.MeanExit)}
	case m.Traits.PowerOfTime:
		return direction{m.Extra(k): weakPower}
	}
	return direction{m.Extra(k): weakScale}
}
