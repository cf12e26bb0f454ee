package tape

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// A random program must give what its expressions give when read one row at a
// time, whatever was folded, shared, hoisted or kept in a reused register.
func TestProgramsMatchDirectEvaluation(t *testing.T) {
	type expression struct {
		value Value
		at    func(row int, theta []float64) float64
	}
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 600).Draw(t, "rows")
		rows := Rows{Columns: [][]float64{make([]float64, n), make([]float64, n)}, Weights: make([]float64, n)}
		for i, column := range append(slices.Clone(rows.Columns), rows.Weights) {
			random.Seed(1).At(i).Uniforms(column, 0)
		}
		b := NewBuilder()
		pool := []expression{
			{b.Input(0), func(i int, _ []float64) float64 { return rows.Columns[0][i] }},
			{b.Input(1), func(i int, _ []float64) float64 { return rows.Columns[1][i] }},
		}
		for _, c := range []float64{0, 1, -0.5} {
			pool = append(pool, expression{b.Const(c), func(int, []float64) float64 { return c }})
		}
		pick := func() expression { return pool[rapid.IntRange(0, len(pool)-1).Draw(t, "operand")] }
		for range rapid.IntRange(1, 14).Draw(t, "steps") {
			x, y := pick(), pick()
			var value Value
			var f func(x, y float64, theta []float64) float64
			switch rapid.IntRange(0, 6).Draw(t, "op") {
			case 0:
				value = b.Add(x.value, y.value)
				f = func(x, y float64, _ []float64) float64 { return x + y }
			case 1:
				value = b.Sub(x.value, y.value)
				f = func(x, y float64, _ []float64) float64 { return x - y }
			case 2:
				value = b.Mul(x.value, b.Expit(y.value))
				f = func(x, y float64, _ []float64) float64 { return x / (1 + math.Exp(-y)) }
			case 3:
				value = b.Max(x.value, y.value)
				f = func(x, y float64, _ []float64) float64 { return max(x, y) }
			case 4:
				value = b.Linear(x.value, []Term{{Column: y.value}, {Index: 1, Column: One}})
				f = func(x, y float64, theta []float64) float64 { return x + theta[0]*y + theta[1] }
			case 5:
				value = b.Map2("hypot", math.Hypot, x.value, y.value)
				f = func(x, y float64, _ []float64) float64 { return math.Hypot(x, y) }
			case 6:
				_, _, value = b.Logistic(x.value, One)
				f = func(x, _ float64, _ []float64) float64 { return 1 / (1 + math.Exp(x)) }
			}
			pool = append(pool, expression{value, func(i int, theta []float64) float64 { return f(x.at(i, theta), y.at(i, theta), theta) }})
		}
		last := pool[len(pool)-1]
		other := pick()
		b.Accumulate(b.Mul(b.Weight(), last.value), Term{Column: One}, Term{Index: 1, Column: other.value})

		draws := []Draw{{Theta: []float64{0.3, -0.7}}, {Theta: []float64{-1.1, 0.2}}}
		want := make([]float64, 4)
		for d, draw := range draws {
			for i, w := range rows.Weights {
				want[2*d] += w * last.at(i, draw.Theta)
				want[2*d+1] += w * last.at(i, draw.Theta) * other.at(i, draw.Theta)
			}
		}
		var first []float64
		for _, k := range vec.Available() {
			for _, blockRows := range []int{vec.Stride, maxBlockRows} {
				p := b.Compile(k, other.value)
				got := make([]float64, 4)
				p.blockRows = blockRows
				p.Sum(rows, draws, got)
				if first == nil {
					first = got
				}
				if !slices.Equal(got, first) {
					t.Fatalf("%s with blocks of %d gives %v, not %v", k.Name, blockRows, got, first)
				}
				kept := p.Columns(rows, draws[1])[0][n-1]
				direct := other.at(n-1, draws[1].Theta)
				if !(math.Abs(kept-direct) <= 1e-10*(1+math.Abs(direct))) {
					t.Fatalf("kept value is %v, want %v", kept, direct)
				}
			}
		}
		for i := range want {
			if !(math.Abs(first[i]-want[i]) <= 1e-9*(1+math.Abs(want[i]))) {
				t.Fatalf("got %v, want %v", first, want)
			}
		}
	})
}

func TestBuilderRemovesWaste(t *testing.T) {
	b := NewBuilder()
	x := b.Input(0)
	if b.Add(x, b.Log(x)) != b.Add(b.Log(x), x) {
		t.Error("equal sums are different values")
	}
	if c, ok := b.Constant(b.Sqrt(b.Add(b.Const(8), One))); !ok || c != 3 {
		t.Errorf("sqrt(8+1) folds to %v, %v", c, ok)
	}
	b.Exp(b.Linear(Zero, []Term{{Column: x}})) // never read
	b.Accumulate(b.Weight(), Term{Column: b.Log(x)})
	if p := b.Compile(vec.Plain()); len(p.drawSteps) != 1 || len(p.blockSteps) != 3 {
		t.Errorf("%d steps for each draw and %d for each block, want 1 and 3", len(p.drawSteps), len(p.blockSteps))
	}
}

func TestIndexSelectsRows(t *testing.T) {
	b := NewBuilder()
	b.Accumulate(b.Weight(), Term{Column: b.Input(0)})
	got := make([]float64, 1)
	rows := Rows{Columns: [][]float64{{1, 10, 100}}, Weights: []float64{1, 1, 3}, Index: []int32{2, 2, 0}}
	b.Compile(vec.Available()[0]).Sum(rows, []Draw{{}}, got)
	if got[0] != 203 {
		t.Errorf("got %v, want 203", got[0])
	}
}

// Each output is computed once alone, where nothing can be merged, and once with the others.
func TestMergingStepsChangesNoBit(t *testing.T) {
	rows := Rows{Weights: make([]float64, 300)}
	for i := range 9 {
		rows.Columns = append(rows.Columns, make([]float64, 300))
		random.Seed(2).At(i).Uniforms(rows.Columns[i], 0)
	}
	theta := make([]float64, 70)
	widths := []int{6, 9, 3, 6, 7, 5, 8}
	random.Seed(3).Uniforms(rows.Weights, 0)
	random.Seed(4).Uniforms(theta, 0)
	add := func(b *Builder, output int) (product Value) {
		terms := []Term{{Index: 10*output + 9, Column: b.Const(0.3)}}
		for k := range widths[output] {
			terms = append(terms, Term{Index: 10*output + k, Column: b.Input(k)})
		}
		product = b.Mul(b.Linear(Zero, terms), b.Input(8))
		b.Accumulate(b.Mul(b.Add(product, b.Input(7)), b.Input(6), b.Weight()), terms...)
		return product
	}
	sum := func(p *Program) []float64 {
		out := make([]float64, len(theta))
		p.Sum(rows, []Draw{{Theta: theta}}, out)
		return out
	}
	for _, k := range vec.Available() {
		together := NewBuilder()
		want := []float64(nil)
		for output := range widths {
			alone := NewBuilder()
			want = append(want, sum(alone.Compile(k, add(alone, output)))[10*output:][:10]...)
			add(together, output)
		}
		p := together.Compile(k)
		for _, op := range []opcode{opLinear3, opAccumulate3, opMul3, opMulAdd} {
			if !slices.ContainsFunc(p.drawSteps, func(s step) bool { return s.op == op }) {
				t.Errorf("nothing was merged into operation %d", op)
			}
		}
		if got := sum(p); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", k.Name, got, want)
		}
	}
}
