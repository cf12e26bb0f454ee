package study

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

const maxGridValues = 50

// Sweep is the effects with one or two bias parameters fixed over a grid.
type Sweep struct {
	Contrast result.Contrast `json:"contrast"`
	Axes     []Axis          `json:"parameters"`
	// Points has the first axis varying fastest.
	Points   []Point         `json:"points"`
	Tipping  []Tipping       `json:"tipping_points"`
	Warnings result.Warnings `json:"warnings"`
}

// Axis is a parameter with its grid.
type Axis struct {
	Name      string    `json:"name"`
	Values    []float64 `json:"values"`
	PriorMean float64   `json:"prior_mean"`
	PriorSD   float64   `json:"prior_sd"`
	index     int
}

// Point is the fit at one value of each axis.
type Point struct {
	Values  []float64       `json:"values"`
	Effects []result.Effect `json:"effects"`
}

// Tipping is where along the first axis an end of an effect's interval reaches
// the null, by linear interpolation. Values also has the second axis's value, if there is one.
type Tipping struct {
	Effect string    `json:"effect"`
	End    string    `json:"end"`
	Values []float64 `json:"values"`
}

// Null returns the value of an effect that means none.
func Null(e result.Effect) float64 {
	if e.Scale == analysis.Difference {
		return 0
	}
	return 1
}

// Sweep refits at each point. Each request is a bias parameter's name, with or
// without =FROM:TO:COUNT or =A,B,C. With none, it is the outcome's first.
func (d *Data) Sweep(ctx context.Context, requests []string, settings inference.Settings, progress inference.Progress) (*Sweep, error) {
	s := &Sweep{Warnings: append(result.Warnings{}, d.Warnings...), Tipping: []Tipping{}}
	var err error
	if s.Axes, err = d.axes(requests); err != nil {
		return nil, err
	}
	first, rows := s.Axes[0].Values, [][]float64{nil}
	if len(s.Axes) == 2 {
		rows = slices.Collect(slices.Chunk(s.Axes[1].Values, 1))
	}
	for _, row := range rows {
		for _, x := range first {
			progress("fits", int64(len(s.Points)), int64(len(rows)*len(first)))
			if err := d.addPoint(ctx, s, append([]float64{x}, row...), settings); err != nil {
				return nil, err
			}
		}
		s.findTipping(s.Points[len(s.Points)-len(first):])
	}
	return s, nil
}

// addPoint uses one seed for all, so that Monte Carlo error does not roughen the curves.
func (d *Data) addPoint(ctx context.Context, s *Sweep, values []float64, settings inference.Settings) error {
	plan, err := estimand.New(d.Analysis, d.System, d.Ranges)
	if err != nil {
		return err
	}
	p, err := d.problem(settings)
	if err != nil {
		return err
	}
	if err := p.Check(plan, d.Analysis.Place()); err != nil {
		return err
	}
	var at []string
	for k, axis := range s.Axes {
		p.Prior, at = p.Prior.Given(axis.index, values[k]), append(at, axis.Name+" = "+strconv.FormatFloat(values[k], 'g', 4, 64))
	}
	fit, err := sample(ctx, p)
	if err != nil {
		return err
	}
	sums, err := fit.evaluate(ctx, plan, settings.Method)
	if err != nil {
		return err
	}
	r, err := fit.Summarize(fit.geometry, plan, fit.draws, sums)
	if err != nil {
		return err
	}
	for _, w := range r.Warnings {
		if slices.Contains(plan.Warnings, w) {
			s.Warnings.Add(w.Code, "%s", w.Message)
		} else {
			s.Warnings.Add(w.Code, "At %s: %s", strings.Join(at, " and "), w.Message)
		}
	}
	s.Contrast, s.Points = plan.Contrast, append(s.Points, Point{values, r.Effects})
	return nil
}

