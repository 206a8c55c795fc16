package eval

import (
	"bytes"
	"math"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// costOfShapeByte is the work of reading a byte of coordinates. Two bytes can make
// a number, of which a polygon holds three copies while it is built.
const costOfShapeByte = 2

func (ev *Evaluator) point(lat, lon xpath.Expr, c context) geo.Point {
	return geo.Point{Lat: ev.number(lat, c), Lon: ev.number(lon, c)}
}

func (ev *Evaluator) containsPoint(call *xpath.Call, c context) bool {
	p, arg := ev.point(call.Args[1], call.Args[2], c), call.Args[0]
	var shapes []geo.Shape
	if arg.Uses() == 0 {
		h := ev.evaluateOnce(arg)
		if h.shapes == nil {
			h.shapes = append([]geo.Shape{}, ev.shapesOf(arg, c)...)
		}
		shapes = h.shapes
	} else {
		shapes = ev.shapesOf(arg, c)
	}
	return slices.ContainsFunc(shapes, func(s geo.Shape) bool {
		ev.spend(s.Corners())
		return s.Contains(p.Lat, p.Lon)
	})
}

// shapesOf returns the shapes of a node-set, or the one that a string describes.
func (ev *Evaluator) shapesOf(e xpath.Expr, c context) (shapes []geo.Shape) {
	if e.Type() != xpath.NodeSet {
		return ev.appendParsedShape(nil, ev.text(e, c))
	}
	for _, r := range ev.nodes(e, c) {
		if !r.IsNamespace() {
			shapes = ev.appendShapes(shapes, r.Node())
		}
	}
	return shapes
}

// Shapes returns the shapes that contains-point() sees in a node. It reads nothing
// outside the node, and its cost follows the node's size.
func Shapes(doc *codec.Document, n codec.Node) []geo.Shape {
	return New(doc, math.MaxInt64).appendShapes(nil, n)
}

// appendShapes takes a node that holds only text for a shape, whatever its name.
// In a node with elements inside, it looks for those named as CAP, GeoRSS and GML
// name their shapes.
func (ev *Evaluator) appendShapes(shapes []geo.Shape, n codec.Node) []geo.Shape {
	if !ev.hasElements(n) {
		switch ev.path(n).Local {
		case "line", "posList", "coordinates": // these are lines unless they close
			corners := ev.gmlCorners(n, gmlAxes{dimensions: 2})
			if s, ok := geo.Polygon(corners); ok && corners[0] == corners[len(corners)-1] {
				return append(shapes, s)
			}
			return shapes
		}
		return ev.appendParsedShape(shapes, ev.stringValue(refOf(n)))
	}
	for m, end := n, ev.tree.End(n); m < end; {
		ev.spend(1)
		p := ev.path(m)
		isCAP := p.Local == "polygon" || p.Local == "circle"
		switch {
		case p.Kind == codec.Element && isCAP && !ev.hasElements(m):
			shapes = ev.appendParsedShape(shapes, ev.stringValue(refOf(m)))
		case p.Kind == codec.Element && (p.Local == "Polygon" || p.Local == "PolygonPatch" || p.Local == "LinearRing"):
			axes := ev.axesAt(m, ev.axesAt(n, gmlAxes{dimensions: 2}))
			if s, ok := ev.gmlPolygon(m, axes); ok {
				shapes = append(shapes, s)
			}
		default:
			m++
			continue
		}
		m = ev.tree.End(m)
	}
	return shapes
}

func (ev *Evaluator) appendParsedShape(shapes []geo.Shape, text []byte) []geo.Shape {
	ev.spend(costOfEntry + costOfShapeByte*len(text))
	if s, ok := geo.ParseShape(text); ok {
		return append(shapes, s)
	}
	return shapes
}

func (ev *Evaluator) hasElements(n codec.Node) bool {
	for m := n + 1; m < ev.tree.End(n); m++ {
		ev.spend(1)
		if ev.path(m).Kind == codec.Element {
			return true
		}
	}
	return false
}

// gmlAxes says how GML's numbers make points.
type gmlAxes struct {
	dimensions int
	lonFirst   bool
}

// axesAt returns the axes within an element, given those around it.
func (ev *Evaluator) axesAt(element codec.Node, axes gmlAxes) gmlAxes {
	if ev.path(element).Kind != codec.Element {
		return axes
	}
	for m, end := element+1, ev.tagEnd(element); m < end; m++ {
		switch value := ev.tree.Value(m); ev.path(m).Local {
		case "srsDimension":
			if string(value) == "2" || string(value) == "3" {
				axes.dimensions = int(value[0] - '0')
			}
		case "srsName":
			axes.lonFirst = bytes.HasSuffix(value, []byte("CRS84")) || bytes.HasSuffix(value, []byte("epsg.xml#4326"))
		}
	}
	return axes
}

// gmlPolygon reads the rings in an element. The first is the outline.
func (ev *Evaluator) gmlPolygon(polygon codec.Node, axes gmlAxes) (geo.Shape, bool) {
	var rings [][]geo.Point
	for m, end := polygon, ev.tree.End(polygon); m < end; m++ {
		ev.spend(1)
		if p := ev.path(m); p.Kind == codec.Element && p.Local == "LinearRing" {
			rings = append(rings, ev.gmlRing(m, ev.axesAt(m, axes)))
			m = ev.tree.End(m) - 1
		}
	}
	if len(rings) == 0 {
		return geo.Shape{}, false
	}
	return geo.Polygon(rings[0], rings[1:]...)
}

// gmlRing reads one list of corners, or a pos element for each.
func (ev *Evaluator) gmlRing(ring codec.Node, axes gmlAxes) (corners []geo.Point) {
	for m := ring + 1; m < ev.tree.End(ring); m = ev.tree.End(m) {
		ev.spend(1)
		if p := ev.path(m); p.Kind == codec.Element && (p.Local == "posList" || p.Local == "pos" || p.Local == "coordinates") {
			more := ev.gmlCorners(m, axes)
			if more == nil {
				return nil
			}
			corners = append(corners, more...)
		}
	}
	return corners
}

func (ev *Evaluator) gmlCorners(list codec.Node, axes gmlAxes) []geo.Point {
	axes = ev.axesAt(list, axes)
	text := ev.stringValue(refOf(list))
	ev.spend(costOfEntry + costOfShapeByte*len(text))
	corners := geo.Points(geo.ParseNumbers(text), axes.dimensions)
	if axes.lonFirst {
		for i, p := range corners {
			corners[i] = geo.Point{Lat: p.Lon, Lon: p.Lat}
		}
	}
	return corners
}
