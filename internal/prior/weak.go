package prior

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/mle"
)

const (
	// weakScale is rstanarm's: a coefficient's prior sd, in response scales per predictor scale.
	weakScale = 2.5
	// confoundedScale widens it beside unmeasured terms, whose location the main table does not show.
	confoundedScale = 10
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
				block.addVariance(m.slopeDirection(first, k, sd*floats.Norm(basis.Inverse[k], 2)))
			}
		}
		if m.hasConstant() && !m.Traits.CutPoints {
			block.Mean[first] = m.Traits.WeakIntercept(response)
			block.addVariance(direction{first: sd})
		}
	}

	extraSD := weakScale
	if m.Traits.CutPoints { // they are intercepts
		extraSD = sd
	}
	for k := range m.Extras {
		i := m.Coefficients() + k
		if m.Traits.WeakExtra != nil {
			block.Mean[i] = m.Traits.WeakExtra(response, k)
		}
		block.addVariance(direction{i: extraSD})
	}
	return block
}

// direction is how far one standard deviation of an independent normal moves each parameter, by index.
type direction map[int]float64

func (b *Block) addVariance(d direction) {
	for i, x := range d {
		for j, y := range d {
			b.Covariance[i][j] += x * y
		}
	}
}

// slopeDirection moves the coefficient of the k'th summarised column by sd, and the
// intercepts so that the average row's fit stays. first is the equation's first parameter.
func (m *modelSummary) slopeDirection(first, k int, sd float64) direction {
	d := direction{first + m.indexes[k]: sd}
	shift := sd * m.columnSums[k] / m.response.weight
	switch {
	case m.Traits.CutPoints:
		for cut := range m.Extras {
			d[m.Coefficients()+cut] = shift
		}
	case m.hasConstant():
		d[first] = -shift
	}
	return d
}
