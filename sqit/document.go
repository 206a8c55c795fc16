package sqit

import "github.com/twigcast/twigcast/codec"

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

	// A label for each path, by ID and in the order above. Scanning these is
	// several times quicker than comparing names.
	labels, orderedLabels []label

	groups  pathGroups
	scanned int // labels that were scanned for want of the groups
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
	d.orderPaths()
	d.listWhole()
	d.groupPaths()
}

// close lets the document go, and keeps the tables' memory for the next.
func (d *documentContext) close() {
	d.doc, d.paths, d.whole, d.scanned = nil, nil, nil, 0
	d.order, d.labels, d.groups.paths = d.order[:0], d.labels[:0], d.groups.paths[:0]
	d.text = documentText{text: d.text.text[:0], starts: d.text.starts}
	d.columns.reset()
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
	if d.whole == nil {
		return d.allUnlisted(path)
	}
	return d.whole[path : path+1 : path+1]
}

func (d *documentContext) allUnlisted(path codec.PathID) runs {
	if count := d.paths[path].Count; count < shortRuns {
		return oneRun(codec.Run{To: uint32(count)})
	}
	d.listWhole()
	return d.all(path)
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
		d.order, d.orderedLabels = resize(d.order, len(d.paths))[:0], resize(d.orderedLabels, len(d.paths))
		d.labelPaths()
		d.number(0)
	}
}

func (d *documentContext) number(path codec.PathID) {
	d.enter[path] = int32(len(d.order))
	d.orderedLabels[len(d.order)] = d.labels[path]
	d.order = append(d.order, path)
	for _, child := range d.paths[path].Children {
		d.number(child)
	}
	d.exit[path] = int32(len(d.order))
}

// A label is a path's kind, above its last tag.
type label uint16

func labelOf(kind codec.Kind, t tag) label { return label(kind)<<tagBits | label(t) }

func (d *documentContext) labelPaths() {
	for id := len(d.labels); id < len(d.paths); id++ {
		p := &d.paths[id]
		d.labels = append(d.labels, labelOf(p.Kind, tagOf(p.Kind, p.Local)))
	}
}
