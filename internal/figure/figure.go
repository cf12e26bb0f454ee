// Package figure draws bdf's plots as SVG. Each is narrow enough for a phone,
// and is laid out with others by the page.
package figure

import (
	"bytes"
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// SVG is an <svg> element. Any text in it is escaped.
type SVG []byte

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
var (
	blue    = color.NRGBA{0, 114, 178, 255}
	orange  = color.NRGBA{213, 94, 0, 255}
	green   = color.NRGBA{0, 158, 115, 255}
	grey    = color.NRGBA{120, 120, 120, 255}
	palette = []color.NRGBA{blue, orange, green, {204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255}}
	dashes  = []vg.Length{3, 2}
)

func faded(c color.NRGBA, opacity float64) color.NRGBA {
	c.A = uint8(255 * opacity)
	return c
}

func clip(text string, most int) string {
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most-1]) + "…"
	}
	return text
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func newPlot(title string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = clip(title, 52), sans(10), 4
	p.Legend.TextStyle.Font, p.Legend.Top, p.Legend.ThumbnailWidth = sans(8), true, 12
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Tick.Marker = sans(9), sans(8), plot.TickerFunc(roundTicks)
		axis.Color, axis.Tick.Color, axis.Tick.Length = grey, grey, 3
	}
	return p
}

// roundTicks marks from three to six multiples of 1, 2 or 5 times a power of ten.
func roundTicks(least, most float64) (ticks []plot.Tick) {
	exponent := int(math.Floor(math.Log10((most - least) / 2.5)))
	step := math.Pow10(exponent)
	for _, multiple := range []float64{5, 2} {
		if multiple*step <= (most-least)/2.5 {
			step *= multiple
			break
		}
	}
	for k := math.Ceil(least / step); k*step <= most && len(ticks) < 12; k++ {
		label := strconv.FormatFloat(k*step+0, 'f', max(0, -exponent), 64)
		if exponent < -5 || exponent > 6 {
			label = strconv.FormatFloat(k*step+0, 'g', 6, 64)
		}
		ticks = append(ticks, plot.Tick{Value: k * step, Label: label})
	}
	return ticks
}

func line(c color.Color, width vg.Length, dashed bool, points ...plotter.XY) *plotter.Line {
	l := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: c, Width: width}}
	if dashed {
		l.Dashes = dashes
	}
	return l
}

// band fills the space between two curves. It reverses upper.
func band(c color.Color, lower, upper plotter.XYs) *plotter.Polygon {
	slices.Reverse(upper)
	return &plotter.Polygon{XYs: []plotter.XYs{slices.Concat(lower, upper)}, Color: c}
}

func mark(c color.Color, shape draw.GlyphDrawer, points ...plotter.XY) *plotter.Scatter {
	return &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: c, Radius: 3, Shape: shape}}
}

// render lays out plots in rows, each in a cell of the given size in points.
func render(width, height vg.Length, rows ...[]*plot.Plot) SVG {
	canvas := vgsvg.New(width*vg.Length(len(rows[0])), height*vg.Length(len(rows)))
	tiles := draw.Tiles{Rows: len(rows), Cols: len(rows[0]), PadX: 12, PadY: 12, PadTop: 2, PadBottom: 4, PadLeft: 4, PadRight: 10}
	for i, row := range rows {
		for j, p := range row {
			if p != nil {
				p.Draw(tiles.At(draw.New(canvas), j, i))
			}
		}
	}
	return element(canvas)
}

func element(canvas *vgsvg.Canvas) SVG {
	var text bytes.Buffer
	_, _ = canvas.WriteTo(&text)                          // a buffer cannot fail
	_, rest, _ := bytes.Cut(text.Bytes(), []byte("<svg")) // a page cannot hold the XML declaration
	return append(SVG("<svg"), rest...)
}
