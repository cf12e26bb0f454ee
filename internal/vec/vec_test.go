package vec

import (
	"math"
	"math/big"
	"math/rand/v2"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var extremes = []float64{
	0, math.Copysign(0, -1), 1, -1, math.Inf(1), math.Inf(-1), math.NaN(), math.MaxFloat64, -math.MaxFloat64,
	5e-324, -5e-324, 1e-310, 0x1p-1022, 708, 709.4, 709.5, 710, 711, -708, -708.5, -708.8, -745, 1e10, -1e10,
	math.Sqrt2, math.Sqrt2 / 2, 36.7, -36.7,
}

const sentinel = 12345.678

// guarded returns a misaligned copy of v with sentinels on both sides.
func guarded(v []float64) (inner, whole []float64) {
	whole = slices.Concat([]float64{sentinel}, v, slices.Repeat([]float64{sentinel}, Stride))
	return whole[1 : 1+len(v)], whole
}

func awkward(r *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		switch r.IntN(8) {
		case 0:
			v[i] = extremes[r.IntN(len(extremes))]
		case 1:
			v[i] = math.Float64frombits(r.Uint64())
		case 2:
			v[i] = r.NormFloat64() * 300
		default:
			v[i] = r.NormFloat64() * 3
		}
	}
	return v
}

// pairsOfExtremes meets each with each, since chance would seldom pair 0 with -0.
func pairsOfExtremes() (a, b []float64) {
	n := len(extremes)
	for i := range Padded(n * n) {
		a = append(a, extremes[i%n])
		b = append(b, extremes[i/n%n])
	}
	return a, b
}

func sameBits(a, b float64) bool {
	return math.Float64bits(a) == math.Float64bits(b) || math.IsNaN(a) && math.IsNaN(b)
}

// compare runs call on each implementation, with its own copy of the vectors.
func compare(t *testing.T, name string, vectors [][]float64, call func(k *Kernels, v [][]float64)) {
	t.Helper()
	run := func(k *Kernels) [][]float64 {
		inner, whole := make([][]float64, len(vectors)), make([][]float64, len(vectors))
		for i, v := range vectors {
			inner[i], whole[i] = guarded(v)
		}
		call(k, inner)
		return whole
	}
	want := run(&plain)
	for _, k := range assembly() {
		for j, got := range run(k) {
			for i := range got {
				if !sameBits(got[i], want[j][i]) {
					t.Fatalf("%s on %s: vector %d, element %d is %v, plain Go gives %v", name, k.Name, j, i-1, got[i], want[j][i])
				}
			}
		}
	}
}

