package xquery

import (
	"bytes"
	"slices"

	"github.com/twigcast/twigcast/codec"
)

type focus struct {
	item           Item
	position, size int // zero without a context item
}

func (f *focus) context() Item {
	if f.size == 0 {
		fail(`there is no context item here: start the path at collection("name") or a variable`)
	}
	return f.item
}

func (f *focus) contextNode() Item {
	if f.context().typ != node {
		failAt(f.item, "a step needs a node, but this is %s", f.item.typ)
	}
	return f.item
}

func (ev *Evaluator) push(items ...Item) {
	ev.spend(int64(len(items)))
	ev.stack = append(ev.stack, items...)
}

// drop takes the items from mark to end-1 out of the stack.
func (ev *Evaluator) drop(mark, end int) {
	if mark < end {
		ev.stack = append(ev.stack[:mark], ev.stack[end:]...)
	}
}

// replace puts a result in place of all that is above mark.
func (ev *Evaluator) replace(mark int, items ...Item) {
	ev.stack = ev.stack[:mark]
	ev.push(items...)
}

// value evaluates e. Its value, which callers must not change, may be left on the stack.
func (ev *Evaluator) value(e *Expr, f *focus) []Item {
	switch e.Kind {
	case Constant:
		return e.Items
	case Variable:
		return ev.vars[e.Var.slot].items
	case cached:
		return ev.cached(e, f).items
	}
	mark := len(ev.stack)
	ev.eval(e, f)
	return ev.stack[mark:]
}

// eval pushes the value of e.
func (ev *Evaluator) eval(e *Expr, f *focus) {
	ev.spend(1)
	mark := len(ev.stack)
	switch e.Kind {
	case Constant, Variable, cached:
		ev.push(ev.value(e, f)...)
	case Context:
		ev.push(f.context())
	case Root:
		if f.contextNode().tree.xml != nil {
			fail(`a constructed element has no document for "/" to start at`)
		}
		ev.push(f.item.tree.Node(0))
	case Sequence:
		for _, member := range e.Args {
			ev.eval(member, f)
		}
	case Path:
		ev.path(e, f, nil)
	case Map:
		ev.simpleMap(e, f)
	case Step:
		ev.step(e, f.contextNode())
	case Filter:
		ev.eval(e.Args[0], f)
		ev.filter(mark, e.Args[1:])
	case lookup:
		ev.replace(mark, ev.candidates(e, f, func() []Item { return ev.value(e.Args[2], f) })...)
	case FLWOR:
		ev.flwor(e, f, nil)
	case If:
		ev.eval(ev.branch(e, f), f)
	case Range:
		ev.integers(e, f, nil)
	case Element:
		ev.push(ev.construct(e, f))
	case Attribute, Leaf:
		ev.constructLeaf(e, f)
	case Call:
		ev.call(e, f)
	case Apply:
		ev.apply(e, f)
	case Convert:
		ev.convert(e, f)
	case Combine:
		ev.combine(e, f)
	case Negate:
		ev.negation(e, f)
	case Arithmetic, ValueCompare, NodeOrder:
		ev.binary(e, f)
	default:
		ev.push(Boolean(ev.truth(e, f)))
	}
}

// A consumer takes a value piece by piece, until it returns false. It may push
// items, and those stay on the stack. A nil consumer leaves the pieces there.
type consumer func([]Item) bool

// each hands the value of e to take in pieces, so that a large value is never
// whole in memory, and each document is used while it is at hand. It returns false
// if take did.
func (ev *Evaluator) each(e *Expr, f *focus, take consumer) bool {
	if take == nil {
		ev.eval(e, f)
		return true
	}
	switch e.Kind {
	case Path:
		return ev.path(e, f, take)
	case FLWOR:
		return ev.flwor(e, f, take)
	case Range:
		return ev.integers(e, f, take)
	case If:
		return ev.each(ev.branch(e, f), f, take)
	case Sequence:
		return !slices.ContainsFunc(e.Args, func(member *Expr) bool { return !ev.each(member, f, take) })
	case Constant, Variable, cached:
		return take(ev.value(e, f))
	}
	mark := len(ev.stack)
	ev.eval(e, f)
	return ev.handOver(mark, take)
}

// handOver gives the items above mark to take, and then drops them.
func (ev *Evaluator) handOver(mark int, take consumer) bool {
	end := len(ev.stack)
	if take == nil || end == mark {
		return true
	}
	more := take(ev.stack[mark:end])
	ev.drop(mark, end)
	return more
}

