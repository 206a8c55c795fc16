package xquery

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Work is counted as the XPath engine counts it. The budget and the room, which
// bounds the bytes held, both grow with the documents given.
const (
	baseBudget    = 1 << 28
	budgetPerByte = 256
	baseRoom      = 64 << 20
	roomPerByte   = 32
	bytesRead     = 8
	itemBytes     = 48
	checkEvery    = 1 << 20 // steps between looks at the context
)

// Evaluator evaluates queries, from one goroutine. Its calls share one budget.
type Evaluator struct {
	// Collections holds the document nodes that collection() returns.
	Collections map[string][]Item

	ctx              context.Context
	trees            int
	stored           []*codec.Document
	spent, nextCheck int64
	budget, room     int64

	// stack holds the values under evaluation: eval pushes one, and its caller
	// pops it. A variable is a part of the stack below all that is in its scope.
	stack   []Item
	vars    [][]Item
	scratch map[*Expr][]byte          // by constructor, none of which can be inside itself
	sets    map[*Item]map[string]bool // external lists of strings, by their first item
}

type focus struct {
	item           Item
	position, size int // zero without a context item
}

// failure unwinds to Evaluate.
type failure struct{ err error }

func fail(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

// NewEvaluator returns an evaluator that stops when ctx ends.
func NewEvaluator(ctx context.Context) *Evaluator {
	return &Evaluator{Collections: map[string][]Item{}, ctx: ctx, scratch: map[*Expr][]byte{}, budget: baseBudget, room: baseRoom}
}

// Open makes a document's nodes usable. Documents are in the order of opening.
func (ev *Evaluator) Open(doc *codec.Document) *Tree {
	ev.allow(doc.Size())
	ev.stored = append(ev.stored, doc)
	ev.trees++
	return &Tree{rank: ev.trees, doc: doc}
}

func (ev *Evaluator) allow(bytes int) {
	ev.budget += budgetPerByte * int64(bytes)
	ev.room += roomPerByte * int64(bytes)
}

// Err reports damage in the values that were read, by queries or by Item.Append.
func (ev *Evaluator) Err() error {
	for _, doc := range ev.stored {
		if err := doc.Err(); err != nil {
			return err
		}
	}
	return nil
}

// Evaluate returns a query's value, given those of its external variables.
func (ev *Evaluator) Evaluate(q *Query, external ...[]Item) (items []Item, err error) {
	ev.sets = map[*Item]map[string]bool{}
	for _, list := range external {
		if len(list) > 1 && !slices.ContainsFunc(list, func(it Item) bool { return it.typ != text }) {
			set := map[string]bool{}
			for _, it := range list {
				set[string(it.text)] = true
			}
			ev.sets[&list[0]] = set
		}
	}
	err = ev.run(q, func() {
		copy(ev.vars, external)
		items = slices.Clone(ev.value(q.Body, &focus{}))
	})
	return items, err
}

// Holds reports whether a query is true with a node as the context item.
func (ev *Evaluator) Holds(q *Query, at Item) (holds bool, err error) {
	err = ev.run(q, func() { holds = ev.truth(q.Body, &focus{at, 1, 1}) })
	return holds, err
}

func (ev *Evaluator) run(q *Query, do func()) (err error) {
	defer func() {
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.err
		}
	}()
	ev.stack, ev.vars = ev.stack[:0], make([][]Item, q.slots)
	do()
	return nil
}

func (ev *Evaluator) spend(work int64) {
	if ev.spent += work; ev.spent >= ev.nextCheck {
		ev.check()
	}
}

func (ev *Evaluator) check() {
	if ev.nextCheck = ev.spent + checkEvery; ev.spent > ev.budget {
		fail("%w of %d steps", eval.ErrBudget, ev.budget)
	} else if err := ev.ctx.Err(); err != nil {
		fail("%w", err)
	}
	ev.hold(0)
}

// hold charges for bytes that may stay in use until the evaluation ends.
func (ev *Evaluator) hold(bytes int) {
	if ev.room -= int64(bytes); ev.room < int64(len(ev.stack))*itemBytes {
		fail("%w: its values take too much memory", eval.ErrBudget)
	}
}

func (ev *Evaluator) push(items ...Item) {
	ev.spend(int64(len(items)))
	ev.stack = append(ev.stack, items...)
}

// value evaluates e and leaves its value on the stack.
func (ev *Evaluator) value(e *Expr, f *focus) []Item {
	switch e.Kind {
	case Constant:
		return e.Items
	case Variable:
		return ev.vars[e.Var.slot]
	}
	mark := len(ev.stack)
	ev.eval(e, f)
	return ev.stack[mark:]
}

// drop takes the items from mark to end-1 out of the stack.
func (ev *Evaluator) drop(mark, end int) { ev.stack = append(ev.stack[:mark], ev.stack[end:]...) }