func TestAssemblyMatchesPlainGo(t *testing.T) {
	if len(assembly()) == 0 {
		t.Skip("no assembly runs on this processor")
	}
	calls := map[string]func(k *Kernels, v [][]float64){
		"Add":               func(k *Kernels, v [][]float64) { k.Add(v[0], v[1], v[2]) },
		"Sub":               func(k *Kernels, v [][]float64) { k.Sub(v[0], v[1], v[2]) },
		"Mul":               func(k *Kernels, v [][]float64) { k.Mul(v[0], v[1], v[2]) },
		"Div":               func(k *Kernels, v [][]float64) { k.Div(v[0], v[1], v[2]) },
		"Max":               func(k *Kernels, v [][]float64) { k.Max(v[0], v[1], v[2]) },
		"Min":               func(k *Kernels, v [][]float64) { k.Min(v[0], v[1], v[2]) },
		"Equal":             func(k *Kernels, v [][]float64) { k.Equal(v[0], v[1], v[2]); k.Equal(v[3], v[1], v[1]) },
		"Less":              func(k *Kernels, v [][]float64) { k.Less(v[0], v[1], v[2]); k.Less(v[3], v[1], v[1]) },
		"LessEqual":         func(k *Kernels, v [][]float64) { k.LessEqual(v[0], v[1], v[2]); k.LessEqual(v[3], v[1], v[1]) },
		"Exp":               func(k *Kernels, v [][]float64) { k.Exp(v[0], v[1]); k.Exp(v[2], v[2]) },
		"Log":               func(k *Kernels, v [][]float64) { k.Log(v[0], v[1]); k.Log(v[2], v[2]) },
		"Sqrt":              func(k *Kernels, v [][]float64) { k.Sqrt(v[0], v[1]) },
		"Expit":             func(k *Kernels, v [][]float64) { k.Expit(v[0], v[1]) },
		"ScaledExp":         func(k *Kernels, v [][]float64) { k.ScaledExp(v[0], v[1], v[2], v[3]) },
		"Odds":              func(k *Kernels, v [][]float64) { k.Odds(v[0], v[1], v[2], v[3], v[4]) },
		"Odds in place":     func(k *Kernels, v [][]float64) { k.Odds(v[0], v[1], v[2], v[1], v[2]) },
		"Logistic":          func(k *Kernels, v [][]float64) { k.Logistic(v[0], v[1], v[2], v[3], v[4], 1.7, 0.3) },
		"Logistic in place": func(k *Kernels, v [][]float64) { k.Logistic(v[0], v[1], v[1], v[0], v[4], 1, 1) },
		"Mul3":              func(k *Kernels, v [][]float64) { k.Mul3(v[0], v[1], v[2], v[0]) },
		"MulAdd":            func(k *Kernels, v [][]float64) { k.MulAdd(v[0], v[1], v[2], v[3]) },
		"Prefetch":          func(k *Kernels, v [][]float64) { k.Prefetch(v[0]) },
	}
	for name, call := range calls {
		r := rand.New(rand.NewPCG(1, 2))
		for _, n := range []int{0, Stride, 3 * Stride, 1000 * Stride} {
			compare(t, name, [][]float64{awkward(r, n), awkward(r, n), awkward(r, n), awkward(r, n), awkward(r, n)}, call)
		}
		a, b := pairsOfExtremes()
		compare(t, name, [][]float64{b, a, b, a, b}, call)
	}
}

func TestColumnKernelsMatchPlainGo(t *testing.T) {
	if len(assembly()) == 0 {
		t.Skip("no assembly runs on this processor")
	}
	r := rand.New(rand.NewPCG(3, 4))
	normal := func(n int) []float64 {
		v := make([]float64, n)
		for i := range v {
			v[i] = r.NormFloat64()
		}
		return v
	}
	for count := range 20 {
		for _, n := range []int{0, Stride, 5 * Stride} {
			vectors := [][]float64{normal(n), awkward(r, n), normal(count), normal(count * Lanes)}
			for range count {
				vectors = append(vectors, normal(n))
			}
			compare(t, "Linear", vectors, func(k *Kernels, v [][]float64) { k.Linear(v[0], v[1], 0.3, v[4:], v[2]) })
			compare(t, "Dots", vectors, func(k *Kernels, v [][]float64) { k.Dots(v[0], v[4:], v[3]) })
			vectors = append([][]float64{normal(n), normal(n), normal(n), normal(3 * (count + 1) * Lanes)}, vectors[4:]...)
			compare(t, "Linear3", vectors, func(k *Kernels, v [][]float64) { k.Linear3(v[:3], v[4:], v[3], n) })
			compare(t, "Dots3", vectors, func(k *Kernels, v [][]float64) { k.Dots3(v[:3], v[4:], v[3], n) })
		}
	}
}

func TestEveryImplementationHasEveryKernel(t *testing.T) {
	for _, k := range Available() {
		for field, value := range reflect.ValueOf(*k).Fields() {
			if value.IsZero() {
				t.Errorf("%s lacks %s", k.Name, field.Name)
			}
		}
	}
}

func TestLinearAndDotsGiveTheSums(t *testing.T) {
	x := make([]float64, Stride)
	ones := slices.Repeat([]float64{1}, Stride)
	for i := range x {
		x[i] = float64(i)
	}
	for _, k := range Available() {
		dst, sums := make([]float64, Stride), make([]float64, 2*Lanes)
		k.Linear(dst, ones, 2, [][]float64{x, ones}, []float64{3, 4})
		k.Dots(x, [][]float64{ones, x}, sums)
		if dst[5] != 22 || Total(sums) != 496 || Total(sums[Lanes:]) != 10416 {
			t.Errorf("%s: got %v, %v and %v", k.Name, dst[5], Total(sums), Total(sums[Lanes:]))
		}
	}
}

