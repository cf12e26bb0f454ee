package figure

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/bdfusion/bdf/internal/result"
)

const graphWidth, nodeWidth, nodeHeight, nodePitch, arrowhead = 310, 140, 30, 50, 5

// Graph draws nodes from top to bottom in causal order. An arrow that skips a
// node bows out to the side, so none crosses a box however many there are.
func Graph(nodes []result.Node) SVG {
	height := vg.Length(len(nodes)*nodePitch - (nodePitch - nodeHeight) + 4)
	svg := vgsvg.New(graphWidth, height)
	canvas := draw.New(svg)
	centre := func(i int) vg.Point {
		return vg.Point{X: graphWidth / 2, Y: height - 2 - nodeHeight/2 - vg.Length(i*nodePitch)}
	}
	for i, n := range nodes {
		for _, parent := range n.Parents {
			from, to, c := centre(parent), centre(i), grey
			if nodes[parent].Unmeasured {
				c = orange
			}
			if parent == i-1 {
				from.Y, to.Y = from.Y-nodeHeight/2, to.Y+nodeHeight/2
				arrow(canvas, c, from, from, from, to)
				continue
			}
			// Longer arrows bow further, and meet the box lower down.
			side, reach := vg.Length(1-2*(parent%2)), vg.Length(i-parent-1)/vg.Length(max(3, len(nodes)-2))
			from, to = from.Add(vg.Point{X: side * nodeWidth / 2, Y: 20*reach - 12}), to.Add(vg.Point{X: side * nodeWidth / 2, Y: 14 - 26*reach})
			bow := vg.Point{X: side * (15 + 90*reach)}
			arrow(canvas, c, from, from.Add(bow), to.Add(bow), to)
		}
		box(canvas, n, centre(i))
	}
	return element(svg)
}

// arrow draws a cubic curve with a head at its end.
func arrow(canvas draw.Canvas, c color.Color, from, first, second, to vg.Point) {
	along := to.Sub(second)
	along = along.Scale(arrowhead / vg.Length(math.Hypot(float64(along.X), float64(along.Y))))
	neck, across := to.Sub(along), vg.Point{X: -along.Y / 2, Y: along.X / 2}
	var path vg.Path
	path.Move(from)
	path.CubeTo(first, second, neck)
	canvas.SetLineStyle(draw.LineStyle{Color: c, Width: 1})
	canvas.Stroke(path)
	canvas.FillPolygon(c, []vg.Point{to, neck.Add(across), neck.Sub(across)})
}

func box(canvas draw.Canvas, n result.Node, centre vg.Point) {
	outline := draw.LineStyle{Color: blue, Width: 1}
	if n.Unmeasured {
		outline = draw.LineStyle{Color: orange, Width: 1, Dashes: dashes}
	}
	var corners []vg.Point
	for _, corner := range [][2]vg.Length{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}, {-1, -1}} {
		corners = append(corners, centre.Add(vg.Point{X: corner[0] * nodeWidth / 2, Y: corner[1] * nodeHeight / 2}))
	}
	canvas.StrokeLines(outline, corners)
	label := func(words string, c color.Color, f font.Font, rise vg.Length) {
		style := text.Style{Color: c, Font: f, XAlign: text.XCenter, YAlign: text.YCenter, Handler: plot.DefaultTextHandler}
		canvas.FillText(style, centre.Add(vg.Point{Y: rise}), words)
	}
	label(clip(n.Name, 26), color.Black, sans(10), 6)
	label(n.Role, grey, sans(8), -7)
}
