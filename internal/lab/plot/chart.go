package plot

import (
	"fmt"
	"math"
)

// A Chart is lines over two axes.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
}

// An Axis starts at zero or below, unless it is logarithmic.
type Axis struct {
	Name   string
	Format func(float64) string
	Log    bool // its values must then be positive
}

// A Series is one line.
type Series struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// A Point is on a line.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Table gives the values of a chart whose series have the same X.
func (c Chart) Table() Table {
	t := Table{{c.X.Name}}
	for _, p := range c.Series[0].Points {
		t = append(t, []string{c.X.Format(p.X)})
	}
	for _, s := range c.Series {
		t[0] = append(t[0], s.Name)
		for i, p := range s.Points {
			t[i+1] = append(t[i+1], c.Y.Format(p.Y))
		}
	}
	return t
}

// scale returns round values that span the given ones, and where on the axis,
// from 0 to 1, a value lies.
func (a Axis) scale(values []float64) (ticks []float64, place func(float64) float64) {
	to, from := func(x float64) float64 { return x }, func(x float64) float64 { return x }
	low, high := 0.0, 0.0
	if a.Log && len(values) > 0 {
		to, from = math.Log10, func(x float64) float64 { return math.Pow(10, x) }
		low, high = to(values[0]), to(values[0])
	}
	for _, v := range values {
		low, high = min(low, to(v)), max(high, to(v))
	}
	if high == low {
		high++
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/5)))
	for _, factor := range [...]float64{2, 2.5, 2} {
		if (high-low)/step > 6 {
			step *= factor
		}
	}
	if a.Log {
		step = math.Ceil(step)
	}
	first, last := math.Floor(low/step), math.Ceil(high/step)
	for i := first; i <= last; i++ {
		ticks = append(ticks, from(i*step))
	}
	return ticks, func(v float64) float64 { return (to(v)/step - first) / (last - first) }
}

// Chart adds a line chart.
func (p *Page) Chart(c Chart) {
	const left, right, top, bottom, height, fewPoints = 60, width - 125, 12, 200, 240, 20
	var xs, ys []float64
	for _, s := range c.Series {
		for _, point := range s.Points {
			xs, ys = append(xs, point.X), append(ys, point.Y)
		}
	}
	xTicks, xPlace := c.X.scale(xs)
	yTicks, yPlace := c.Y.scale(ys)
	x := func(v float64) float64 { return left + (right-left)*xPlace(v) }
	y := func(v float64) float64 { return bottom - (bottom-top)*yPlace(v) }
	p.figure(c.Title, width, height, func() {
		for _, v := range xTicks {
			fmt.Fprintf(&p.body, `<path d="M%.1f %dV%d" stroke="#e4e7ed"/>`, x(v), top, bottom)
			p.text(x(v), bottom+16, "middle", c.X.Format(v))
		}
		for _, v := range yTicks {
			fmt.Fprintf(&p.body, `<path d="M%d %.1fH%d" stroke="#e4e7ed"/>`, left, y(v), right)
			p.text(left-6, y(v)+4, "end", c.Y.Format(v))
		}
		p.text((left+right)/2, bottom+34, "middle", c.X.Name)
		for i, s := range c.Series {
			fmt.Fprintf(&p.body, `<polyline fill="none" stroke-width="2" stroke="%s" points="`, colour(i))
			for _, point := range s.Points {
				fmt.Fprintf(&p.body, "%.1f,%.1f ", x(point.X), y(point.Y))
			}
			p.body.WriteString(`"/>`)
			for _, point := range s.Points {
				if len(s.Points) < fewPoints {
					p.box(x(point.X)-2.5, y(point.Y)-2.5, 5, 5, colour(i), c.Y.Format(point.Y))
				}
			}
			p.box(right+14, float64(top+18*i), 10, 10, colour(i), s.Name)
			p.text(right+29, float64(top+18*i+9), "start", s.Name)
		}
	})
}
