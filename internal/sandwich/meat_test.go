package sandwich

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
)

const testSize = 30

// randomScores also writes them out in full, by pattern. Its layout changes with the number of dense entries.
func randomScores(r *rand.Rand, patterns, dense int) (s Scores, whole [][]float64) {
	for range patterns {
		whole = append(whole, make([]float64, testSize))
	}
	order := r.Perm(testSize)
	for _, j := range order[:dense] {
		c := Dense{Index: j}
		for _, row := range whole {
			row[j] = r.NormFloat64()
			c.Values = append(c.Values, row[j])
		}
		s.Dense = append(s.Dense, c)
	}
	for _, levels := range [][]int{order[dense:20], order[20:]} {
		var c Sparse
		for _, row := range whole {
			j, x := Absent, r.NormFloat64()
			if r.IntN(5) > 0 {
				j = levels[r.IntN(len(levels))]
				row[j] = x
			}
			c.Indexes = append(c.Indexes, float64(j))
			c.Values = append(c.Values, x)
		}
		s.Sparse = append(s.Sparse, c)
	}
	return s, whole
}

// byDefinition is the formula of the package's comment, given each unit's total by stratum.
func byDefinition(totals map[float64]map[float64][]float64, design *frame.Design) *mat.SymDense {
	want := mat.NewSymDense(testSize, nil)
	for _, units := range totals {
		n, factor, mean := float64(len(units)), 1.0, make([]float64, testSize)
		for _, total := range units {
			if design != nil {
				factor = n / (n - 1)
				floats.AddScaled(mean, 1/n, total)
			}
		}
		for _, total := range units {
			want.SymRankOne(want, factor, mat.NewVecDense(testSize, floats.SubTo(total, total, mean)))
		}
	}
	return want
}

func TestTheMeatIsAsDefined(t *testing.T) {
	for name, design := range map[string]*frame.Design{
		"independent rows": nil,
		"strata":           {Weights: "w", Strata: "s", MeanWeight: 1},
		"clusters":         {Weights: "w", Strata: "s", Cluster: "c", MeanWeight: 1},
	} {
		r := rand.New(rand.NewPCG(1, 1))
		totals := map[float64]map[float64][]float64{0: {}, 1: {}}
		var frames []*frame.Frame
		var blocks []Scores
		for k, patterns := range []int{2*Block + 7, 1, 64, 300} {
			scores, whole := randomScores(r, patterns, []int{7, 0, 9, 11}[k])
			rows := frame.New(len(design.Names()), patterns)
			for i, score := range whole {
				rows.Counts[i] = float64(1 + r.IntN(3))
				for j, x := range []float64{0.5 + r.Float64(), float64(r.IntN(2)), float64(r.IntN(400))}[:len(rows.Columns)] {
					rows.Columns[j][i] = x
				}
				for range int(rows.Counts[i]) {
					u := design.Unit(rows, i)
					units := totals[u.Stratum]
					if !design.Clustered() {
						u.Cluster = float64(len(units))
					}
					if units[u.Cluster] == nil {
						units[u.Cluster] = make([]float64, testSize)
					}
					floats.AddScaled(units[u.Cluster], u.Weight, score)
				}
			}
			frames, blocks = append(frames, rows), append(blocks, scores)
		}
		if design != nil {
			design.Sizes = []frame.Stratum{{ID: 0, Units: float64(len(totals[0]))}, {ID: 1, Units: float64(len(totals[1]))}}
		}

		direct, merged := NewMeat(testSize, design), NewMeat(testSize, design)
		for k, rows := range frames {
			direct.AddScores(rows, blocks[k])
			part := merged.Empty()
			part.AddScores(rows, blocks[k])
			merged.Merge(part)
		}
		want := byDefinition(totals, design)
		if !mat.EqualApprox(direct.Matrix(), want, 1e-10) || !mat.EqualApprox(merged.Matrix(), want, 1e-10) {
			t.Errorf("%s: the meat is not as defined", name)
		}
	}
}

func TestScoresAreSelectedCombinedAndTotalled(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, patterns := range []int{64, 37} {
		scores, whole := randomScores(r, patterns, 8)
		places, weights := r.Perm(testSize), make([]float64, testSize)
		for j := range places {
			weights[j] = r.NormFloat64()
			if j%3 == 0 {
				places[j] = Absent
			}
		}
		combined, total, want := make([]float64, patterns), make([]float64, testSize), make([]float64, testSize)
		scores.Combine(combined, weights)
		scores.Select(places).AddTotal(total, combined)
		for i, row := range whole {
			if !(math.Abs(combined[i]-floats.Dot(row, weights)) < 1e-12) {
				t.Fatalf("pattern %d combines to %v, and not %v", i, combined[i], floats.Dot(row, weights))
			}
			for j, place := range places {
				if place != Absent {
					want[place] += combined[i] * row[j]
				}
			}
		}
		if !floats.EqualApprox(total, want, 1e-12) {
			t.Errorf("the total is %v, and not %v", total, want)
		}
	}
}
