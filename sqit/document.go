package sqit

import (
	"github.com/twigcast/twigcast/codec"
)

// A documentContext is a document and the tables that evaluation works out for it.
// Each is made on first use, unless several goroutines are to share them.
type documentContext struct {
	doc      *codec.Document
	paths    []codec.Path
	literals *literals // of the index, if there is one
	// small is set for a document that one goroutine evaluates, and whose values
	// are quicker to read one by one than to open as columns.
	small bool

	whole   []codec.Run // by path: all its nodes
	columns columns
	text    documentText

	// The paths depth first: those below a path follow it, up to its exit.
	order       []codec.PathID
	enter, exit []int32

	// The paths by local name, each group in the order above.
	groups  map[string]int32
	starts  []int32 // by group: where it starts in grouped
	grouped []codec.PathID
	scanned int // paths that were compared with a name, for want of the groups
}

// keptValues is how many times the document's size its opened columns may take.
const keptValues = 3

// newDocumentContext returns a context for one goroutine.
func newDocumentContext(doc *codec.Document) *documentContext {
	d := new(documentContext)
	d.open(doc)
	return d
}

// outlineOf is a context without nodes, in which steps go from paths to paths.
func outlineOf(paths []codec.Path) *documentContext {
	d := &documentContext{paths: paths}
	d.orderPaths()
	return d
}

func (d *documentContext) open(doc *codec.Document) {
	d.doc, d.paths = doc, doc.Paths()
	d.columns.room = keptValues * doc.Size()
	d.columns.byPath = resize(d.columns.byPath, len(d.paths))
}

// share makes the tables that would otherwise be made on first use.
func (d *documentContext) share() {
	d.groupPaths()
	d.listWhole()
}

// close lets the document go, and keeps the tables' memory for the next.
func (d *documentContext) close() {
	d.doc, d.paths, d.whole, d.scanned = nil, nil, nil, 0
	d.order, d.starts = d.order[:0], d.starts[:0]
	d.text = documentText{text: d.text.text[:0], starts: d.text.starts}
	d.columns.reset()
	clear(d.groups)
}

// resize returns a slice of some length, in the old one's memory if that suffices.
func resize[T any](old []T, length int) []T {
	if length <= cap(old) {
		return old[:length]
	}
	return make([]T, length, length+length/4)
}

// all returns all the nodes of a path.
func (d *documentContext) all(path codec.PathID) runs {
	if count := d.paths[path].Count; count < shortRuns {
		return oneRun(codec.Run{To: uint32(count)})
	}
	d.listWhole()
	return d.whole[path : path+1 : path+1]
}

func (d *documentContext) isAll(rs runs, path codec.PathID) bool {
	return len(rs) == 1 && rs[0].From == 0 && int(rs[0].To) == d.paths[path].Count
}

func (d *documentContext) listWhole() {
	if d.whole != nil {
		return
	}
	d.whole = make([]codec.Run, len(d.paths)) // results point into it, so it is never reused
	for id := range d.paths {
		d.whole[id].To = uint32(d.paths[id].Count)
	}
}

// rootSet is the set of the root node.
var rootSet = codec.Selection{{Path: 0, Runs: runs{{From: 0, To: 1}}}}

// below returns the paths below a path, depth first.
func (d *documentContext) below(path codec.PathID) []codec.PathID {
	d.orderPaths()
	return d.order[d.enter[path]+1 : d.exit[path]]
}

func (d *documentContext) orderPaths() {
	if len(d.order) == 0 {
		d.enter, d.exit = resize(d.enter, len(d.paths)), resize(d.exit, len(d.paths))
		d.order = resize(d.order, len(d.paths))[:0]
		d.number(0)
	}
}

func (d *documentContext) number(path codec.PathID) {
	d.enter[path] = int32(len(d.order))
	d.order = append(d.order, path)
	for _, child := range d.paths[path].Children {
		d.number(child)
	}
	d.exit[path] = int32(len(d.order))
}

// groupPaths sorts the paths by name, with a counting sort that keeps their order.
func (d *documentContext) groupPaths() {
	if len(d.starts) > 0 {
		return
	}
	d.orderPaths()
	if d.groups == nil {
		d.groups = map[string]int32{}
	}
	d.grouped = resize(d.grouped, 2*len(d.paths))
	groupOf := d.grouped[len(d.paths):] // by path; the second half is scratch
	d.starts = append(d.starts, 0)      // group 0 has the paths without a name
	for id := range d.paths {
		group, known := int32(0), true
		if local := d.paths[id].Local; local != "" {
			group, known = d.groups[local]
		}
		if !known {
			group = int32(len(d.starts))
			d.groups[d.paths[id].Local], d.starts = group, append(d.starts, 0)
		}
		groupOf[id] = codec.PathID(group)
		d.starts[group]++
	}
	d.starts = append(d.starts, 0)
	for group := 1; group < len(d.starts); group++ {
		d.starts[group] += d.starts[group-1]
	}
	for i := len(d.order) - 1; i >= 0; i-- {
		start := &d.starts[groupOf[d.order[i]]]
		*start--
		d.grouped[*start] = d.order[i]
	}
}

// narrowByName returns a list that has all of some paths below from that bear a
// local name. It is either those paths, or all below from with that name.
func (d *documentContext) narrowByName(paths []codec.PathID, from codec.PathID, local string) []codec.PathID {
	// Grouping costs about as much as this many comparisons of each path.
	const scansBeforeGrouping = 8
	if len(d.starts) == 0 {
		d.scanned += len(paths)
		if d.scanned < scansBeforeGrouping*len(d.paths) {
			return paths
		}
		d.groupPaths()
	}
	group, ok := d.groups[local]
	if !ok {
		return nil
	}
	named := d.grouped[d.starts[group]:d.starts[group+1]]
	named = named[d.countBefore(named, d.enter[from]+1):]
	named = named[:d.countBefore(named, d.exit[from])]
	if len(named) < len(paths) {
		return named
	}
	return paths
}

// countBefore returns how many of some ordered paths come before a place in the order.
func (d *documentContext) countBefore(paths []codec.PathID, place int32) int {
	low, high := 0, len(paths)
	for low < high {
		if middle := (low + high) / 2; d.enter[paths[middle]] < place {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}
