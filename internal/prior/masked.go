package prior

import (
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
)

// MaskedFit is an external table's estimate with its confounders hidden and summed
// out, and the bias parameters held at their estimates. It serves the
// transportability test, and two-stage calibration.
type MaskedFit struct {
	Unmeasured   []string            `json:"unmeasured"`
	Rows         int64               `json:"rows"`
	Coefficients []MaskedCoefficient `json:"coefficients"`
	// Covariance is a sandwich, or the design's.
	Covariance [][]float64 `json:"covariance"`

	// The rest describes the error of the ordinary estimates less these. Slopes has each
	// one's change with each of the Bias parameters, and Residual the covariance that is left.
	Bias     []MaskedCoefficient `json:"bias,omitempty"`
	Slopes   [][]float64         `json:"slopes,omitempty"`
	Residual [][]float64         `json:"residual,omitempty"`
}

// MaskedCoefficient is one estimate, on the scale of the link.
type MaskedCoefficient struct {
	Model    string  `json:"model"`
	Level    string  `json:"level,omitempty"`
	Term     string  `json:"term"`
	Estimate float64 `json:"estimate"`
}

// NewMaskedCoefficient names an element of θ.
func NewMaskedCoefficient(p model.Parameter, estimate float64) MaskedCoefficient {
	c := MaskedCoefficient{Model: p.Model, Level: p.Level, Term: p.Term, Estimate: estimate}
	if p.Logged {
		c.Term = "exp(" + p.Term + ")"
	}
	return c
}

// find returns the coefficient's index in its model, or -1.
func (c MaskedCoefficient) find(m *model.Model) int {
	isLogged := func(p model.Parameter) bool { return p.Logged && NewMaskedCoefficient(p, 0).Term == c.Term }
	return max(findParameter(m, c.Level, c.Term), slices.IndexFunc(m.Parameters(), isLogged))
}

func (f *MaskedFit) check() error {
	if f == nil || !f.hasItsShape() {
		return errors.New(`a "masked" fit lacks its rows, or its matrices do not match its coefficients; have the file made again, or remove "masked"`)
	}
	return nil
}

func (f *MaskedFit) hasItsShape() bool {
	n := len(f.Coefficients)
	if f.Rows < 1 || n > model.MaxParameters || !isSquare(f.Covariance, n) {
		return false
	}
	ragged := slices.ContainsFunc(f.Slopes, func(row []float64) bool { return len(row) != len(f.Bias) })
	return len(f.Bias) == 0 || len(f.Slopes) == n && !ragged && isSquare(f.Residual, n)
}

// Masked is a MaskedFit, matched to an analysis.
type Masked struct {
	Rows int64 `json:"rows"`
	// Parameters has the index in θ of each estimate.
	Parameters []int       `json:"parameters"`
	Estimates  []float64   `json:"estimates"`
	Covariance [][]float64 `json:"covariance"`

	// Shifts has the ordinary estimates less these. Bias is nil if nothing is known of their error.
	Shifts   []float64   `json:"shifts"`
	Bias     []int       `json:"bias,omitempty"`
	Slopes   [][]float64 `json:"slopes,omitempty"`
	Residual [][]float64 `json:"residual,omitempty"`
}

// matchMasked returns nil unless one source's masked fit has the likelihood of
// the analysis: it must hide the same variables, and serve every model that they touch.
func (p *Plan) matchMasked(offers []Offer) *Masked {
	s := p.system
	fitOf := func(m *model.Model) *MaskedFit {
		if p.blocks[m.Index].Sampling == nil { // else it has just one offer
			return nil
		}
		return offers[slices.IndexFunc(offers, func(o Offer) bool { return o.Name == m.Name })].Masked
	}
	var fit *MaskedFit
	for _, m := range s.Models {
		if !m.Mixed() {
			continue
		}
		own := fitOf(m)
		if own == nil || fit != nil && own != fit {
			return nil
		}
		fit = own
	}
	if fit == nil {
		return nil
	}
	return p.place(fit, func(c MaskedCoefficient) int {
		m := s.Model(c.Model)
		if m == nil || fitOf(m) != fit {
			return -1
		}
		if i := c.find(m); i >= 0 {
			return m.First + i
		}
		return -1
	})
}

// place keeps what the analysis has of a masked fit. index gives a coefficient's place in θ, or -1.
func (p *Plan) place(fit *MaskedFit, index func(MaskedCoefficient) int) *Masked {
	ordinary, _ := (&Prior{Blocks: p.blocks}).Marginals()
	masked := &Masked{Rows: fit.Rows}
	var kept []int
	for k, c := range fit.Coefficients {
		if i := index(c); i >= 0 && !p.system.Parameters[i].Bias {
			kept = append(kept, k)
			masked.Parameters = append(masked.Parameters, i)
			masked.Estimates = append(masked.Estimates, c.Estimate)
			masked.Shifts = append(masked.Shifts, ordinary[i]-c.Estimate)
		}
	}
	if kept == nil {
		return nil
	}
	masked.Covariance = subset(fit.Covariance, kept)

	var bias []int
	for _, c := range fit.Bias {
		bias = append(bias, index(c))
	}
	if bias == nil || slices.Contains(bias, -1) {
		return masked
	}
	masked.Bias = bias
	masked.Residual = subset(fit.Residual, kept)
	for _, k := range kept {
		masked.Slopes = append(masked.Slopes, fit.Slopes[k])
	}
	return masked
}

func subset(covariance [][]float64, kept []int) [][]float64 {
	rows := make([][]float64, len(kept))
	for a, k := range kept {
		for _, l := range kept {
			rows[a] = append(rows[a], covariance[k][l])
		}
	}
	return rows
}
