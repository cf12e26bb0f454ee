package figure

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/bdfusion/bdf/internal/result"
)

// Sweep shows each effect against the first parameter, with a band for its
// interval, and a colour for each value of the second parameter.
func Sweep(s *result.Sweep) SVG {
	first := s.Axes[0]
	var panels []*plot.Plot
	for k, e := range s.Points[0].Effects {
		p := newPlot(e.Name)
		p.X.Label.Text = fmt.Sprintf("%s (prior mean dotted)", clip(first.Name, 40))
		for row, points := range slices.Collect(slices.Chunk(s.Points, len(first.Values))) {
			var means, lower, upper plotter.XYs
			for _, point := range points {
				x, at := point.Values[0], point.Effects[k]
				means = append(means, plotter.XY{X: x, Y: at.Mean})
				lower = append(lower, plotter.XY{X: x, Y: at.Lower})
				upper = append(upper, plotter.XY{X: x, Y: at.Upper})
			}
			colour := palette[row%len(palette)]
			mean := line(colour, 1.5, row/len(palette)%2 == 1, means...)
			p.Add(band(faded(colour, 0.15), lower, upper), mean)
			if len(s.Axes) == 2 {
				p.Legend.Add(fmt.Sprintf("%s = %.4g", clip(s.Axes[1].Name, 20), points[0].Values[1]), mean)
			}
		}
		p.Add(line(grey, 0.8, true, plotter.XY{X: p.X.Min, Y: e.Null()}, plotter.XY{X: p.X.Max, Y: e.Null()}))
		prior := line(grey, 0.8, false, plotter.XY{X: first.PriorMean, Y: p.Y.Min}, plotter.XY{X: first.PriorMean, Y: p.Y.Max})
		prior.Dashes = []vg.Length{1, 2}
		p.Add(prior)
		for _, t := range s.Tipping {
			if t.Effect == e.Name {
				p.Add(mark(orange, draw.RingGlyph{}, plotter.XY{X: t.Values[0], Y: e.Null()}))
			}
		}
		if len(s.Axes) == 2 {
			p.X.Max += (p.X.Max - p.X.Min) * 0.45 // room for the legend
		}
		panels = append(panels, p)
	}
	if len(panels) > 1 && len(panels)%2 == 1 {
		panels = append(panels, nil)
	}
	return render(360, 230, slices.Collect(slices.Chunk(panels, 2))...)
}
