package xquery

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
)

// Work is counted as the XPath engine counts it. The limits on work and on the
// memory for values both grow with the documents that are read.
const (
	baseBudget    = 1 << 28
	budgetPerByte = 256
	baseMemory    = 64 << 20
	memoryPerByte = 32
	bytesRead     = 8
	itemBytes     = 56
	checkEvery    = 1 << 18 // steps between looks at the context
)

// Evaluator evaluates queries, from one goroutine. Its calls share one budget.
type Evaluator struct {
	// Now is what current-dateTime() and now() give.
	Now time.Time
	// Readers is how many documents may be read at once.
	Readers int
	// CacheBytes bounds the documents that are kept because a query came back to them.
	CacheBytes int64
	// OnRead, if set, is shown each Document when it is first read.
	OnRead func(*codec.Document)

	ctx context.Context

	collections    map[string][]Item
	trees          int
	opened         []*codec.Document
	recent, reread documentCache
	reading        map[*Tree]bool

	spent, nextCheck, budget int64
	// The memory in use is what the stack's items take, and held for the rest.
	// Adding up the stack is slow, so it waits until enough has been allocated.
	memoryLimit, held, allocated int64

	// stack holds the values under evaluation: eval pushes one, and its caller
	// pops it. A variable's value is usually a part of the stack, below all that
	// is evaluated in the variable's scope.
	stack []Item
	state
	regexps  map[[2]string]compiledRegexp
	lastRead Item // the latest atomic argument of the function being called
}

// state is what lasts for one evaluation of one query.
type state struct {
	program  *program
	vars     []binding
	bindings uint64 // how many have been made
	memos    []memo
	active   []bool // by function: it is being evaluated
	depth    int
	scratch  []byte
}

// A binding is a variable's value. Two with the same version have the same value.
type binding struct {
	items   []Item
	version uint64
}

// failure unwinds an evaluation. One that is not fatal is a fault in the query or
// its data, and the evaluator may try the same thing in another way.
type failure struct {
	err   error
	fatal bool
}

func fail(format string, args ...any)  { panic(failure{fmt.Errorf(format, args...), false}) }
func abort(format string, args ...any) { panic(failure{fmt.Errorf(format, args...), true}) }

// failAt is fail for a fault in an item, and names the item's document.
func failAt(it Item, format string, args ...any) {
	if origin := it.origin(); origin != "" {
		fail("%s: %w", origin, fmt.Errorf(format, args...))
	}
	fail(format, args...)
}

// try reports whether do ended without a fault.
func (ev *Evaluator) try(do func()) (ok bool) {
	mark, depth := len(ev.stack), ev.depth
	defer func() {
		if r := recover(); r != nil {
			if f, isFailure := r.(failure); !isFailure || f.fatal {
				panic(r)
			}
			ev.stack, ev.depth = ev.stack[:mark], depth
		}
	}()
	do()
	return true
}

// NewEvaluator returns an evaluator that stops when ctx ends.
func NewEvaluator(ctx context.Context) *Evaluator {
	ev := &Evaluator{
		Now: time.Now(), CacheBytes: DefaultCache, ctx: ctx, budget: baseBudget, memoryLimit: baseMemory,
		collections: map[string][]Item{}, reading: map[*Tree]bool{},
	}
	ev.recent = documentCache{Limit: recentBytes, Evicted: ev.unload, Keep: func(*Tree, struct{}) bool { return ev.recent.Len() <= minRecent }}
	return ev
}

