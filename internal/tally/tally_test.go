package tally

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/vec"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The test table's models, and its variables.
const (
	modelOfM, modelOfY = 1, 2
	z, f, m, y, a      = 0, 2, 3, 4, 5
	entryTime          = 6
	exitTime           = 7
	levelsOfF          = 13
)

type table struct {
	system *model.System
	whole  *frame.Frame
	shards []*frame.Frame
	theta  []float64
}

func newTable() table {
	r := rand.New(rand.NewPCG(1, 1))
	spec := oracle.Build("u ~ z | binomial", "m ~ a + f + u | binomial", "y ~ a + m + u | weibull").Spec
	spec.Variables[f].Levels = strings.Split("ABCDEFGHIJKLM", "")
	s := must(model.Compile(spec))
	whole := oracle.RandomRows(s, r, 700)
	s = oracle.WithRandomGaps(s, whole, r, 0.1, "m")
	shards := []*frame.Frame{whole.Slice(0, 1), whole.Slice(1, 601), whole.Slice(601, 700)}
	return table{system: s, whole: whole, shards: shards, theta: oracle.RandomTheta(s, r)}
}

// ask goes through the JSON, as a worker's requests do.
func (c table) ask(most int, kernels *vec.Kernels, parts ...Part) error {
	return Ask(c.system, len(c.shards), most, func(text string, size int) ([]float64, error) {
		if size > most {
			return nil, fmt.Errorf("a round has %d values", size)
		}
		return c.answer(text, kernels)
	}, parts...)
}

func (c table) answer(text string, kernels *vec.Kernels) ([]float64, error) {
	request, err := Parse(c.system, text)
	if err != nil {
		return nil, err
	}
	program, err := request.Compile(0, len(c.shards), kernels)
	if err != nil {
		return nil, err
	}
	out := slices.Repeat([]float64{math.NaN()}, len(c.shards)*request.Size())
	for k, rows := range c.shards {
		must(0, program.Count(k, rows, c.theta, out[k*request.Size():][:request.Size()]))
	}
	return out, nil
}

// sum adds up a function of each row.
func (c table) sum(of func(row []float64) float64) (sum float64) {
	row := make([]float64, len(c.whole.Columns))
	for i, count := range c.whole.Counts {
		for v, column := range c.whole.Columns {
			row[v] = column[i]
		}
		sum += count * of(row)
	}
	return sum
}

func (c table) count(holds func(row []float64) bool) float64 {
	return c.sum(func(row []float64) float64 { return map[bool]float64{true: 1}[holds(row)] })
}

func (c table) span(v int, holds func(row []float64) bool) Span {
	span := Span{Least: math.Inf(1), Most: math.Inf(-1)}
	c.sum(func(row []float64) float64 {
		if holds(row) {
			span = Span{Least: min(span.Least, row[v]), Most: max(span.Most, row[v])}
		}
		return 0
	})
	return span
}

// questions has a part of every kind.
type questions struct {
	Overlap    Overlap
	Cells      Cells
	Separation Separation
	Visits     Visits
	Means      Means
	Expected   Expected
	FollowUp   FollowUp
	Events     Events
	LifeTables LifeTables
	Hazards    Hazards
	Influence  Influence
	Moments    Moments
	Lengths    Lengths
	Sample     Sample
}

func (c table) questions() *questions {
	classes := make([]Classes, c.system.Measured)
	classes[z] = Classes{Min: -3, Max: 3}
	classes[m] = Classes{Values: []float64{0, 1}}
	spells := Spells{Model: modelOfY, Groups: []*Group{{Variable: a, Value: 0}, {Variable: a, Value: 1}}}
	responses := []Response{{Model: modelOfM, Level: new(1.0), Group: spells.Groups[1], Within: "z > 0"}}
	return &questions{
		Overlap:    Overlap{Subgroups: []Subgroup{"a == 1"}, Classes: classes, Crossings: [][]int{{m}, {z, m}}, Bounds: []Bounds{{Variable: z, From: -1, To: 1}}},
		Cells:      Cells{Model: modelOfM, Term: 1},
		Separation: Separation{Model: modelOfM, Variables: []int{exitTime, z}},
		Means:      Means{Responses: responses},
		Expected:   Expected{Responses: responses},
		FollowUp:   FollowUp{Spells: spells},
		Events:     Events{Spells: spells},
		LifeTables: LifeTables{Spells: spells, Horizon: 2},
		Hazards:    Hazards{Spells: spells, Times: []float64{1, 2}},
		Influence:  Influence{Weights: c.theta},
		Moments: Moments{Parameters: []int{7, 0, 5}, Recorded: new(m), Products: []Product{
			{Weights: map[int]float64{2: 1, 6: 2}, Distance: &Distance{Variable: z, Origin: 1}, Within: "a == 1"},
		}},
		Sample: *NewSample([]int{1, 600, 99}, 100),
	}
}