// eachValue is each for the atomic values of e, one by one.
func (ev *Evaluator) eachValue(e *Expr, f *focus, take func(Item)) {
	ev.each(e, f, func(items []Item) bool {
		willVisit(items)
		for _, it := range items {
			ev.spend(1)
			take(ev.atomize(it))
		}
		return true
	})
}

func (ev *Evaluator) branch(e *Expr, f *focus) *Expr {
	if ev.truth(e.Args[0], f) {
		return e.Args[1]
	}
	return e.Args[2]
}

// truth returns the effective boolean value of e.
func (ev *Evaluator) truth(e *Expr, f *focus) (holds bool) {
	ev.spend(1)
	mark := len(ev.stack)
	switch e.Kind {
	case Or, And:
		decisive := e.Kind == Or
		holds = slices.ContainsFunc(e.Args, func(arg *Expr) bool { return ev.truth(arg, f) == decisive }) == decisive
	case Some, Every:
		decisive := e.Kind == Some
		decided := !ev.loop(e, f, func() bool { return ev.truth(e.Args[1], f) != decisive })
		holds = decided == decisive
	case Compare:
		holds = ev.compare(e, f)
	case InstanceOf:
		holds = ev.instanceOf(ev.value(e.Args[0], f), e.typ)
	case Castable:
		holds = ev.castable(ev.value(e.Args[0], f), e.typ)
	default:
		holds = effective(ev.value(e, f))
	}
	ev.stack = ev.stack[:mark]
	return holds
}

func effective(items []Item) bool {
	switch {
	case len(items) == 0:
		return false
	case items[0].typ == node:
		return true
	case len(items) > 1:
		failAt(items[0], "a sequence of %d values is neither true nor false", len(items))
	case items[0].typ > double:
		failAt(items[0], "%s is neither true nor false", items[0].typ)
	}
	return len(items[0].text) > 0 || items[0].number < 0 || items[0].number > 0
}

func (ev *Evaluator) atomize(it Item) Item {
	if it.typ != node {
		return it
	}
	value, work := ev.walker(it.tree).StringValue(it.node)
	ev.spend(work)
	if work > int64(len(value)/2) { // the work shows that several texts were copied together
		ev.allocate(len(value))
	}
	typ := untyped
	if kind := ev.pathOf(it).Kind; kind == codec.Comment || kind == codec.Instruction {
		typ = text
	}
	return Item{typ: typ, text: value, tree: it.tree, node: it.node}
}

// keep is atomize for a value that may stay in use. A value is a slice of its
// document's memory, and would keep all of that from being freed.
func (ev *Evaluator) keep(it Item) Item {
	if it = ev.atomize(it); it.tree != nil && it.tree.source != nil && len(it.text) > 0 {
		ev.allocate(len(it.text))
		it.text = bytes.Clone(it.text)
	}
	return it
}

// optional evaluates what may have one item at most, and may leave it on the stack.
func (ev *Evaluator) optional(e *Expr, f *focus, user string) (it Item, present bool) {
	items := ev.value(e, f)
	if len(items) > 1 {
		failAt(items[0], "%s takes one item at most, but got %d", user, len(items))
	} else if len(items) == 0 {
		return Item{typ: text}, false
	}
	return items[0], true
}

// maxDepth bounds the expressions under evaluation inside one another, and so Go's stack.
const maxDepth = 50_000

// apply calls a function that the query declares.
func (ev *Evaluator) apply(e *Expr, f *focus) {
	mark, number := len(ev.stack), e.function.number
	function := &ev.program.functions[number]
	args := make([][]Item, len(e.Args))
	for i, arg := range e.Args {
		args[i] = ev.value(arg, f)
	}
	for _, v := range function.globals {
		if ev.vars[v.slot].version == 0 {
			fail("%s() is called before $%s, which it uses, has a value", e.Name, v.Name)
		}
	}
	if ev.depth += function.height; ev.depth > maxDepth {
		abort("calls of %s() are nested too deep", e.Name)
	}
	if locals := ev.vars[e.function.firstSlot:e.function.endSlot]; ev.active[number] {
		ev.spend(int64(len(locals)))
		saved, size := slices.Clone(locals), ev.hold(len(locals)*itemBytes)
		defer func() {
			copy(locals, saved)
			ev.release(size)
		}()
	} else {
		ev.active[number] = true
		defer func() { ev.active[number] = false }()
	}
	for i, items := range args {
		ev.bind(function.declaration.Args[i].Var, items)
	}
	end := len(ev.stack)
	ev.eval(function.declaration.Last(), &focus{})
	ev.drop(mark, end)
	ev.depth -= function.height
}