// Write evaluates a query, given the values of its external variables. It hands
// emit each item as soon as it is known: a node as XML, and a value as it stands.
// The bytes last until emit returns. After an error, all of them must be discarded.
func (ev *Evaluator) Write(q *Query, emit func([]byte) error, external ...[]Item) error {
	var buf []byte
	return ev.run(q, func() {
		for slot, items := range external {
			ev.bind(&Var{slot: slot}, items)
		}
		ev.each(ev.program.body, &focus{}, func(items []Item) bool {
			willVisit(items)
			for _, it := range items {
				out := it.text
				if it.typ == node && it.isConstructedElement() {
					out = it.tree.xml
				} else if !it.typ.isText() {
					buf = ev.appendItem(buf[:0], it)
					out = buf
				}
				ev.spend(int64(1 + len(out)/bytesRead))
				if err := emit(out); err != nil {
					abort("%w", err)
				}
			}
			return true
		})
		ev.checkDocuments()
	})
}

// Holds reports whether a query is true with a node as the context item.
func (ev *Evaluator) Holds(q *Query, at Item) (holds bool, err error) {
	err = ev.run(q, func() { holds = ev.truth(ev.program.body, &focus{at, 1, 1}) })
	return holds, err
}

func (ev *Evaluator) run(q *Query, do func()) (err error) {
	defer func() {
		for t := range ev.reading { // no reader may outlive the evaluation
			<-t.source.pending
			t.source.pending = nil
		}
		clear(ev.reading)
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.err
		}
	}()
	p := q.compiled()
	ev.stack, ev.held = ev.stack[:0], 0
	ev.state = state{program: p, vars: make([]binding, q.slots), memos: make([]memo, p.memos), active: make([]bool, len(p.functions))}
	do()
	return nil
}

func (ev *Evaluator) checkDocuments() {
	for _, doc := range ev.opened {
		if err := doc.Err(); err != nil {
			abort("%w", err)
		}
	}
	for t := range ev.recent.All() {
		checkIntact(t)
	}
	for t := range ev.reread.All() {
		checkIntact(t)
	}
}

// appendItem appends a node as XML, and an atomic value as it stands.
func (ev *Evaluator) appendItem(buf []byte, it Item) []byte {
	switch {
	case it.typ != node:
		return append(buf, it.bytes()...)
	case it.isConstructedElement():
		return append(buf, it.tree.xml...)
	}
	return ev.document(it.tree).Tree().AppendXML(buf, it.node)
}

func (ev *Evaluator) bind(v *Var, items []Item) {
	ev.bindings++
	ev.vars[v.slot] = binding{items, ev.bindings}
}

func (ev *Evaluator) allow(bytes int) {
	ev.budget += budgetPerByte * int64(bytes)
	ev.memoryLimit += memoryPerByte * int64(bytes)
}

func (ev *Evaluator) spend(work int64) {
	if ev.spent += work; ev.spent >= ev.nextCheck {
		ev.check()
	}
}

func (ev *Evaluator) check() {
	ev.nextCheck = ev.spent + checkEvery
	if ev.spent > ev.budget {
		abort("%w of %d steps", eval.ErrBudget, ev.budget)
	} else if ev.ctx.Err() != nil {
		abort("%w", context.Cause(ev.ctx))
	}
	ev.checkMemory(int64(len(ev.stack)) * itemBytes)
}

var errMemory = errors.New("its values take too much memory")

func (ev *Evaluator) checkMemory(besidesHeld int64) {
	if ev.held+besidesHeld > ev.memoryLimit {
		abort("%w: %w", eval.ErrBudget, errMemory)
	}
}

// allocate is called before bytes are taken for a value that will be on the stack.
func (ev *Evaluator) allocate(bytes int) {
	ev.spend(int64(bytes / bytesRead))
	if ev.allocated += int64(bytes); ev.allocated > ev.memoryLimit/4 {
		ev.allocated = 0
		ev.checkMemory(int64(bytes + sizeOf(ev.stack)))
	}
}

// hold charges for bytes that are kept elsewhere than on the stack, until release.
func (ev *Evaluator) hold(bytes int) int {
	ev.held += int64(bytes)
	ev.checkMemory(0)
	return bytes
}

func (ev *Evaluator) release(bytes int) { ev.held -= int64(bytes) }
