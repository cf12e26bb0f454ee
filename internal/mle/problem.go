package mle

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// problem is a model on an orthonormal design. Its parameters φ are laid out as
// the model's are. Columns such as year and year² then cost no accuracy.
type problem struct {
	model     *model.Model
	y, offset []float64
	// entry and exit are the spell of a time to an event.
	entry, exit []float64
	// applies is 1 in the patterns that have a response, and rows counts those rows.
	applies []float64
	rows    float64
	// weights are their likelihood weights. Their sum is not to be taken for n.
	weights []float64
	basis   *Basis
	// columns holds the design of each predictor, and first its first index in φ.
	columns [][][]float64
	first   []int
	ranges  []float64 // of each parameter's original column
	// unit is the scale of a location-scale response, which is fitted divided by it.
	unit    float64
	firth   bool
	kernels *vec.Kernels

	// program maps the response and the predictors to the log density, the scores, and
	// the entries of the information's lower triangle that are not always zero.
	program *tape.Program
	entries []entry
}

// entry is a place in the information about the predictors, with k ≤ j.
type entry struct{ j, k int }

func newProblem(s *model.System, m *model.Model, data *frame.Frame, kernels *vec.Kernels) (*problem, error) {
	b := tape.NewBuilder()
	observed := s.Observed(b)
	observation := m.Observe(b, observed)
	spell := observation.Spell()
	keep := []tape.Value{observation.Y(), observation.Offset(), observation.Applies, spell.Entry, spell.Exit}
	columns := m.AllColumns()
	if m.Traits.ExtrasAreIntercepts() { // they span the constant, so the columns must be orthogonal to it
		columns = slices.Insert(columns, 0, model.Column{Name: model.Intercept})
	}
	for _, c := range columns {
		keep = append(keep, observation.Column(c))
	}
	values := b.Compile(kernels, keep...).Columns(tape.RowsOf(data), tape.Draw{})
	p := &problem{model: m, y: values[0], offset: values[1], applies: values[2], entry: values[3], exit: values[4], unit: 1, kernels: kernels}
	p.rows = floats.Dot(p.applies, data.Counts)
	if p.rows <= float64(m.Size()) {
		return nil, ErrTooFewRows
	}
	p.setWeights(s.LikelihoodWeights(data))
	if err := p.setDesign(values[5:], columns); err != nil {
		return nil, err
	}
	if m.Traits.LocationScale {
		p.standardise()
	}
	p.compile(kernels)
	return p, nil
}

func (p *problem) setWeights(weights []float64) {
	p.weights = floats.MulTo(make([]float64, len(weights)), weights, p.applies)
}

// setDesign takes any columns that the extras have, and then those of the equations.
func (p *problem) setDesign(design [][]float64, columns []model.Column) (err error) {
	m := p.model
	lead := len(design) - len(m.Columns)
	var ranges []float64
	for _, column := range design {
		ranges = append(ranges, floats.Max(column)-floats.Min(column))
	}
	p.basis, err = Orthonormalise(design, p.weights, columns)
	if err != nil {
		return err
	}
	for e := range m.Equations {
		p.columns = append(p.columns, design[lead:])
		p.first = append(p.first, e*len(m.Columns))
		p.ranges = append(p.ranges, ranges[lead:]...)
	}
	ones := slices.Repeat([]float64{1}, len(p.y))
	for k := range m.Extras {
		from := lead - len(m.ByInterval)
		p.columns = append(p.columns, append([][]float64{ones}, design[from:lead]...))
		p.first = append(p.first, m.Extra(k))
		p.ranges = append(append(p.ranges, 1), ranges[from:lead]...)
	}
	return nil
}

// standardise makes step lengths mean the same whatever the response's unit.
func (p *problem) standardise() {
	floats.Sub(p.y, p.offset)
	clear(p.offset)
	residual := slices.Clone(p.y)
	for _, q := range p.columns[0] {
		floats.AddScaled(residual, -p.mean(q, residual), q)
	}
	// A perfect fit keeps a residual that is zero in this unit, and fails to converge.
	p.unit = max(math.Sqrt(p.mean(residual, residual)), 1e-5*math.Sqrt(p.mean(p.y, p.y)), 1e-100)
	floats.Scale(1/p.unit, p.y)
}

// mean is the weighted mean of x·y.
func (p *problem) mean(x, y []float64) float64 {
	return weightedDot(p.weights, x, y) / floats.Sum(p.weights)
}

func weightedDot(w, x, y []float64) float64 {
	var sum float64
	x, y = x[:len(w)], y[:len(w)]
	for i := range w {
		sum += w[i] * x[i] * y[i]
	}
	return sum
}

