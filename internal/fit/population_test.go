package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/vec"
)

// population is the paper's structure with a mediator of any number of levels.
// It shares no code with the engine, and finds its coefficients by name.
type population struct {
	levels int
	theta  map[string]float64
}

func bernoulli(x, logOdds float64) float64 { return 1 / (1 + math.Exp((1-2*x)*logOdds)) }

func (p population) linear(prefix string, z1, z2, a, u float64) (sum float64) {
	for k, term := range []string{"(Intercept)", "z1", "z2", "a", "u"} {
		sum += p.theta[prefix+term+"]"] * []float64{1, z1, z2, a, u}[k]
	}
	return sum
}

func (p population) confounder(z1, z2, a, u float64) float64 {
	return bernoulli(u, p.linear("u[", z1, z2, a, 0))
}

func (p population) mediator(z1, z2, a, u float64, m int) float64 {
	if p.levels == 2 {
		return bernoulli(float64(m), p.linear("m[", z1, z2, a, u))
	}
	odds := []float64{1}
	for level := 1; level < p.levels; level++ {
		odds = append(odds, math.Exp(p.linear(fmt.Sprintf("m[%d,", level), z1, z2, a, u)))
	}
	return odds[m] / floats.Sum(odds)
}

func (p population) outcome(z1, z2, a, u float64, m int, y float64) float64 {
	return bernoulli(y, p.linear("y[", z1, z2, a, u)+p.theta[fmt.Sprintf("y[m%d]", m)]+a*p.theta[fmt.Sprintf("y[a:m%d]", m)])
}

// mean is that of Y(a, G(from)), with the four values of z equally likely.
func (p population) mean(a, from float64) (sum float64) {
	for bits := range 16 {
		z1, z2, u, other := float64(bits&1), float64(bits>>1&1), float64(bits>>2&1), float64(bits>>3)
		for m := range p.levels {
			sum += p.confounder(z1, z2, from, other) * p.mediator(z1, z2, from, other, m) * p.confounder(z1, z2, a, u) * p.outcome(z1, z2, a, u, m, 1) / 4
		}
	}
	return sum
}

// table draws counted rows.
func (p population) table(source rand.Source, rows float64) string {
	text, left := "z1,z2,a,u,m,y,n\n", 1.0
	for cell := range 32 * p.levels {
		z1, z2, a, u, y, m := float64(cell&1), float64(cell>>1&1), float64(cell>>2&1), float64(cell>>3&1), float64(cell>>4&1), cell>>5
		share := bernoulli(a, -0.2+0.5*z1+0.7*z2) / 4 * p.confounder(z1, z2, a, u) * p.mediator(z1, z2, a, u, m) * p.outcome(z1, z2, a, u, m, y)
		count := rows
		if cell < 32*p.levels-1 && rows > 0 {
			count = distuv.Binomial{N: rows, P: min(1, share/left), Src: source}.Rand()
		}
		text += fmt.Sprintf("%v,%v,%v,%v,%d,%v,%.0f\n", z1, z2, a, u, m, y, count)
		rows, left = rows-count, left-share
	}
	return text
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// usual has the paper's coefficients, with invented ones for a third level.
func usual(levels int) population {
	return population{levels, map[string]float64{
		"u[(Intercept)]": -0.4, "u[a]": 1.5, "y[(Intercept)]": -2, "y[z1]": 0.3, "y[z2]": 0.2, "y[a]": 1, "y[u]": 1.5, "y[m1]": 0.8, "y[a:m1]": 1, "y[m2]": 0.4, "y[a:m2]": -0.5,
		"m[(Intercept)]": -1.5, "m[z1]": 0.3, "m[z2]": 0.2, "m[a]": 0.7, "m[u]": 1.5,
		"m[1,(Intercept)]": -1.5, "m[1,z1]": 0.3, "m[1,a]": 0.7, "m[1,u]": 1.5, "m[2,(Intercept)]": -0.5, "m[2,z2]": 0.2, "m[2,a]": -0.3, "m[2,u]": 0.8,
	}}
}

// folder holds a population's tables.
type folder struct {
	*testing.T
	path   string
	levels int
}

func (d folder) save(name, text string) {
	_ = os.Remove(filepath.Join(d.path, name)) // truncating a file makes some systems flush it
	if err := os.WriteFile(filepath.Join(d.path, name), []byte(text), 0o600); err != nil {
		d.Fatal(err)
	}
}

// open loads the tables, with any further setting of the prior.
func (d folder) open(setting string, settings inference.Settings) *Fit {
	levels, mediator := "0, 1", "binomial"
	if d.levels == 3 {
		levels, mediator = "0, 1, 2", "categorical"
	}
	a := must(analysisfile.Parse("population", fmt.Appendf(nil, `
data: main.csv
weights: n
factors: {m: [%s]}
priors: {external: external.csv, %s}
models:
  - {formula: u ~ z1 + z2 + a, family: binomial, unmeasured: true}
  - {formula: m ~ z1 + z2 + a + u, family: %s}
  - {formula: y ~ z1 + z2 + a * m + u, family: binomial}
exposure: a
mediator: m
outcome: y
effects: [rNDE, rNIE]`, levels, setting, mediator)))
	settings.Warmup, settings.Method = nuts.AutoWarmup, "cf"
	return must(Open(d.Context(), Request{Analysis: a, Settings: settings, Files: dataset.In(d.path), Kernels: vec.Available()[0]}))
}
