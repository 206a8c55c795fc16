package archive

import (
	"cmp"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A footprint is the paths that an expression may look at, in the documents that it
// gets from one call of collection(). For collection("c")/a[b = 1]/c that is /a, and
// all that is inside /a/b and /a/c. The planner fetches only the fragments that it
// touches, so it may list too much but never too little.
type footprint struct {
	uses []use
	// unbounded says that it may look anywhere, since it moves up or sideways.
	unbounded bool
	// needsRoot says that it can tell a document's root node from an element. A site
	// cannot evaluate that, since in a batch the element d stands for the root.
	needsRoot bool
}

// use is a look at the nodes of a path and, if deep, at all that is inside them.
type use struct {
	path []xpath.Test
	deep bool
}

// location is where the nodes of a value may lie.
type location struct {
	footprint *footprint
	path      []xpath.Test
	// inside stands for any node within those of path; all that is then in use.
	inside    bool
	maybeRoot bool
}

// Past these sizes an expression is taken to look everywhere.
const (
	maxLocations = 64
	maxUses      = 4096
	maxDepth     = 64
)

// tracer follows nodes through an expression.
type tracer struct {
	vars    map[*xquery.Var][]location
	sources map[*xquery.Expr]*footprint // by call of collection()
}

func newTracer() *tracer {
	return &tracer{map[*xquery.Var][]location{}, map[*xquery.Expr]*footprint{}}
}

// footprintOf returns what a condition looks at.
func footprintOf(c catalog.Condition) *footprint {
	t, r := newTracer(), &footprint{}
	at := []location{{footprint: r, path: c.At, maybeRoot: len(c.At) == 0}}
	t.vars[c.Var] = at
	t.trace(c.Expr, at)
	return r
}

func (p location) use(deep bool) {
	if r := p.footprint; len(r.uses) == maxUses || len(p.path) > maxDepth {
		r.unbounded = true
	} else if !p.inside {
		r.uses = append(r.uses, use{p.path, deep})
	}
}

// read notes that the nodes' values are taken.
func read(locations []location) {
	for _, p := range locations {
		p.use(true)
	}
}

// copied notes that the nodes are written out.
func copied(locations []location) {
	read(locations)
	readNames(locations)
}

func readNames(locations []location) {
	for _, p := range locations {
		p.footprint.needsRoot = p.footprint.needsRoot || p.maybeRoot
	}
}

// readAround notes that anything in the nodes' documents may be looked at.
func readAround(locations []location) {
	for _, p := range locations {
		p.footprint.unbounded = true
	}
}

// trace returns where the nodes of e lie, given where its context item does.
func (t *tracer) trace(e *xquery.Expr, context []location) (locations []location) {
	switch e.Kind {
	case xquery.Variable:
		return t.vars[e.Var]
	case xquery.Context:
		return context
	case xquery.Root:
		readAround(context)
	case xquery.Sequence, xquery.Combine:
		return t.union(e.Args, context)
	case xquery.If:
		t.trace(e.Args[0], context)
		return t.union(e.Args[1:], context)
	case xquery.Convert:
		locations = t.trace(e.Args[0], context)
		copied(locations)
	case xquery.Apply, xquery.Declare: // nodes are not followed into or out of a declared function
		t.each(e.Args, context, readAround)
	case xquery.Call:
		return t.call(e, context)
	case xquery.Path, xquery.Map:
		locations = context
		for _, step := range e.Args {
			locations = t.trace(step, locations)
		}
	case xquery.Step:
		locations = step(e, context)
		t.each(e.Args, locations, nil)
	case xquery.Filter:
		locations = t.trace(e.Args[0], context)
		t.each(e.Args[1:], locations, nil)
	case xquery.For, xquery.Let, xquery.Grouped, xquery.Some, xquery.Every:
		t.vars[e.Var] = t.trace(e.Args[0], context)
		t.each(e.Args[1:], context, nil)
	case xquery.FLWOR:
		t.each(e.Args[:len(e.Args)-1], context, nil)
		return t.trace(e.Last(), context)
	case xquery.Element, xquery.InstanceOf:
		t.each(e.Args, context, copied)
	case xquery.Or, xquery.And, xquery.Where, xquery.NodeOrder:
		t.each(e.Args, context, nil)
	default:
		t.each(e.Args, context, read)
	}
	return locations
}

func (t *tracer) union(list []*xquery.Expr, context []location) (locations []location) {
	for _, member := range list {
		if locations = append(locations, t.trace(member, context)...); len(locations) > maxLocations {
			readAround(locations)
			locations = nil
		}
	}
	return locations
}

func (t *tracer) call(e *xquery.Expr, context []location) []location {
	if e.Calls("collection") {
		t.sources[e] = cmp.Or(t.sources[e], &footprint{})
		return []location{{footprint: t.sources[e], maybeRoot: true}}
	}
	var passed []*xquery.Expr
	for i, arg := range e.Args {
		switch e.Use(i) {
		case xquery.PassesItems:
			passed = append(passed, arg)
		case xquery.CountsItems:
			t.trace(arg, context)
		case xquery.ReadsValues:
			read(t.trace(arg, context))
		case xquery.ReadsNames:
			readNames(t.trace(arg, context))
		case xquery.ReadsTrees:
			copied(t.trace(arg, context))
		default:
			readAround(t.trace(arg, context))
		}
	}
	return t.union(passed, context)
}

func (t *tracer) each(list []*xquery.Expr, context []location, consume func([]location)) {
	for _, e := range list {
		if locations := t.trace(e, context); consume != nil {
			consume(locations)
		}
	}
}

func step(e *xquery.Expr, context []location) (locations []location) {
	for _, p := range context {
		switch e.Axis {
		case xpath.Child, xpath.AttributeAxis:
			test := e.Test
			if e.Axis == xpath.AttributeAxis {
				test.Kind = xpath.Attribute
			}
			if p.maybeRoot = false; !p.inside && !p.footprint.unbounded {
				p.path = append(slices.Clip(p.path), test)
				p.use(false)
			}
		case xpath.Descendant, xpath.DescendantOrSelf:
			p.use(true)
			p.inside, p.maybeRoot = true, p.maybeRoot && e.Axis == xpath.DescendantOrSelf
		case xpath.Self:
		default:
			p.footprint.unbounded = true
		}
		p.footprint.needsRoot = p.footprint.needsRoot || p.maybeRoot && e.Test.Kind != xpath.AnyNode
		locations = append(locations, p)
	}
	return locations
}

// touches reports whether a use may see an element that a layer has cut out, or
// the instruction that stands for it.
func (u use) touches(l *catalog.Layer) bool {
	for i, cut := range l.Steps {
		if i == len(u.path) {
			return u.deep
		}
		if test := &u.path[i]; test.Kind != xpath.Instruction && !eval.Accepts(test, &codec.Path{Kind: codec.Element, Space: cut.Space, Local: cut.Local}) {
			return false
		}
	}
	return true
}

func (r *footprint) touches(l *catalog.Layer) bool {
	return r.unbounded || slices.ContainsFunc(r.uses, func(u use) bool { return u.touches(l) })
}

// within reports whether the parts of one layer hold all that is looked at.
func (r *footprint) within(col *catalog.Collection, l *catalog.Layer) bool {
	if r.unbounded || r.needsRoot {
		return false
	}
	for _, u := range r.uses {
		if !catalog.HasPrefix(u.path, l.Steps) && !u.onAncestors(l) {
			return false
		}
	}
	return !slices.ContainsFunc(col.Layers, func(below *catalog.Layer) bool {
		return below != l && catalog.HasPrefix(below.Steps, l.Steps) && r.touches(below)
	})
}

// onAncestors reports whether a use needs only the tags around a layer's parts.
func (u use) onAncestors(l *catalog.Layer) bool {
	if n := len(u.path) - 1; n >= 0 && u.path[n].Kind == xpath.Attribute {
		return catalog.HasPrefix(l.Steps, u.path[:n])
	}
	return !u.deep && catalog.HasPrefix(l.Steps, u.path)
}
