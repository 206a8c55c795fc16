// Package geo reads polygons and circles on the earth, and tests points against
// them. Angles are in degrees.
//
// A polygon's edges are straight on a map of latitude against longitude, and each
// goes the shorter way round the earth. So an edge from 170° to -170° crosses the
// date line.
package geo

import (
	"math"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
)

const (
	earthRadiusKm = 6371.0088 // the mean radius
	radians       = math.Pi / 180
)

// A Point is a place on the earth.
type Point struct{ Lat, Lon float64 }

// Valid reports whether p is a place. Longitudes may run on to ±360, since some
// publishers write 190 for -170.
func (p Point) Valid() bool { return math.Abs(p.Lat) <= 90 && math.Abs(p.Lon) <= 360 }

// WrapLon returns a longitude as one from -180 to 180.
func WrapLon(lon float64) float64 {
	if math.Abs(lon) <= 180 {
		return lon
	}
	return math.Remainder(lon, 360)
}

// DistanceKm returns the great-circle distance, or NaN unless both points are valid.
func DistanceKm(a, b Point) float64 {
	if !a.Valid() || !b.Valid() {
		return math.NaN()
	}
	north, east := math.Sin((b.Lat-a.Lat)*radians/2), math.Sin(WrapLon(b.Lon-a.Lon)*radians/2)
	haversine := north*north + math.Cos(a.Lat*radians)*math.Cos(b.Lat*radians)*east*east
	return 2 * earthRadiusKm * math.Asin(math.Sqrt(min(haversine, 1)))
}

// A Shape is a circle, or a polygon that may have holes.
type Shape struct {
	rings    []ring // the outline and then the holes; none for a circle
	centre   Point
	radiusKm float64
}

// Circle returns the circle around a point, if that is valid and the radius is
// not negative.
func Circle(centre Point, radiusKm float64) (Shape, bool) {
	return Shape{centre: centre, radiusKm: radiusKm}, centre.Valid() && radiusKm >= 0
}

// Polygon returns the polygon with an outline and holes, if each has three or more
// valid corners. They need not repeat their first corner.
func Polygon(outline []Point, holes ...[]Point) (Shape, bool) {
	var s Shape
	for _, corners := range append([][]Point{outline}, holes...) {
		r, ok := newRing(corners)
		if !ok {
			return Shape{}, false
		}
		s.rings = append(s.rings, r)
	}
	return s, true
}

// Corners returns about the number of steps that Contains takes.
func (s Shape) Corners() int {
	n := 1
	for _, r := range s.rings {
		n += len(r.corners)
	}
	return n
}

// Contains reports whether a point is within the shape or on its outline.
func (s Shape) Contains(lat, lon float64) bool {
	p := Point{lat, lon}
	if s.rings == nil {
		return DistanceKm(s.centre, p) <= s.radiusKm
	}
	if !p.Valid() || !s.rings[0].contains(p) {
		return false
	}
	for _, hole := range s.rings[1:] {
		if hole.contains(p) {
			return false
		}
	}
	return true
}

// A Box is a range of latitudes and one of longitudes, ends included.
type Box struct{ South, North, West, East float64 }

// Boxes returns a box that holds the whole shape, or two if it reaches the date
// line. Their longitudes are from -180 to 180, so look points up by [WrapLon].
func (s Shape) Boxes() []Box {
	const rounding = 1e-6
	b := s.bound()
	b = Box{b.South - rounding, b.North + rounding, b.West - rounding, b.East + rounding}
	if b.East-b.West >= 360 {
		return []Box{{b.South, b.North, -180, 180}}
	}
	west, east := WrapLon(b.West), WrapLon(b.East)
	if west <= east {
		return []Box{{b.South, b.North, west, east}}
	}
	return []Box{{b.South, b.North, west, 180}, {b.South, b.North, -180, east}}
}

// bound returns a box whose longitudes may go beyond ±180.
func (s Shape) bound() Box {
	if s.rings != nil {
		return s.rings[0].bound
	}
	angle := s.radiusKm / earthRadiusKm
	b := Box{s.centre.Lat - angle/radians, s.centre.Lat + angle/radians, -180, 180}
	if b.South > -90 && b.North < 90 { // it holds neither pole
		reach := math.Asin(min(1, math.Sin(angle)/math.Cos(s.centre.Lat*radians))) / radians
		b.West, b.East = s.centre.Lon-reach, s.centre.Lon+reach
	}
	return b
}

// A ring is a closed line on a flat map. Where it crosses the date line, its
// longitudes carry on past ±180 and do not jump.
type ring struct {
	corners orb.Ring
	bound   Box
}

func newRing(points []Point) (ring, bool) {
	if len(points) > 1 && points[0] == points[len(points)-1] {
		points = points[:len(points)-1]
	}
	if len(points) < 3 {
		return ring{}, false
	}
	latitudes := 0.0
	for _, p := range points {
		if !p.Valid() {
			return ring{}, false
		}
		latitudes += p.Lat
	}
	corners, turns := flatten(points, false)
	if b := corners.Bound(); turns != 0 || b.Left() == b.Right() {
		// A band round the earth is drawn with edges from -180 to 180.
		if band, bandTurns := flatten(points, true); bandTurns == 0 {
			corners, turns = band, 0
		}
	}
	if turns != 0 { // it goes round a pole, which we take to be the nearer one
		pole := math.Copysign(90, latitudes)
		corners = append(corners, orb.Point{corners[len(corners)-1].Lon(), pole}, orb.Point{corners[0].Lon(), pole}, corners[0])
	}
	b := corners.Bound()
	return ring{corners, Box{b.Bottom(), b.Top(), b.Left(), b.Right()}}, b.Right()-b.Left() <= 720
}

// flatten closes a ring and moves its corners by whole turns, so that each edge
// goes the shorter way. With fullEdges, an edge of exactly 360° keeps its length.
// It also returns by how many turns the last corner has moved.
func flatten(points []Point, fullEdges bool) (corners orb.Ring, turns float64) {
	corners = make(orb.Ring, 0, len(points)+1)
	previous := points[0]
	for i := range len(points) + 1 {
		p := points[i%len(points)]
		step := p.Lon - previous.Lon
		if math.Abs(step) > 180 && (!fullEdges || math.Abs(step) != 360) {
			turns -= math.Round(step / 360)
		}
		corners = append(corners, orb.Point{p.Lon + 360*turns, p.Lat})
		previous = p
	}
	return corners, turns
}

// contains tries the point at each whole turn that puts it within the ring's bound.
func (r ring) contains(p Point) bool {
	if p.Lat < r.bound.South || p.Lat > r.bound.North {
		return false
	}
	for turns := math.Floor((r.bound.West - p.Lon) / 360); p.Lon+360*turns <= r.bound.East; turns++ {
		lon := p.Lon + 360*turns
		if lon >= r.bound.West && planar.RingContains(r.corners, orb.Point{lon, p.Lat}) {
			return true
		}
	}
	return false
}
