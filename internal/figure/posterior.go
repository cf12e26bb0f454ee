package figure

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/bdfusion/bdf/internal/result"
)

const (
	smallWidth, smallHeight = 250, 130
	curvePoints             = 100
	tracePoints             = 250
)

// Forest shows effects that share a scale, each beside its naive and robust estimates.
func Forest(effects []result.Effect, scale string, null float64) SVG {
	p := newPlot("")
	p.X.Label.Text = scale
	var names []plot.Tick
	top, height := float64(len(effects))-0.5, vg.Length(44+28*len(effects))
	p.Add(line(grey, 0.7, true, plotter.XY{X: null, Y: -0.5}, plotter.XY{X: null, Y: top}))
	for i, e := range effects {
		y := float64(len(effects) - 1 - i)
		names = append(names, plot.Tick{Value: y, Label: clip(e.Name, 30)})
		p.Add(line(blue, 1.8, false, plotter.XY{X: e.Lower, Y: y}, plotter.XY{X: e.Upper, Y: y}))
		if centre := e.Shown().Mean; e.Lower <= centre && centre <= e.Upper { // an older run has no median
			p.Add(mark(blue, draw.CircleGlyph{}, plotter.XY{X: centre, Y: y}))
		}
		if r := e.Robust; r != nil {
			p.Add(line(green, 1, false, plotter.XY{X: r.Lower, Y: y + 0.25}, plotter.XY{X: r.Upper, Y: y + 0.25}))
			p.Add(mark(green, draw.RingGlyph{}, plotter.XY{X: r.Estimate, Y: y + 0.25}))
		}
		if e.Naive != nil {
			p.Add(mark(orange, draw.TriangleGlyph{}, plotter.XY{X: *e.Naive, Y: y - 0.25}))
		}
	}
	p.Y.Tick.Marker, p.Y.Tick.Length, p.Y.Width, p.Y.Tick.Label.Font.Size = plot.ConstantTicks(names), 0, 0, 9
	return render(310, height, []*plot.Plot{p})
}

// density is a kernel estimate with Silverman's bandwidth, over the middle 99.8% of the draws.
func density(draws []float64) plotter.XYs {
	sorted := slices.Sorted(slices.Values(draws))
	at := func(p float64) float64 { return sorted[int(p*float64(len(sorted)-1))] }
	bandwidth := 1.06 * min(stat.StdDev(sorted, nil), (at(0.75)-at(0.25))/1.34) * math.Pow(float64(len(sorted)), -0.2)
	bandwidth = max(bandwidth, 1e-9*math.Abs(at(0.5)), 1e-12)
	from, to := max(at(0.001), at(0.5)-60*bandwidth)-2*bandwidth, min(at(0.999), at(0.5)+60*bandwidth)+2*bandwidth
	return curve(from, to, func(x float64) (y float64) {
		first, _ := slices.BinarySearch(sorted, x-5*bandwidth)
		for i := first; i < len(sorted) && sorted[i] < x+5*bandwidth; i++ {
			y += normal(x, sorted[i], bandwidth)
		}
		return y / float64(len(sorted))
	})
}

func normal(x, mean, sd float64) float64 {
	z := (x - mean) / sd
	return math.Exp(-z*z/2) / (sd * math.Sqrt(2*math.Pi))
}

func curve(from, to float64, f func(float64) float64) plotter.XYs {
	points := make(plotter.XYs, curvePoints)
	for i := range points {
		x := from + (to-from)*float64(i)/(curvePoints-1)
		points[i] = plotter.XY{X: x, Y: f(x)}
	}
	return points
}

func densityPlot(title string, draws []float64) *plot.Plot {
	p, posterior := newPlot(title), line(blue, 1.3, false, density(draws)...)
	posterior.FillColor = faded(blue, 0.15)
	p.Add(posterior)
	p.Y.Min = 0
	p.HideY()
	return p
}

// Density shows a posterior.
func Density(title string, draws []float64) SVG {
	return render(smallWidth, smallHeight, []*plot.Plot{densityPlot(title, draws)})
}

// Update shows a posterior against its normal prior, which is dashed.
func Update(title string, draws []float64, priorMean, priorSD float64) SVG {
	p := densityPlot(title, draws)
	p.Add(line(orange, 1.3, true, curve(priorMean-3.5*priorSD, priorMean+3.5*priorSD, func(x float64) float64 { return normal(x, priorMean, priorSD) })...))
	return render(smallWidth, smallHeight, []*plot.Plot{p})
}

// Trace shows the first few chains' paths, thinned.
func Trace(title string, draws []float64, chains int) SVG {
	p, length := newPlot(title), len(draws)/chains
	for chain, c := range palette[:min(chains, len(palette))] {
		var points plotter.XYs
		for i := 0; i < length; i += (length + tracePoints - 1) / tracePoints {
			points = append(points, plotter.XY{X: float64(i + 1), Y: draws[chain*length+i]})
		}
		p.Add(line(faded(c, 0.7), 0.5, false, points...))
	}
	return render(smallWidth, smallHeight, []*plot.Plot{p})
}
