// Package pointset finds, among very many points on the earth, those within a box.
// It is a quadtree, so points come and go one at a time.
package pointset

import (
	"slices"

	"github.com/twigcast/twigcast/internal/base/geo"
)

const (
	leafSize = 16
	maxDepth = 60 // beyond the precision of a coordinate
)

// A Set holds points. The zero value is empty.
type Set struct{ root cell }

// A cell is a part of the map, with its points or else its four quarters.
type cell struct {
	size     int // distinct points
	points   []entry
	quarters *[4]cell
}

type entry struct {
	geo.Point
	uses int
}

var earth = geo.Box{South: -90, North: 90, West: -180, East: 180}

// quarter returns the ith quarter of a box: north if bit 0 is set, and east if bit 1 is.
func quarter(b geo.Box, i int) geo.Box {
	lat, lon := (b.South+b.North)/2, (b.West+b.East)/2
	if i&1 == 0 {
		b.North = lat
	} else {
		b.South = lat
	}
	if i&2 == 0 {
		b.East = lon
	} else {
		b.West = lon
	}
	return b
}

func quarterOf(b geo.Box, p geo.Point) (i int) {
	if p.Lat >= (b.South+b.North)/2 {
		i |= 1
	}
	if geo.WrapLon(p.Lon) >= (b.West+b.East)/2 {
		i |= 2
	}
	return i
}

// Len returns the number of distinct points.
func (s *Set) Len() int { return s.root.size }

// Add adds a point. One that was added twice must be removed twice. An invalid
// point lies in no box, and is ignored.
func (s *Set) Add(p geo.Point) {
	if p.Valid() {
		s.root.change(earth, 0, entry{p, +1})
	}
}

// Remove takes out a point that was added.
func (s *Set) Remove(p geo.Point) {
	if p.Valid() {
		s.root.change(earth, 0, entry{p, -1})
	}
}

// change adds to a point's uses.
func (c *cell) change(area geo.Box, depth int, e entry) {
	if c.quarters != nil {
		i := quarterOf(area, e.Point)
		c.size -= c.quarters[i].size
		c.quarters[i].change(quarter(area, i), depth+1, e)
		c.size += c.quarters[i].size
		if c.size <= leafSize/2 {
			*c = cell{size: c.size, points: c.appendAll(nil)}
		}
		return
	}
	i := slices.IndexFunc(c.points, func(old entry) bool { return old.Point == e.Point })
	switch {
	case i < 0:
		c.points = append(c.points, e)
	case c.points[i].uses+e.uses == 0:
		c.points = slices.Delete(c.points, i, i+1)
	default:
		c.points[i].uses += e.uses
	}
	c.size = len(c.points)
	if c.size > leafSize && depth < maxDepth {
		c.quarters = new([4]cell)
		for _, e := range c.points {
			i := quarterOf(area, e.Point)
			c.quarters[i].change(quarter(area, i), depth+1, e)
		}
		c.points = nil
	}
}

func (c *cell) appendAll(all []entry) []entry {
	for i := 0; c.quarters != nil && i < len(c.quarters); i++ {
		all = c.quarters[i].appendAll(all)
	}
	return append(all, c.points...)
}

// AppendWithin appends the points in a box, whose longitudes are from -180 to 180.
func (s *Set) AppendWithin(points []geo.Point, box geo.Box) []geo.Point {
	return s.root.appendWithin(points, earth, box)
}

func (c *cell) appendWithin(points []geo.Point, area, box geo.Box) []geo.Point {
	if c.size == 0 || area.South > box.North || area.North < box.South || area.West > box.East || area.East < box.West {
		return points
	}
	for i := 0; c.quarters != nil && i < len(c.quarters); i++ {
		points = c.quarters[i].appendWithin(points, quarter(area, i), box)
	}
	for _, e := range c.points {
		if lon := geo.WrapLon(e.Lon); e.Lat >= box.South && e.Lat <= box.North && lon >= box.West && lon <= box.East {
			points = append(points, e.Point)
		}
	}
	return points
}
