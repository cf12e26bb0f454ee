package mle

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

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
	// weights are the likelihood weights. Their sum is not to be taken for n.
	weights []float64
	basis   *Basis
	// columns holds the design of each predictor, and first its first index in φ.
	columns [][][]float64
	first   []int
	ranges  []float64 // of the original columns
	// unit is the scale of a location-scale response, which is fitted divided by it.
	unit  float64
	firth bool

	// program maps y and the predictors to the log density, the scores, and the
	// lower triangle of the information, row by row.
	program *tape.Program
}

func newProblem(s *model.System, m *model.Model, data *frame.Frame, kernels *vec.Kernels) (*problem, error) {
	b := tape.NewBuilder()
	observed := s.Observed(b)
	keep := []tape.Value{m.Y(b, observed), m.Offset(b, observed)}
	for _, c := range m.Columns {
		keep = append(keep, c.Emit(b, observed))
	}
	values := b.Compile(kernels, keep...).Columns(tape.RowsOf(data), tape.Draw{})
	p := &problem{model: m, y: values[0], offset: values[1], weights: s.LikelihoodWeights(data), unit: 1}
	design := values[2:]
	ones := slices.Repeat([]float64{1}, data.Len())
	for _, column := range design {
		p.ranges = append(p.ranges, floats.Max(column)-floats.Min(column))
	}

	columns := m.Columns
	if m.Traits.CutPoints { // they span the constant, so the columns must be orthogonal to it
		design = slices.Insert(design, 0, ones)
		columns = slices.Insert(slices.Clone(columns), 0, model.Column{Name: model.Intercept})
	}
	basis, err := Orthonormalise(design, p.weights, columns)
	if err != nil {
		return nil, err
	}
	p.basis = basis
	q := design[len(design)-len(m.Columns):]
	for e := range m.Equations {
		p.columns = append(p.columns, q)
		p.first = append(p.first, e*len(q))
	}
	for k := range m.Extras {
		p.columns = append(p.columns, [][]float64{ones})
		p.first = append(p.first, m.Equations*len(q)+k)
	}
	if m.Traits.LocationScale {
		p.standardise()
	}
	p.compile(kernels)
	return p, nil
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
		predictors[j] = b.Input(1 + j)
	}
	d := p.model.Law.Density(b, b.Input(0), predictors)
	keep := append([]tape.Value{b.Add(d.Log, b.Log(d.Factor))}, d.Scores...)
	for _, row := range p.model.Law.Information(b, b.Input(0), predictors) {
		keep = append(keep, row...)
	}
	p.program = b.Compile(kernels, keep...)
}

// start gives a first φ: least squares on the scale of the link, and the family's own extras.
func (p *problem) start() []float64 {
	m := p.model
	target := make([]float64, len(p.y))
	for i, y := range p.y {
		if m.Traits.StartPredictor != nil {
			target[i] = m.Traits.StartPredictor(y)
		}
		target[i] -= p.offset[i]
	}
	phi := make([]float64, m.Size())
	for k, q := range p.columns[0] {
		phi[k] = p.mean(q, target)
	}
	if m.Traits.StartExtra != nil {
		ones := p.columns[m.Equations][0] // an extra's design
		meanOffset := p.mean(p.offset, ones)
		for k := range m.Extras {
			phi[m.Coefficients()+k] = m.Traits.StartExtra(k, len(m.Extras), meanOffset)
		}
	}
	return phi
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

// rowTerms runs the program. information[j][k] is for k ≤ j.
func (p *problem) rowTerms(eta [][]float64) (log []float64, scores [][]float64, information [][][]float64) {
	out := p.program.Columns(tape.Rows{Columns: append([][]float64{p.y}, eta...), Weights: p.weights}, tape.Draw{})
	log = out[0]
	scores = out[1 : 1+len(eta)]
	out = out[1+len(eta):]
	for j := range eta {
		information = append(information, out[:j+1])
		out = out[j+1:]
	}
	return log, scores, information
}

// point is the objective and its derivatives at phi.
type point struct {
	phi, score []float64
	objective  float64
	factor     mat.Cholesky // of the information
}

// evaluate returns nil where the objective or the information breaks down.
func (p *problem) evaluate(phi []float64) *point {
	eta := p.predictors(phi)
	log, scores, rowInformation := p.rowTerms(eta)
	at := &point{phi: phi, score: make([]float64, len(phi)), objective: floats.Dot(p.weights, log)}
	information := p.information(rowInformation)
	if math.IsNaN(at.objective) || math.IsInf(at.objective, 0) || !at.factor.Factorize(information) {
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
func (p *problem) information(rowInformation [][][]float64) *mat.SymDense {
	information := mat.NewSymDense(p.model.Size(), nil)
	weighted := make([]float64, len(p.y))
	for j := range p.columns {
		for k := range j + 1 {
			floats.MulTo(weighted, p.weights, rowInformation[j][k])
			for a, x := range p.columns[j] {
				for c, z := range p.columns[k] {
					if j != k || c <= a {
						information.SetSym(p.first[j]+a, p.first[k]+c, weightedDot(weighted, x, z))
					}
				}
			}
		}
	}
	if p.model.Traits.IndefiniteInformation { // keep the step uphill
		last := p.model.Size() - 1
		information.SetSym(last, last, math.Abs(information.At(last, last)))
	}
	return information
}

// original maps φ, and its covariance if given, back to the model's parameters.
func (p *problem) original(phi []float64, covariance *mat.SymDense) *Estimate {
	m, inverse := p.model, p.basis.Inverse
	size, width := m.Size(), len(m.Columns)
	skip := len(inverse) - width // 1 if a constant was put first for the cut points, or else 0
	t := mat.NewDense(size, size, nil)
	for e := range m.Equations {
		for a := range width {
			for c := range width {
				t.Set(e*width+a, e*width+c, p.unit*inverse[skip+a][skip+c])
			}
		}
	}
	for i := m.Equations * width; i < size; i++ {
		t.Set(i, i, 1)
		if m.Traits.CutPoints { // they absorb the constant that centring took out of each column
			for c := range width {
				t.Set(i, c, -inverse[0][1+c])
			}
		}
	}

	var theta mat.VecDense
	theta.MulVec(t, mat.NewVecDense(size, phi))
	e := &Estimate{Mean: theta.RawVector().Data}
	if m.Traits.LocationScale {
		e.Mean[size-1] += vec.Log(p.unit)
	}
	if covariance != nil {
		var product mat.Dense
		product.Product(t, covariance, t.T())
		e.Covariance = mat.NewSymDense(size, product.RawMatrix().Data)
	}
	return e
}
