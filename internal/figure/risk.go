package figure

import (
	"cmp"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/bdfusion/bdf/internal/result"
)

// fromOrigin joins values at some times to a risk of 0 at time 0.
func fromOrigin(times, risks []float64) plotter.XYs {
	points := plotter.XYs{{}}
	for k, t := range times {
		points = append(points, plotter.XY{X: t, Y: risks[k]})
	}
	return points
}

func riskBand(c color.NRGBA, times, lower, upper []float64) *plotter.Polygon {
	return band(faded(c, 0.18), fromOrigin(times, lower), fromOrigin(times, upper))
}

func newRiskPlot(title, time string) *plot.Plot {
	p := newPlot(title)
	p.X.Label.Text = clip(time, 50)
	p.Y.Label.Text = "Risk"
	p.Legend.Left = true
	p.Legend.XOffs = 4
	p.Legend.Padding = 2
	return p
}

// renderRisks leaves room above the curves for a legend with that many entries.
func renderRisks(p *plot.Plot, entries int) SVG {
	p.Y.Max = max(p.Y.Max*(1+0.06*float64(entries)), 1e-9)
	return render(340, 230, []*plot.Plot{p})
}

// Risks shows the outcome's risk over time in each world, with its band.
func Risks(c result.Contrast, curves []result.Curve) SVG {
	title := "Risk of " + c.Outcome
	if curves[0].Subgroup != "" {
		title += ", where " + curves[0].Subgroup
	}
	p := newRiskPlot(title, c.Time)
	for k, curve := range curves {
		colour := palette[(len(curves)-1-k)%len(palette)] // the control is first where groups are by exposure
		mean := line(colour, 1.5, false, fromOrigin(curve.Times, curve.Mean)...)
		p.Add(riskBand(colour, curve.Times, curve.Lower, curve.Upper), mean)
		p.Legend.Add(clip(curve.World, 60), mean)
	}
	return renderRisks(p, len(curves))
}

// Incidence draws one cause's natural course, dashed, over what was observed in each group.
func Incidence(time string, groups []result.Incidence) SVG {
	const z975 = 1.96
	p := newRiskPlot(groups[0].Model+": observed, and the models' (dashed)", time)
	for k, g := range groups {
		var lower, upper []float64
		for at, risk := range g.Observed {
			lower = append(lower, max(0, risk-z975*g.SE[at]))
			upper = append(upper, min(1, risk+z975*g.SE[at]))
		}
		colour := palette[k%len(palette)]
		observed := line(colour, 1, false, fromOrigin(g.Times, g.Observed)...)
		p.Add(riskBand(colour, g.Times, lower, upper), observed, line(colour, 1.5, true, fromOrigin(g.Times, g.Predicted)...))
		p.Legend.Add(clip(cmp.Or(g.Among, "everybody"), 60), observed)
	}
	return renderRisks(p, len(groups))
}