func (ev *Evaluator) eval(e *Expr, f *focus) {
	ev.spend(1)
	switch e.Kind {
	case Constant, Variable:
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
		ev.path(e, f)
	case Step:
		ev.step(e, f.contextNode())
	case Filter:
		mark := len(ev.stack)
		ev.eval(e.Args[0], f)
		ev.filter(mark, e.Args[1:])
	case FLWOR:
		ev.flwor(e, f)
	case Element:
		ev.push(ev.construct(e, f))
	case Call:
		ev.call(e, f)
	case NodeOrder:
		ev.nodeOrder(e, f)
	default:
		ev.push(Boolean(ev.truth(e, f)))
	}
}

func (f *focus) context() Item {
	if f.size == 0 {
		fail(`there is no context item here: start the path at collection("name") or a variable`)
	}
	return f.item
}

func (f *focus) contextNode() Item {
	if f.context().typ != node {
		fail("a step needs a node, but this is %s", f.item.typ)
	}
	return f.item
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
		decisive, items := e.Kind == Some, ev.value(e.Args[0], f)
		holds = !decisive
		for i := 0; i < len(items) && holds != decisive; i++ {
			ev.vars[e.Var.slot] = items[i : i+1]
			holds = ev.truth(e.Args[1], f)
		}
	case Compare:
		holds = ev.compare(ev.value(e.Args[0], f), e.Op, ev.value(e.Args[1], f))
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
		fail("a sequence of %d values is neither true nor false", len(items))
	}
	return len(items[0].text) > 0 || items[0].number < 0 || items[0].number > 0
}

func (ev *Evaluator) path(e *Expr, f *focus) {
	mark := len(ev.stack)
	ev.eval(e.Args[0], f)
	for _, step := range e.Args[1:] {
		end := len(ev.stack)
		for i := mark; i < end; i++ {
			if at := (focus{ev.stack[i], 1, 1}); step.Kind == Step {
				ev.step(step, at.contextNode())
			} else {
				ev.evalAt(step, at.contextNode())
			}
		}
		if ev.drop(mark, end); len(ev.stack) > mark+1 {
			ev.inOrder(mark)
		}
	}
}

func (ev *Evaluator) evalAt(e *Expr, at Item) { ev.eval(e, &focus{at, 1, 1}) }

// inOrder sorts the nodes above mark and drops repeats. Values stay as they are.
func (ev *Evaluator) inOrder(mark int) {
	items, sorted := ev.stack[mark:], true
	for i := 1; i < len(items); i++ {
		if (items[i].typ == node) != (items[0].typ == node) {
			fail("the last step of a path gives both nodes and values")
		}
		sorted = sorted && (items[i].typ != node || documentOrder(items[i-1], items[i]) < 0)
	}
	if !sorted {
		ev.spend(4 * int64(len(items)))
		slices.SortFunc(items, documentOrder)
		ev.stack = ev.stack[:mark+len(slices.CompactFunc(items, func(a, b Item) bool { return documentOrder(a, b) == 0 }))]
	}
}

// walker returns the XPath engine for a tree.
func (ev *Evaluator) walker(t *Tree) *eval.Evaluator {
	if t.doc == nil {
		ev.hold(4096 + 8*len(t.xml))
		var err error
		if t.doc, err = codec.Read(bytes.NewReader(t.xml), codec.Options{}); err != nil {
			fail("a constructed element: %w", err)
		}
	}
	if t.walker == nil {
		t.walker = eval.New(t.doc, 0)
	}
	return t.walker
}

func (ev *Evaluator) step(e *Expr, from Item) {
	mark, t := len(ev.stack), from.tree
	ev.spend(ev.walker(t).Walk(from.node, e.Axis, &e.Test, func(r eval.Ref) bool {
		if r.Node() > 0 || t.xml == nil { // a constructed element has no parent
			ev.stack = append(ev.stack, t.Node(r.Node()))
		}
		return true
	}))
	if ev.filter(mark, e.Args); e.Axis >= xpath.Parent {
		slices.Reverse(ev.stack[mark:])
	}
}

// filter keeps those of the items above mark that pass the predicates in turn.
func (ev *Evaluator) filter(mark int, predicates []*Expr) {
	for _, predicate := range predicates {
		end, kept := len(ev.stack), mark
		f := &focus{size: end - mark}
		for i := mark; i < end; i++ {
			ev.spend(1)
			f.item, f.position = ev.stack[i], i-mark+1
			value := ev.value(predicate, f)
			passes := effective(value)
			if len(value) == 1 && value[0].typ >= decimal {
				passes = value[0].number == float64(f.position)
			}
			if ev.stack = ev.stack[:end]; passes {
				ev.stack[kept] = f.item
				kept++
			}
		}
		ev.stack = ev.stack[:kept]
	}
}
