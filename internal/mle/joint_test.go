package mle

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/vec"
)

func fitWithGaps(t *testing.T, s *model.System, rows *frame.Frame, firth bool) (*Joint, []*Estimate) {
	t.Helper()
	table, err := likelihood.NewTable(s, rows, vec.Available()[0])
	if err != nil {
		t.Fatal(err)
	}
	var own []*Estimate
	for _, m := range table.System.Models {
		estimate, err := Fit(table.System, m, rows, firth, table.Kernels)
		if err != nil {
			t.Fatal(err)
		}
		own = append(own, estimate)
	}
	joint, err := FitJointly(table, own)
	if err != nil {
		t.Fatal(err)
	}
	return joint, own
}

// Anderson (1957): with only x missing from a normal pair, the estimate comes from y's margin and x's regression on y.
func TestANormalPairHasAndersonsEstimate(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	s := oracle.Build("x ~ 1 | gaussian", "y ~ x | gaussian")
	rows := oracle.RandomRows(s, r, 400)
	x, y := rows.Columns[s.Variable("x")], rows.Columns[s.Variable("y")]
	for i := range x {
		rows.Counts[i] = 1
		y[i] = 50 + 20*x[i] + 10*r.NormFloat64()
		if y[i] > 55 && r.Float64() < 0.8 {
			x[i] = math.NaN()
		}
	}
	complete := rows.Complete([]int{s.Variable("x")})
	xs, ys := complete.Columns[s.Variable("x")], complete.Columns[s.Variable("y")]
	intercept, slope := stat.LinearRegression(ys, xs, nil, false)
	meanY, varianceY := stat.PopMeanVariance(y, nil)
	varianceX := stat.PopVariance(xs, nil) + slope*slope*(varianceY-stat.PopVariance(ys, nil))
	meanX, onX := intercept+slope*meanY, slope*varianceY/varianceX
	want := []float64{meanX, math.Log(varianceX) / 2, meanY - onX*meanX, onX, math.Log(varianceY-onX*onX*varianceX) / 2}

	joint, _ := fitWithGaps(t, oracle.WithRandomGaps(s, rows, r, 0), rows, false)
	if !slices.EqualFunc(joint.Theta, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-6*(1+math.Abs(b)) }) {
		t.Errorf("the estimate is %v, and Anderson's %v", joint.Theta, want)
	}
}

func TestTheJointFitMaximisesTheOraclesLikelihood(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	s := oracle.Build("x ~ z | ordinal", "w ~ z | gaussian", "y ~ x + a | binomial")
	rows := oracle.RandomRows(s, r, 150)
	s = oracle.WithRandomGaps(s, rows, r, 0.25, "x", "y")
	joint, own := fitWithGaps(t, s, rows, false)
	if w := s.Model("w"); !slices.Equal(joint.Tied, []bool{true, false, true}) || !slices.Equal(joint.Theta[w.First:][:w.Size()], own[1].Mean) {
		t.Errorf("the tied models are %v, or the other has moved", joint.Tied)
	}

	const h = 1e-3
	tied := []int{0, 1, 2, 6, 7, 8, 9}
	logLikelihood := func(i int, di float64, j int, dj float64) (sum float64) {
		theta := slices.Clone(joint.Theta)
		theta[i] += di
		theta[j] += dj
		for k, p := range oracle.People(s, rows) {
			sum += rows.Counts[k] * math.Log(oracle.Oracle{System: s, Theta: theta}.Likelihood(p, 0))
		}
		return sum
	}
	information := mat.NewDense(len(tied), len(tied), nil)
	for a, i := range tied {
		if slope := (logLikelihood(i, h, 0, 0) - logLikelihood(i, -h, 0, 0)) / (2 * h); math.Abs(slope) > 1e-3 {
			t.Errorf("the slope in %s is %v", s.Parameters[i], slope)
		}
		for c, j := range tied {
			information.Set(a, c, (logLikelihood(i, h, j, -h)+logLikelihood(i, -h, j, h)-logLikelihood(i, h, j, h)-logLikelihood(i, -h, j, -h))/(4*h*h))
		}
	}
	var want mat.Dense
	if err := want.Inverse(information); err != nil {
		t.Fatal(err)
	}
	for a, i := range tied {
		for c, j := range tied {
			if got := joint.Bread.At(i, j); math.Abs(got-want.At(a, c)) > 1e-5 {
				t.Errorf("the covariance of %s and %s is %v, and the oracle's %v", s.Parameters[i], s.Parameters[j], got, want.At(a, c))
			}
		}
	}
}

// In a saturated table Firth's penalty adds a half to each cell, so the maximum is that of EM with those halves.
func TestFirthsPenaltyHoldsASeparatedTableWithGaps(t *testing.T) {
	s := oracle.Build("x ~ 1 | binomial", "y ~ x | binomial")
	rows := oracle.RandomRows(s, rand.New(rand.NewPCG(3, 3)), 5)
	rows.Columns[s.Variable("x")] = []float64{0, 0, 1, math.NaN(), math.NaN()}
	rows.Columns[s.Variable("y")] = []float64{0, 1, 1, 0, 1}
	rows.Counts = []float64{20, 10, 8, 6, 9}
	share, risk0, risk1 := 0.5, 0.5, 0.5
	for range 500 {
		none := 6 * share * (1 - risk1) / (share*(1-risk1) + (1-share)*(1-risk0))
		event := 9 * share * risk1 / (share*risk1 + (1-share)*risk0)
		share = (8 + none + event + 0.5) / 54
		risk0, risk1 = (10+9-event+0.5)/(30+15-none-event+1), (8+event+0.5)/(8+none+event+1)
	}
	logit := func(p float64) float64 { return math.Log(p / (1 - p)) }
	want := []float64{logit(share), logit(risk0), logit(risk1) - logit(risk0)}
	joint, _ := fitWithGaps(t, oracle.WithRandomGaps(s, rows, rand.New(rand.NewPCG(3, 3)), 0), rows, true)
	if !slices.EqualFunc(joint.Theta, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-5 }) {
		t.Errorf("the estimate is %v, and EM gives %v", joint.Theta, want)
	}
}