func (p *problem) compile(kernels *vec.Kernels) {
	b := tape.NewBuilder()
	predictors := make([]tape.Value, len(p.columns))
	for j := range predictors {
		predictors[j] = b.Input(3 + j)
	}
	law := p.model.Law
	if p.model.Survival != nil {
		law = p.model.Survival.During(family.Spell{Entry: b.Input(1), Exit: b.Input(2)})
	}
	d := law.Density(b, b.Input(0), predictors)
	keep := append([]tape.Value{b.Add(d.Log, b.Log(d.Factor))}, d.Scores...)
	for j, row := range law.Information(b, b.Input(0), predictors) {
		for k, x := range row {
			if x != tape.Zero {
				keep = append(keep, x)
				p.entries = append(p.entries, entry{j, k})
			}
		}
	}
	p.program = b.Compile(kernels, keep...)
}

// start gives a first φ: least squares on the scale of the link, and the family's own extras.
func (p *problem) start() []float64 {
	m := p.model
	target := make([]float64, len(p.y))
	logRate := 0.0
	if m.Survival != nil {
		logRate = p.logRate()
	}
	for i, y := range p.y {
		if !m.Traits.Intervals {
			target[i] = logRate
		}
		if m.Traits.StartPredictor != nil {
			target[i] = m.Traits.StartPredictor(y)
		}
		target[i] -= p.offset[i]
	}
	phi := make([]float64, m.Size())
	for k, q := range p.columns[0] {
		phi[k] = p.mean(q, target)
	}
	for k := range m.Extras {
		meanOffset := p.mean(p.offset, p.columns[m.Equations][0]) // an extra's first column is constant
		switch {
		case m.Traits.Intervals:
			phi[m.Extra(k)] = logRate - meanOffset
		case m.Traits.StartExtra != nil:
			phi[m.Extra(k)] = m.Traits.StartExtra(k, len(m.Extras), meanOffset)
		}
	}
	return phi
}

// logRate is the logarithm of the events per unit of time at risk. A half keeps it finite.
func (p *problem) logRate() float64 {
	return vec.Log((floats.Dot(p.weights, p.y) + 0.5) / (floats.Dot(p.weights, p.exit) - floats.Dot(p.weights, p.entry)))
}

func (p *problem) predictors(phi []float64) [][]float64 {
	eta := make([][]float64, len(p.columns))
	for j, columns := range p.columns {
		eta[j] = make([]float64, len(p.y))
		for k, q := range columns {
			floats.AddScaled(eta[j], phi[p.first[j]+k], q)
		}
	}
	floats.Add(eta[0], p.offset)
	return eta
}

// rowTerms runs the program. information has a column for each of the entries.
func (p *problem) rowTerms(eta [][]float64) (log []float64, scores, information [][]float64) {
	out := p.program.Columns(tape.Rows{Columns: append([][]float64{p.y, p.entry, p.exit}, eta...), Weights: p.weights}, tape.Draw{})
	return out[0], out[1 : 1+len(eta)], out[1+len(eta):]
}

// point is the objective and its derivatives at phi.
type point struct {
	phi, score []float64
	objective  float64
	factor     mat.Cholesky // of the information
}

// evaluate returns nil where the objective or the information breaks down.
func (p *problem) evaluate(phi []float64) *point { return p.evaluateAbove(phi, math.Inf(-1)) }

// evaluateAbove spares the information, and returns nil, where the objective is already seen to be no more than floor.
func (p *problem) evaluateAbove(phi []float64, floor float64) *point {
	eta := p.predictors(phi)
	log, scores, rowInformation := p.rowTerms(eta)
	at := &point{phi: phi, score: make([]float64, len(phi)), objective: floats.Dot(p.weights, log)}
	if math.IsNaN(at.objective) || math.IsInf(at.objective, 0) || !p.firth && at.objective <= floor {
		return nil
	}
	if !at.factor.Factorize(p.information(rowInformation)) {
		return nil
	}
	if p.firth && !p.penalise(at, eta, scores) {
		return nil
	}
	for j, columns := range p.columns {
		for a, x := range columns {
			at.score[p.first[j]+a] = weightedDot(p.weights, x, scores[j])
		}
	}
	return at
}

// information sums the rows' information about the predictors into that about φ.
func (p *problem) information(rowInformation [][]float64) *mat.SymDense {
	information := mat.NewSymDense(p.model.Size(), nil)
	weighted := make([]float64, len(p.y))
	for at, e := range p.entries {
		floats.MulTo(weighted, p.weights, rowInformation[at])
		for a, products := range crossProducts(p.kernels, weighted, p.columns[e.j], p.columns[e.k], e.j == e.k) {
			for c, product := range products[:needed(len(products), a, e.j == e.k)] {
				information.SetSym(p.first[e.j]+a, p.first[e.k]+c, product)
			}
		}
	}
	if p.model.Traits.IndefiniteInformation { // keep the step uphill
		last := p.model.Size() - 1
		information.SetSym(last, last, math.Abs(information.At(last, last)))
	}
	return information
}
