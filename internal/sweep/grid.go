package sweep

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

const maxGridValues = 50

// axis is a result.Axis with its place in θ.
type axis struct {
	result.Axis
	parameter int
}

// parseAxes reads each request: a bias parameter's name, with or without
// =FROM:TO:COUNT or =A,B,C. With none, the axis is the outcome's first.
func parseAxes(f *fit.Fit, requests []string) ([]axis, error) {
	parameters := f.Problem.System.Parameters
	var names []string
	usual := ""
	for _, p := range parameters {
		if p.Bias {
			names = append(names, p.String())
		}
		if p.Bias && p.Model == f.Analysis.Outcome.Value && usual == "" {
			usual = p.String()
		}
	}
	switch {
	case names == nil:
		return nil, f.Analysis.Place().Errorf("no variable is unmeasured, so there is no bias parameter to sweep; use `bdf fit`")
	case len(requests) > 2:
		return nil, invalid.Errorf("--parameter can be given once or twice, not %d times", len(requests))
	case len(requests) == 0:
		requests = []string{cmp.Or(usual, names[len(names)-1])}
	}

	means, sds := f.Problem.Prior.Marginals()
	var axes []axis
	for _, request := range requests {
		name, grid := request, ""
		if at := strings.LastIndex(request, "]="); at >= 0 {
			name, grid = request[:at+1], request[at+2:]
		}
		if !slices.Contains(names, name) || len(axes) == 1 && axes[0].Name == name {
			return nil, invalid.Errorf("--parameter %s is not a bias parameter, or is given twice; %s", invalid.Clip(name), invalid.Choices(name, names))
		}
		i := slices.IndexFunc(parameters, func(p model.Parameter) bool { return p.String() == name })
		values := usualGrid(means[i], sds[i])
		if grid != "" {
			values = parseGrid(grid)
		}
		if values == nil {
			return nil, invalid.Errorf("cannot use the grid %q; write FROM:TO:COUNT or a list, with from 2 to %d values, as in '%s=0:3:7'", invalid.Clip(grid), maxGridValues, name)
		}
		axes = append(axes, axis{Axis: result.Axis{Name: name, Values: values, PriorMean: means[i], PriorSD: sds[i]}, parameter: i})
	}
	return axes, nil
}

// usualGrid has round values that reach from no confounding to as far beyond
// the prior's mean, and at least three deviations each way.
func usualGrid(mean, sd float64) []float64 {
	reach := max(3*sd, math.Abs(mean))
	step := roundStep(reach / 4)
	from, to := math.Floor((mean-reach)/step), math.Ceil((mean+reach)/step)
	return spaced(from*step, to*step, to-from+1)
}

// roundStep returns a number near x that is 1, 2 or 5 times a power of ten.
func roundStep(x float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(x))))
	leading := math.Round(x / unit)
	switch {
	case leading <= 1:
		return unit
	case leading <= 3:
		return 2 * unit
	case leading <= 7:
		return 5 * unit
	}
	return 10 * unit
}

// parseGrid returns ascending values, or nil if the text is no grid.
func parseGrid(text string) []float64 {
	var values []float64
	for part := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ':' }) {
		x, ok := spelling.ParseNumber(strings.TrimSpace(part))
		if !ok {
			return nil
		}
		values = append(values, x)
	}
	if strings.Contains(text, ":") {
		if len(values) != 3 || strings.Contains(text, ",") {
			return nil
		}
		count := values[2]
		if count < 2 || count > maxGridValues || count != math.Floor(count) {
			return nil
		}
		values = spaced(values[0], values[1], count)
	}
	values = slices.Compact(slices.Sorted(slices.Values(values)))
	if len(values) < 2 || len(values) > maxGridValues {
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
