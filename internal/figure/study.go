package figure

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/bdfusion/bdf/internal/result"
)

// Boxes shows a study's estimates as the paper does: a panel for each
// population, with a box for each size and method, and the truth dashed.
func Boxes(r *result.Study) SVG {
	var panels []*plot.Plot
	var sizes []int64
	for _, c := range r.Cells {
		if !slices.Contains(sizes, c.N1) {
			sizes = append(sizes, c.N1)
		}
	}
	methods := len(r.Methods)
	for cells := range slices.Chunk(r.Cells, len(sizes)*methods) {
		c := cells[0]
		p := newPlot("")
		p.Title.Text = fmt.Sprintf("%s, %s, %s", choose(c.Transportable, "Transportable", "Not transportable"),
			choose(c.Interaction, "interaction", "no interaction"), choose(c.ExposureInduced, "U caused by A", "U not caused by A"))
		p.X.Label.Text, p.Y.Label.Text, p.Legend.Top = "Rows in the main table", "Estimated rNDE", false
		var ticks []plot.Tick
		for i, cell := range cells {
			x, colour := float64(i+i/methods), palette[i%methods]
			if box, err := plotter.NewBoxPlot(8, x, plotter.Values(cell.Estimates)); err == nil && len(cell.Estimates) > 0 {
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
		p.X.Tick.Marker = plot.ConstantTicks(ticks)
		panels = append(panels, p)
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
