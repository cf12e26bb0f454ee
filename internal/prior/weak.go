package prior

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// weakScale is rstanarm's: a coefficient's prior sd, in response scales per predictor scale.
	weakScale = 2.5
	// confoundedScale widens it beside unmeasured terms, whose location the main table does not show.
	confoundedScale = 10
)

// Survey gathers from the main table what weak priors need, and finds aliased terms.
type Survey struct {
	plan   *Plan
	models []*modelSurvey
}

// modelSurvey covers the columns of one model that read no unmeasured variable.
type modelSurvey struct {
	*model.Model
	columns []model.Column // with a constant first, for an ordinal model
	indexes []int          // of each in the model's own columns, or -1
	program *tape.Program  // y, the offset, and the columns
	weak    bool
	settled bool // there is a prior, and the rows so far have full rank

	triangle    mle.Triangle
	columnSums  []float64
	levelCounts []float64
	// Weighted sums, with the response taken about its first value for accuracy.
	rows, origin, y, ySquared, offset, exposure float64
}

// NewSurvey returns a Survey that has seen no rows.
func (p *Plan) NewSurvey(kernels *vec.Kernels) *Survey {
	survey := &Survey{plan: p}
	for _, m := range p.system.Models {
		if m.Unmeasured() {
			continue
		}
		s := &modelSurvey{Model: m, weak: p.blocks[m.Index].Weak != nil, levelCounts: make([]float64, len(m.Levels()))}
		if m.Family == family.Ordinal {
			s.columns, s.indexes = []model.Column{{Name: model.Intercept}}, []int{-1}
		}
		for k, c := range m.Columns {
			if !p.system.AnyUnmeasured(c.Reads) {
				s.columns, s.indexes = append(s.columns, c), append(s.indexes, k)
			}
		}
		b := tape.NewBuilder()
		observed := p.system.Observed(b)
		keep := []tape.Value{m.Y(b, observed), tape.Zero}
		if !slices.ContainsFunc(m.Offsets, func(e *model.Expr) bool { return p.system.AnyUnmeasured(e.Reads) }) {
			keep[1] = m.Offset(b, observed)
		}
		for _, c := range s.columns {
			keep = append(keep, c.Emit(b, observed))
		}
		s.program, s.columnSums = b.Compile(kernels, keep...), make([]float64, len(s.columns))
		survey.models = append(survey.models, s)
	}
	return survey
}

// Add takes in a shard of the main table.
func (s *Survey) Add(shard *frame.Frame) {
	for _, m := range s.models {
		if m.settled {
			continue
		}
		values := m.program.Columns(tape.RowsOf(shard), tape.Draw{})
		m.triangle.Add(values[2:], shard.Counts)
		if !m.weak {
			_, err := m.triangle.Basis(m.columns)
			m.settled = err == nil
			continue
		}
		for k, column := range values[2:] {
			m.columnSums[k] += floats.Dot(shard.Counts, column)
		}
		for i, w := range shard.Counts {
			m.addResponse(values[0][i], values[1][i], w)
		}
	}
}

func (m *modelSurvey) addResponse(y, offset, w float64) {
	if m.Family == family.Gaussian {
		y -= offset
	}
	if m.rows == 0 {
		m.origin = y
	}
	if m.Levels() != nil {
		m.levelCounts[int(y)] += w
	}
	m.rows, m.offset, m.exposure = m.rows+w, m.offset+w*offset, m.exposure+w*vec.Exp(offset)
	m.y, m.ySquared = m.y+w*(y-m.origin), m.ySquared+w*(y-m.origin)*(y-m.origin)
}

// Finish completes the prior. name is the main table's, for messages.
func (s *Survey) Finish(name string) (*Prior, error) {
	p := s.plan
	for _, m := range s.models {
		basis, err := m.triangle.Basis(m.columns)
		if alias := new(mle.AliasError); errors.As(err, &alias) && !m.weak {
			p.Warnings.Add("aliased_term", "The main table cannot estimate the term %s in the model of %s, which is constant there or determined by other terms. Only the prior informs it.", alias.Term, m.Name)
			continue
		}
		if err == nil && m.weak {
			err = m.checkResponse()
		}
		if err != nil {
			return nil, invalid.Place{File: name}.Errorf("the model of %s cannot be fitted: %w", m.Name, err)
		}
		if m.weak {
			weak, block := m.weakBlock(basis, p.system.AnyUnmeasured(m.Parents)), p.blocks[m.Index]
			for _, i := range block.Weak {
				block.Mean[i] = weak.Mean[i]
				for _, j := range block.Weak {
					block.Covariance[i][j] = weak.Covariance[i][j]
				}
			}
		}
	}
	return &Prior{Blocks: p.blocks}, nil
}

func (m *modelSurvey) checkResponse() error {
	if k := slices.Index(m.levelCounts, 0); k >= 0 {
		return invalid.Errorf("no complete row has %s = %s; remove that level, or merge it with another", m.Name, m.Levels()[k])
	}
	if m.ySquared == 0 {
		return invalid.Errorf("%s is the same in every row; check the column", m.Name)
	}
	return nil
}

// weakBlock follows rstanarm: independent normal coefficients, scaled to the
// data, and an intercept that refers to the predictors' means. A predictor's
// scale is the part of it that the others do not explain, so that collinear
// terms such as age and age² are not shrunk.
func (m *modelSurvey) weakBlock(basis *mle.Basis, confounded bool) Block {
	block, width := newBlock(m.Size()), len(m.Columns)
	meanY, sd := m.origin+m.y/m.rows, weakScale
	responseScale := math.Sqrt(m.ySquared/m.rows - m.y*m.y/(m.rows*m.rows))
	if m.Family == family.Gaussian {
		sd *= responseScale
	}
	if confounded {
		sd *= confoundedScale
	}

	// Each source of variance moves one parameter, and the intercepts to make up for it.
	vary := func(direction map[int]float64) {
		for i, x := range direction {
			for j, y := range direction {
				block.Covariance[i][j] += x * y
			}
		}
	}
	intercept := len(m.columns) > 0 && m.columns[0].Name == model.Intercept
	for e := range m.Equations {
		for k, index := range m.indexes {
			if intercept && k == 0 {
				continue
			}
			own := sd * floats.Norm(basis.Inverse[k], 2)
			direction, shift := map[int]float64{e*width + index: own}, own*m.columnSums[k]/m.rows
			if m.Family == family.Ordinal {
				for cut := range m.Extras {
					direction[width+cut] = shift
				}
			} else if intercept {
				direction[e*width] = -shift
			}
			vary(direction)
		}
		if intercept && m.Family != family.Ordinal {
			block.Mean[e*width] = m.centre(meanY)
			vary(map[int]float64{e * width: sd})
		}
	}

	var below float64
	for k := range m.Extras {
		i, own := m.Equations*width+k, weakScale
		switch m.Family {
		case family.Ordinal:
			below += m.levelCounts[k]
			block.Mean[i], own = vec.Log(below/(m.rows-below))+m.offset/m.rows, sd
		case family.Gaussian:
			block.Mean[i] = vec.Log(responseScale)
		}
		vary(map[int]float64{i: own})
	}
	return block
}

// centre is the prior mean of the intercept.
func (m *modelSurvey) centre(meanY float64) float64 {
	switch {
	case m.Family == family.Gaussian:
		return meanY
	case m.Levels() == nil:
		return vec.Log(meanY * m.rows / m.exposure)
	}
	return -m.offset / m.rows
}
