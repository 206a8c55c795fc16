package sqit

import (
	"math/bits"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// pathGroups are a document's paths, grouped by the low bits of their tags, so that a
// step to a name looks at few others. Each group is in depth-first order.
type pathGroups struct {
	paths  []codec.PathID // empty until they are grouped
	places []int32        // of each of those in that order
	starts []int32        // by group, and then the end of the last
	mixed  []bool         // by group: its paths differ in kind or name
}

func (g *pathGroups) groupOf(l label) int { return int(l) & (len(g.mixed) - 1) }

func (d *documentContext) groupPaths() {
	d.orderPaths()
	g, count := &d.groups, 1<<min(bits.Len(uint(len(d.paths))), tagBits)
	g.paths, g.places = resize(g.paths, len(d.paths)), resize(g.places, len(d.paths))
	g.starts, g.mixed = resize(g.starts, count+1), resize(g.mixed, count)
	clear(g.starts)
	clear(g.mixed)
	for _, l := range d.orderedLabels {
		g.starts[g.groupOf(l)]++
	}
	for i := range count { // for now, where each group ends
		g.starts[i+1] += g.starts[i]
	}
	for place, l := range slices.Backward(d.orderedLabels) {
		group := g.groupOf(l)
		g.starts[group]--
		g.paths[g.starts[group]], g.places[g.starts[group]] = d.order[place], int32(place)
	}
	for group := range count {
		for i := g.starts[group] + 1; i < g.starts[group+1] && !g.mixed[group]; i++ {
			a, b := &d.paths[g.paths[i-1]], &d.paths[g.paths[i]]
			g.mixed[group] = a.Kind != b.Kind || a.Local != b.Local || a.Space != b.Space
		}
	}
}

// named returns some paths below a path, among which are all that pass a test. If alike is
// set, all of them pass or none. It reports false if a scan of so many labels is quicker.
func (d *documentContext) named(from codec.PathID, t *sxp.Test, scan int) (paths []codec.PathID, alike, ok bool) {
	// Grouping costs about as much as this many scans of all the labels.
	const shortScan, scansBeforeGrouping = 24, 12
	if scan <= shortScan || t.Local == "" {
		return nil, false, false
	}
	g := &d.groups
	if len(g.paths) == 0 {
		d.scanned += scan
		if d.scanned < scansBeforeGrouping*len(d.paths) {
			return nil, false, false
		}
		d.groupPaths()
	}
	group := g.groupOf(label(tagOfTest(t)))
	start, end := int(g.starts[group]), int(g.starts[group+1])
	if from != 0 {
		before, _ := slices.BinarySearch(g.places[start:end], d.enter[from]+1)
		within, _ := slices.BinarySearch(g.places[start+before:end], d.exit[from])
		start, end = start+before, start+before+within
	}
	return g.paths[start:end], !g.mixed[group], end-start < scan
}
