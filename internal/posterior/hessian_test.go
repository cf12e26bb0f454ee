package posterior

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

// manyLevels has a factor of 30 levels in two models, with slopes, and a prior that ties its levels together.
// Each level but the last has the given number of rows. In the last, y is always 0.
func manyLevels(t *testing.T, rowsAtLevel int) (*Posterior, Likelihood) {
	t.Helper()
	const levels = 30
	binary := []string{"0", "1"}
	spec := model.Spec{
		Variables: []model.Variable{{Name: "z"}, {Name: "g", Factor: true}, {Name: "y", Levels: binary}, {Name: "u", Levels: binary, Unmeasured: true}},
		Models:    []model.Regression{{Formula: "u ~ z + g", Family: "binomial", Link: "logit"}, {Formula: "y ~ g * z + u", Family: "binomial", Link: "logit"}},
	}
	r, rows := rand.New(rand.NewPCG(1, 1)), frame.New(3, levels*rowsAtLevel)
	for k := range levels {
		spec.Variables[1].Levels = append(spec.Variables[1].Levels, fmt.Sprint(k))
	}
	for i := range rows.Len() {
		level := i / rowsAtLevel
		rows.Columns[0][i], rows.Columns[1][i], rows.Counts[i] = r.NormFloat64(), float64(level), 1
		if level < levels-1 {
			rows.Columns[2][i] = float64(r.IntN(2))
		}
	}
	s, err := model.Compile(spec)
	if err != nil {
		t.Fatal(err)
	}

	tied := &prior.Prior{}
	for _, m := range s.Models {
		block := prior.Block{Mean: make([]float64, m.Size())}
		for i, parameter := range m.Parameters() {
			block.Covariance = append(block.Covariance, slices.Repeat([]float64{0.02}, m.Size()))
			block.Covariance[i][i] = 0.1
			block.Inflation = append(block.Inflation, map[bool]float64{true: 1, false: 100}[parameter.Bias])
		}
		tied.Blocks = append(tied.Blocks, block)
	}
	p, err := New(s, tied, vec.Available()[0])
	if err != nil {
		t.Fatal(err)
	}
	table, err := likelihood.NewTable(s, rows, p.kernels)
	if err != nil {
		t.Fatal(err)
	}
	return p, table.Evaluate
}

func TestAHessianByLevelMatchesOneByParameter(t *testing.T) {
	p, l := manyLevels(t, 20)
	s, r := &search{Posterior: p, likelihood: l}, rand.New(rand.NewPCG(2, 2))
	theta, axes := make([]float64, p.size), mat.NewDense(p.size, p.size, nil)
	for i := range theta {
		theta[i] = 0.3 * r.NormFloat64()
		axes.Set(i, i, 1)
	}
	got, err := s.gradientChanges(theta, columnsOf(axes))
	if err != nil {
		t.Fatal(err)
	}
	if s.gradients > 16 {
		t.Errorf("%d parameters took %d gradients", p.size, s.gradients)
	}
	want, err := s.differences(theta, columnsOf(axes), true)
	if err != nil {
		t.Fatal(err)
	}
	checkNear(t, "the Hessian", got, want, 1e-6)
}

func TestTheScreenOfProfilesFindsAnEmptyCell(t *testing.T) {
	p, l := manyLevels(t, 400)
	c, err := p.GivenBias(l, 0, p.mean)
	if err != nil {
		t.Fatal(err)
	}
	skewed, err := c.skewedProfiles()
	free, _ := c.search.profiles()
	var screened []int
	for _, k := range skewed {
		screened = append(screened, free[k])
	}
	if err != nil || c.Unbounded == nil || !slices.Equal(screened, c.Unbounded) {
		t.Errorf("the screen gives %v (%v), and following every profile gives %v", screened, err, c.Unbounded)
	}
}