func (s *Sweep) findTipping(row []Point) {
	for k, e := range row[0].Effects {
		for i := 1; i < len(row); i++ {
			before, after := row[i-1].Effects[k], row[i].Effects[k]
			for end, pair := range [][2]float64{{before.Lower, after.Lower}, {before.Upper, after.Upper}} {
				if from, to := pair[0]-Null(e), pair[1]-Null(e); (from < 0) != (to < 0) {
					values := slices.Clone(row[i].Values)
					values[0] -= to / (to - from) * (row[i].Values[0] - row[i-1].Values[0])
					s.Tipping = append(s.Tipping, Tipping{e.Name, [...]string{"lower", "upper"}[end], values})
				}
			}
		}
	}
}

func (d *Data) axes(requests []string) (axes []Axis, _ error) {
	var names []string
	usual := ""
	for _, p := range d.System.Parameters {
		if p.Bias {
			names = append(names, p.String())
		}
		if p.Bias && p.Model == d.Analysis.Outcome.Value && usual == "" {
			usual = p.String()
		}
	}
	switch {
	case names == nil:
		return nil, d.Analysis.Place().Errorf("no variable is unmeasured, so there is no bias parameter to sweep; use `bdf fit`")
	case len(requests) > 2:
		return nil, invalid.Errorf("--parameter can be given once or twice, not %d times", len(requests))
	case len(requests) == 0:
		requests = []string{cmp.Or(usual, names[len(names)-1])}
	}

	means, sds := d.Prior.Marginals()
	for _, request := range requests {
		name, grid := request, ""
		if at := strings.LastIndex(request, "]="); at >= 0 {
			name, grid = request[:at+1], request[at+2:]
		}
		if !slices.Contains(names, name) || len(axes) == 1 && axes[0].Name == name {
			return nil, invalid.Errorf("--parameter %s is not a bias parameter, or is given twice; %s", invalid.Clip(name), invalid.Choices(name, names))
		}
		axis := Axis{Name: name, index: slices.IndexFunc(d.System.Parameters, func(p model.Parameter) bool { return p.String() == name })}
		axis.PriorMean, axis.PriorSD = means[axis.index], sds[axis.index]
		if axis.Values = parseGrid(grid, axis.PriorMean, axis.PriorSD); axis.Values == nil {
			return nil, invalid.Errorf("cannot use the grid %q; write FROM:TO:COUNT or a list, with from 2 to %d values, as in '%s=0:3:7'", invalid.Clip(grid), maxGridValues, name)
		}
		axes = append(axes, axis)
	}
	return axes, nil
}

// parseGrid returns ascending values, or nil. The usual grid has round values
// that reach from no confounding to as far beyond the prior, and at least three deviations each way.
func parseGrid(text string, mean, sd float64) (values []float64) {
	if text == "" {
		reach := max(3*sd, math.Abs(mean))
		unit := math.Pow10(int(math.Floor(math.Log10(reach / 4))))
		step := unit * []float64{1, 2, 2, 5, 5, 5, 5, 10, 10, 10, 10}[int(math.Round(reach/4/unit))-1]
		from, to := math.Floor((mean-reach)/step), math.Ceil((mean+reach)/step)
		return spaced(from*step, to*step, to-from+1)
	}
	for part := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ':' }) {
		x, ok := spelling.ParseNumber(strings.TrimSpace(part))
		if values = append(values, x); !ok {
			return nil
		}
	}
	if strings.Contains(text, ":") {
		if len(values) != 3 || strings.Contains(text, ",") || values[2] < 2 || values[2] > maxGridValues || values[2] != math.Floor(values[2]) {
			return nil
		}
		values = spaced(values[0], values[1], values[2])
	}
	if values = slices.Compact(slices.Sorted(slices.Values(values))); len(values) < 2 || len(values) > maxGridValues {
		return nil
	}
	return values
}

// spaced rounds each value, so that 0.3 is not 0.30000000000000004.
func spaced(from, to, count float64) (values []float64) {
	for k := range int(count) {
		x, _ := spelling.ParseNumber(strconv.FormatFloat((from*(count-1-float64(k))+to*float64(k))/(count-1), 'g', 12, 64))
		if math.Abs(x) < 1e-12*math.Abs(to-from) {
			x = 0
		}
		values = append(values, x)
	}
	return values
}
