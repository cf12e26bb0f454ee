package mle

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/model"
)

// factorDesign has an intercept, a number, a factor's marks and another number. Each row has one mark at most.
func factorDesign(levels, rows int) (design [][]float64, weights []float64, names []model.Column) {
	rng := rand.New(rand.NewPCG(3, 4))
	design, _ = randomColumns(rng, levels+3, rows)
	for k := range design {
		names = append(names, model.Column{Name: fmt.Sprint("x", k)})
	}
	for k := 2; k < levels+2; k++ {
		names[k].Grouping = "region"
		clear(design[k])
	}
	for i := range rows {
		design[0][i] = 1
		if level := i % (levels + 1); level < levels {
			design[2+level][i] = 1
		}
		weights = append(weights, float64(rng.IntN(4)))
	}
	return design, weights, names
}

func basisInParts(design [][]float64, weights []float64, names []model.Column) (*Basis, error) {
	whole, cuts := NewTriangle(names), []int{0, 30, 500, len(weights)}
	for k, to := range cuts[1:] {
		var rows [][]float64
		for _, column := range design {
			rows = append(rows, slices.Clone(column[cuts[k]:to]))
		}
		part := NewTriangle(names)
		part.Add(rows, weights[cuts[k]:to])
		whole.Merge(part)
	}
	return whole.Basis()
}

func TestATriangleInPartsMakesTheDesignOrthonormal(t *testing.T) {
	for _, c := range []struct {
		levels   int
		twoMarks bool
	}{{5, false}, {70, false}, {70, true}} {
		design, weights, names := factorDesign(c.levels, 1000)
		if c.twoMarks {
			design[2][40], weights[40] = 1, 1
		}
		basis, err := basisInParts(design, weights, names)
		if err != nil {
			t.Fatal(err)
		}
		n := len(design)
		var q, products mat.Dense
		q.Mul(mat.NewDense(n, len(weights), slices.Concat(design...)).T(), mat.NewDense(n, n, slices.Concat(basis.Inverse...)))
		floats.Scale(1/floats.Sum(weights), weights)
		products.Product(q.T(), mat.NewDiagDense(len(weights), weights), &q)
		if !mat.EqualApprox(&products, mat.NewDiagDense(n, slices.Repeat([]float64{1}, n)), 1e-11) {
			t.Errorf("%+v: the columns are not orthonormal", c)
		}
	}
}

func TestAWideTriangleFindsATermThatTheLevelsDetermine(t *testing.T) {
	design, weights, names := factorDesign(70, 1000)
	last := len(design) - 1
	floats.AddScaledTo(design[last], design[5], 2.5, design[9])
	_, err := basisInParts(design, weights, names)
	if alias, ok := errors.AsType[*AliasError](err); !ok || alias.Term != names[last].Name || !slices.Equal(alias.With, []string{"x5", "x9"}) {
		t.Errorf("got %v", err)
	}
}
