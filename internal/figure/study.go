package figure

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/bdfusion/bdf/internal/study"
)

// Boxes shows a study's estimates as the paper does: a panel for each
// population, with a box for each size and method, and the truth dashed.
func Boxes(r *study.Results) SVG {
	var panels []*plot.Plot
	var sizes []int64
	for _, c := range r.Cells {
		if !slices.Contains(sizes, c.N1) {
			sizes = append(sizes, c.N1)
		}
	}
	methods := len(study.Methods)
	for cells := range slices.Chunk(r.Cells, len(sizes)*methods) {
		c := cells[0]
		p := newPlot("")
		p.Title.Text = fmt.Sprintf("%s, %s, %s", choose(c.Transportable, "Transportable", "Not transportable"),
			choose(c.Interaction, "interaction", "no interaction"), choose(c.ExposureInduced, "U caused by A", "U not caused by A"))
		p.X.Label.Text, p.Y.Label.Text, p.Legend.Top = "Rows in the main table", "Estimated rNDE", false
		var ticks []plot.Tick
		for i, cell := range cells {
			x, colour := float64(i+i/methods), palette[i%methods]
			if box, err := plotter.NewBoxPlot(10, x, plotter.Values(cell.Estimates)); err == nil && len(cell.Estimates) > 0 {
				box.FillColor, box.GlyphStyle.Radius, box.WhiskerStyle.Dashes, box.CapWidth = faded(colour, 0.6), 1, nil, 0
				p.Add(box)
			}
			if i%methods == methods/2 {
				ticks = append(ticks, plot.Tick{Value: x, Label: fmt.Sprint(cell.N1)})
			}
			if i < methods && len(panels) == 0 {
				p.Legend.Add(cell.Method, line(colour, 5, false))
			}
		}
		p.Add(line(grey, 1, true, plotter.XY{X: -1, Y: c.Truth}, plotter.XY{X: float64(len(sizes) * (methods + 1)), Y: c.Truth}))
		p.X.Tick.Marker, panels = plot.ConstantTicks(ticks), append(panels, p)
	}
	panels[0].Y.Min -= (panels[0].Y.Max - panels[0].Y.Min) / 4 // room for the legend
	return render(360, 230, slices.Collect(slices.Chunk(panels, 2))...)
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// Sweep shows each effect against the first parameter, with a band for its
// interval, and a colour for each value of the second parameter.
func Sweep(s *study.Sweep) SVG {
	first := s.Axes[0]
	var panels []*plot.Plot
	for k, e := range s.Points[0].Effects {
		p := newPlot(e.Name)
		p.X.Label.Text = fmt.Sprintf("%s (prior mean dotted)", clip(first.Name, 40))
		for row, points := range slices.Collect(slices.Chunk(s.Points, len(first.Values))) {
			var means, lower, upper plotter.XYs
			for _, point := range points {
				x, at := point.Values[0], point.Effects[k]
				means, lower, upper = append(means, plotter.XY{X: x, Y: at.Mean}), append(lower, plotter.XY{X: x, Y: at.Lower}), append(upper, plotter.XY{X: x, Y: at.Upper})
			}
			slices.Reverse(upper)
			colour := palette[row%len(palette)]
			mean := line(colour, 1.5, row/len(palette)%2 == 1, means...)
			if p.Add(&plotter.Polygon{XYs: []plotter.XYs{slices.Concat(lower, upper)}, Color: faded(colour, 0.15)}, mean); len(s.Axes) == 2 {
				p.Legend.Add(fmt.Sprintf("%s = %.4g", clip(s.Axes[1].Name, 20), points[0].Values[1]), mean)
			}
		}
		p.Add(line(grey, 0.8, true, plotter.XY{X: p.X.Min, Y: study.Null(e)}, plotter.XY{X: p.X.Max, Y: study.Null(e)}))
		prior := line(grey, 0.8, false, plotter.XY{X: first.PriorMean, Y: p.Y.Min}, plotter.XY{X: first.PriorMean, Y: p.Y.Max})
		prior.Dashes = []vg.Length{1, 2}
		p.Add(prior)
		for _, t := range s.Tipping {
			if t.Effect == e.Name {
				p.Add(mark(orange, draw.RingGlyph{}, plotter.XY{X: t.Values[0], Y: study.Null(e)}))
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