func (q *questions) parts() (parts []Part) {
	for _, field := range reflect.ValueOf(q).Elem().Fields() {
		parts = append(parts, field.Addr().Interface().(Part))
	}
	return parts
}

func TestCountsAreThoseOfTheRows(t *testing.T) {
	c := newTable()
	q := c.questions()
	must(0, c.ask(1<<20, vec.Available()[0], q.parts()...))
	same := func(what string, got, want any) {
		t.Helper()
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	same("kinds", len(q.parts()), len(kinds))
	same("rows", q.Overlap.Rows, c.count(func(r []float64) bool { return r[a] == 1 }))
	same("outside", q.Overlap.Outside[0], c.count(func(r []float64) bool { return r[a] == 1 && math.Abs(r[z]) > 1 }))
	same("a stratum", q.Overlap.Counts[1][7*2+1], c.count(func(r []float64) bool { return r[a] == 1 && r[z] >= 0.5 && r[z] < 1 && r[m] == 1 }))
	same("cells", len(q.Cells.Cells), levelsOfF)
	for k, cell := range q.Cells.Cells {
		same("a cell", cell.Counts[1], c.count(func(r []float64) bool { return r[f] == float64(k) && r[m] == 1 }))
		same("its span", cell.Spans, []Span{{float64(k), float64(k)}})
	}
	same("a span", q.Separation.Spans[1][0], c.span(z, func(r []float64) bool { return r[m] == 0 }))
	recorded := c.count(func(r []float64) bool { return r[a] == 1 && r[z] > 0 && !math.IsNaN(r[m]) })
	ones := c.count(func(r []float64) bool { return r[a] == 1 && r[z] > 0 && r[m] == 1 })
	same("sums", q.Means.Sums[0], Sums{Rows: recorded, Weight: recorded, Sum: ones, Squares: ones})

	treated := func(r []float64) bool { return r[a] == 1 }
	same("the first entry", q.FollowUp.FirstEntry == c.span(entryTime, func([]float64) bool { return true }).Least, true)
	same("the last exit", []float64{q.FollowUp.LastExits[1], q.LifeTables.Tables[1].LastExit}, slices.Repeat([]float64{c.span(exitTime, treated).Most}, 2))
	same("events", q.Events.Weights[1], c.count(func(r []float64) bool { return treated(r) && r[y] == 1 }))
	same("events at 1", q.LifeTables.Tables[1].Events[0][lifeBins/2], c.count(func(r []float64) bool { return treated(r) && r[y] == 1 && r[exitTime] == 1 }))

	var everySeventh []int32
	for i := range int32(100) {
		everySeventh = append(everySeventh, 7*i)
	}
	same("lengths", q.Lengths.Patterns, []int{1, 600, 99})
	same("the sample", q.Sample.Rows, c.whole.Pick(everySeventh))
}

func TestSumsOfScoresAreThoseOfTheRows(t *testing.T) {
	c := newTable()
	q, gathered := c.questions(), &c.questions().Moments
	must(0, c.ask(1<<20, vec.Available()[0], &q.Influence, &q.Moments))
	gatherer := must(NewGatherer(c.system, 0, vec.Available()[0], c.theta, gathered))
	for _, rows := range c.shards {
		must(gatherer.Count(rows))()
	}
	gatherer.Finish()

	scores := must(likelihood.CompileScores(c.system, 0, vec.Available()[0])).Columns(c.whole, c.theta)
	powers, totals, variance := make([]float64, 2), make([]float64, 4), mat.NewSymDense(4, nil)
	for i, count := range c.whole.Counts {
		var move float64
		for j, column := range scores {
			move += c.theta[j] * column[i]
		}
		floats.AddScaled(powers, count, []float64{move * move, math.Pow(move, 4)})
		if at := c.whole.Columns; !math.IsNaN(at[m][i]) {
			own := []float64{scores[7][i], scores[0][i], scores[5][i], (scores[2][i] + 2*scores[6][i]) * (at[z][i] - 1) * at[a][i]}
			floats.AddScaled(totals, count, own)
			variance.SymRankOne(variance, count, mat.NewVecDense(4, own))
		}
	}
	if got := []float64{q.Influence.Squares, q.Influence.Fourths}; !floats.EqualApprox(got, powers, 1e-11) {
		t.Errorf("the influences' powers are %v, and not %v", got, powers)
	}
	for _, got := range []*Moments{&q.Moments, gathered} {
		if !floats.EqualApprox(got.Totals, totals, 1e-11) || !mat.EqualApprox(got.Variance, variance, 1e-11) {
			t.Errorf("the moments are %v and %v, and not %v and %v", got.Totals, got.Variance, totals, variance)
		}
	}
}

func TestRoundsAndKernelsChangeNoBit(t *testing.T) {
	c := newTable()
	want, got := c.questions(), c.questions()
	must(0, c.ask(1<<20, vec.Available()[0], want.parts()...))
	must(0, c.ask(97, vec.Plain(), got.parts()...))
	for k, part := range got.parts() {
		if sample, ok := part.(*Sample); ok && fmt.Sprint(sample.Rows) == fmt.Sprint(want.Sample.Rows) { // which has NaNs
			continue
		}
		if !reflect.DeepEqual(part, want.parts()[k]) {
			t.Errorf("the answer to %s differs", kindOf(part))
		}
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	c := newTable()
	one := func(kind, part string) string {
		return fmt.Sprintf(`{"parts": [{"kind": %q, "part": %s}], "to": 1}`, kind, part)
	}
	const classes, visits = `"classes": [{}, {}, {}, {}, {}, {}, {}, {}]`, `{"kind": "Visits", "part": {}}`
	for _, good := range []string{one("Overlap", "{"+classes+"}"), one("Visits", "null")} {
		must(c.answer(good, vec.Plain()))
	}
	for _, text := range []string{
		"", "null", `{"to": 1}`, one("Nothing", "{}"), one("Cells", "[]"),
		`{"parts": [` + visits + `], "to": 3}`, `{"parts": [` + visits + `], "from": -1, "to": 1}`, `{"parts": [` + visits + `,` + visits + `], "to": 2}`,
		one("Overlap", "{}"), one("Overlap", `{`+classes+`, "crossings": [[8]]}`), one("Overlap", `{`+classes+`, "subgroups": ["u > 0"]}`),
		one("Overlap", `{`+classes+`, "crossings": [[0, 1, 2, 3, 4, 5, 6, 7]]}`), one("Overlap", `{`+classes+`, "bounds": [{"variable": -1}]}`),
		one("Cells", `{"model": 0}`), one("Cells", `{"model": 1, "term": 9}`), one("Cells", `{"model": 1, "term": 0}`),
		one("Separation", `{"model": 2, "variables": [0]}`), one("Separation", `{"model": 1, "variables": [8]}`),
		one("Means", `{"responses": [{"model": 2}]}`), one("Expected", `{"responses": [{"model": 1}]}`),
		one("Expected", `{"responses": [{"model": 1, "level": 5}]}`), one("Means", `{"responses": [{"model": 1, "level": 1, "group": {"variable": 8}}]}`),
		one("FollowUp", `{"model": 1, "groups": [null]}`), one("Events", `{"model": 2}`), one("LifeTables", `{"model": 2, "groups": [null]}`),
		one("Hazards", `{"model": 2, "groups": [null], "times": [`+strings.Repeat("1, ", maxTimes)+`1]}`),
		one("Influence", `{"weights": [1]}`), one("Moments", `{"parameters": [1, 1]}`), one("Moments", `{"parameters": [1], "recorded": 8}`),
		one("Moments", `{"products": [{"weights": {"99": 1}}]}`), one("Moments", `{"products": [{"column": {"model": 2, "index": 9}}]}`),
		one("Sample", `{"step": 0, "most": 1}`), one("Sample", `{"step": 2, "most": 1, "firsts": [0]}`),
		one("Sample", `{"step": 2, "most": 1, "firsts": [0, -1, 0]}`), one("Sample", `{"step": 2, "most": 9000000, "firsts": [0, 0, 0]}`),
	} {
		if _, err := c.answer(text, vec.Plain()); err == nil {
			t.Errorf("%s was answered", text)
		}
	}
}