// exactExp sums the Taylor series of exp(x/2²⁰) in 300 bits, and squares back.
func exactExp(x float64) *big.Float {
	number := func(v float64) *big.Float { return big.NewFloat(v).SetPrec(300) }
	small, sum, term := number(x/(1<<20)), number(1), number(1)
	for k := 1.0; k < 25; k++ {
		sum.Add(sum, term.Quo(term.Mul(term, small), number(k)))
	}
	for range 20 {
		sum.Mul(sum, sum)
	}
	return sum
}

func ulp(x float64) float64 { return math.Nextafter(math.Abs(x), math.Inf(1)) - math.Abs(x) }

func TestExpAndLogAreWithinOneUlp(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	for i := range 6000 {
		x := (2*r.Float64() - 1) * []float64{1e-3, 1, 600}[i%3]
		y := Exp(x)
		if miss, _ := new(big.Float).Sub(exactExp(x), big.NewFloat(y)).Float64(); !(math.Abs(miss) <= ulp(y)) {
			t.Fatalf("Exp(%v) = %v misses by %v ulp", x, y, miss/ulp(y))
		}
		// To first order, an error d in log y multiplies exp(log y) by 1+d.
		l := Log(y)
		back := exactExp(l)
		if miss, _ := back.Sub(back, big.NewFloat(y)).Float64(); !(math.Abs(miss/y) <= ulp(l)) {
			t.Fatalf("Log(%v) = %v misses by %v ulp", y, l, miss/y/ulp(l))
		}
	}
}

func TestExtremes(t *testing.T) {
	inf := math.Inf(1)
	nan := math.NaN()
	for i, c := range [][2]float64{
		{Exp(0), 1}, {Exp(-inf), 0}, {Exp(-720), 0}, {Exp(inf), inf}, {Exp(720), inf}, {Exp(nan), nan},
		{Log(1), 0}, {Log(0), -inf}, {Log(-1), nan}, {Log(inf), inf}, {Log(nan), nan}, {Log(5e-324), -1074 * math.Ln2},
		{Expit(-800), 0}, {Expit(800), 1}, {Expit(0), 0.5},
	} {
		if !sameBits(c[0], c[1]) {
			t.Errorf("case %d: got %v, want %v", i, c[0], c[1])
		}
	}
	log, with, against := odds(1e6, -1)
	if factor, score := logistic(with, against, -1, 1, 1); log != -1e6 || factor != 1 || score != -1 {
		t.Errorf("a huge predictor gives %v, %v and %v", log, factor, score)
	}
}

func TestUnknownKernelIsRefused(t *testing.T) {
	if k, err := named("go"); err != nil || k != &plain {
		t.Errorf("go: got %v, %v", k, err)
	}
	if _, err := named("sse"); err == nil || !strings.Contains(err.Error(), "go") {
		t.Errorf("sse: got %v, want an error that lists the kernels", err)
	}
}

// The register allocator may pick Y16 and above, which only AVX-512 has. A
// machine with AVX-512 would run such an AVX2 kernel without complaint.
func TestAVX2KernelsUseOnlyAVX2Registers(t *testing.T) {
	source, err := os.ReadFile("kernels_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	forbidden := regexp.MustCompile(`\b([XY](1[6-9]|[23]\d)|Z\d+|K\d)\b`)
	checked := 0
	for _, kernel := range strings.Split(string(source), "TEXT ·")[1:] {
		if name, _, _ := strings.Cut(kernel, "("); strings.HasSuffix(name, "AVX2") {
			checked++
			if register := forbidden.FindString(kernel); register != "" {
				t.Errorf("%s uses %s", name, register)
			}
		}
	}
	if checked == 0 {
		t.Error("found no AVX2 kernel")
	}
}
