package model

import (
	"fmt"

	"github.com/bdfusion/bdf/internal/vec"
)

// Parameter names one element of θ.
type Parameter struct {
	Model string
	// Level is set in a categorical model.
	Level string
	Term  string
	// Bias is set if the main table cannot identify the parameter: it belongs to
	// an unmeasured variable's model, or its term holds an unmeasured variable.
	Bias bool
	// Logged says that Term names the element's logarithm, which is what is reported.
	Logged bool
}

// Reported puts an element of θ on the scale that the parameter's name refers to.
func (p Parameter) Reported(x float64) float64 {
	if p.Logged {
		return vec.Log(x)
	}
	return x
}

// ReportedNormal is Reported for a mean and a standard deviation, to first order.
func (p Parameter) ReportedNormal(mean, sd float64) (float64, float64) {
	if p.Logged {
		return vec.Log(mean), sd / mean
	}
	return mean, sd
}

// MeanInTheta gives the mean of θ's element, if what is reported is normal.
func (p Parameter) MeanInTheta(mean, sd float64) float64 {
	if p.Logged {
		return vec.Exp(mean + float64(sd*sd/2))
	}
	return mean
}

func (p Parameter) String() string {
	if p.Level != "" {
		return fmt.Sprintf("%s[%s,%s]", p.Model, p.Level, p.Term)
	}
	return fmt.Sprintf("%s[%s]", p.Model, p.Term)
}
