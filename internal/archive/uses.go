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

// reach is all that an expression may look at in the documents that it gets from
// one place. It errs on the side of more.
type reach struct {
	uses []use
	// escapes says that it may look anywhere, since it moves up or sideways.
	escapes bool
	// needsRoot says that it can tell a document's root from an element.
	needsRoot bool
}

// use is a look at the nodes of a path and, if deep, at all that is inside them.
type use struct {
	path []xpath.Test
	deep bool
}

// place is where the nodes of a value may lie.
type place struct {
	reach *reach
	path  []xpath.Test
	// inside stands for any node within those of path; all that is then in use.
	inside    bool
	maybeRoot bool
}

// Past these sizes an expression is taken to look everywhere.
const (
	maxPlaces = 64
	maxUses   = 4096
	maxDepth  = 64
)

// tracer follows nodes through an expression.
type tracer struct {
	vars    map[*xquery.Var][]place
	sources map[*xquery.Expr]*reach // by call of collection()
}

func newTracer() *tracer {
	return &tracer{map[*xquery.Var][]place{}, map[*xquery.Expr]*reach{}}
}

// reachOf returns what a condition looks at.
func reachOf(c catalog.Condition) *reach {
	t, r := newTracer(), &reach{}
	at := []place{{reach: r, path: c.At, maybeRoot: len(c.At) == 0}}
	t.vars[c.Var] = at
	t.trace(c.Expr, at)
	return r
}

func (p place) use(deep bool) {
	if r := p.reach; len(r.uses) == maxUses || len(p.path) > maxDepth {
		r.escapes = true
	} else if !p.inside {
		r.uses = append(r.uses, use{p.path, deep})
	}
}

// read notes that the nodes' values are taken.
func read(places []place) {
	for _, p := range places {
		p.use(true)
	}
}

// copied notes that the nodes are written out.
func copied(places []place) {
	read(places)
	readNames(places)
}

func readNames(places []place) {
	for _, p := range places {
		p.reach.needsRoot = p.reach.needsRoot || p.maybeRoot
	}
}

// readAround notes that anything in the nodes' documents may be looked at.
func readAround(places []place) {
	for _, p := range places {
		p.reach.escapes = true
	}
}

// trace returns where the nodes of e lie, given where its context item does.
func (t *tracer) trace(e *xquery.Expr, context []place) (places []place) {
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
		places = t.trace(e.Args[0], context)
		copied(places)
	case xquery.Apply, xquery.Declare: // nodes are not followed into or out of a declared function
		t.each(e.Args, context, readAround)
	case xquery.Call:
		return t.call(e, context)
	case xquery.Path, xquery.Map:
		places = context
		for _, step := range e.Args {
			places = t.trace(step, places)
		}
	case xquery.Step:
		places = step(e, context)
		t.each(e.Args, places, nil)
	case xquery.Filter:
		places = t.trace(e.Args[0], context)
		t.each(e.Args[1:], places, nil)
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
	return places
}

func (t *tracer) union(list []*xquery.Expr, context []place) (places []place) {
	for _, member := range list {
		if places = append(places, t.trace(member, context)...); len(places) > maxPlaces {
			readAround(places)
			places = nil
		}
	}
	return places
}

func (t *tracer) call(e *xquery.Expr, context []place) []place {
	if e.Calls("collection") {
		t.sources[e] = cmp.Or(t.sources[e], &reach{})
		return []place{{reach: t.sources[e], maybeRoot: true}}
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

func (t *tracer) each(list []*xquery.Expr, context []place, consume func([]place)) {
	for _, e := range list {
		if places := t.trace(e, context); consume != nil {
			consume(places)
		}
	}
}

func step(e *xquery.Expr, context []place) (places []place) {
	for _, p := range context {
		switch e.Axis {
		case xpath.Child, xpath.AttributeAxis:
			test := e.Test
			if e.Axis == xpath.AttributeAxis {
				test.Kind = xpath.Attribute
			}
			if p.maybeRoot = false; !p.inside && !p.reach.escapes {
				p.path = append(slices.Clip(p.path), test)
				p.use(false)
			}
		case xpath.Descendant, xpath.DescendantOrSelf:
			p.use(true)
			p.inside, p.maybeRoot = true, p.maybeRoot && e.Axis == xpath.DescendantOrSelf
		case xpath.Self:
		default:
			p.reach.escapes = true
		}
		p.reach.needsRoot = p.reach.needsRoot || p.maybeRoot && e.Test.Kind != xpath.AnyNode
		places = append(places, p)
	}
	return places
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

func (r *reach) touches(l *catalog.Layer) bool {
	return r.escapes || slices.ContainsFunc(r.uses, func(u use) bool { return u.touches(l) })
}

// within reports whether the parts of one layer hold all that is looked at.
func (r *reach) within(col *catalog.Collection, l *catalog.Layer) bool {
	if r.escapes || r.needsRoot {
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
