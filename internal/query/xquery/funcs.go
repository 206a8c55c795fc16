package xquery

import "sync"

// A builtin is a function of the standard library.
type builtin struct {
	min, max int // arguments
	traits   traits
	run      func(call)
}

// traits say what planners may assume of a function. Without any, it reads the
// values of its arguments and returns values.
type traits uint16

const (
	basic             traits = 1 << iota // in the Basic dialect, with its fewest arguments
	portable                             // in the Portable dialect
	notNumeric                           // as a predicate it does not select by position
	defaultsToContext                    // its last argument may be left out, and is then "."
	countsItems                          // it only asks which items there are
	passesItems                          // it returns items of its arguments
	readsName                            // of a node, and nothing inside
	readsLabel                           // the number, time or name of a node's document
	readsTrees                           // the names and values of all that is in a node
	leavesNode                           // it looks outside its argument
	readsClock
)

func (e *Expr) has(t traits) bool { return e.Kind == Call && builtins()[e.Name].traits&t != 0 }

// A Use is what a function does with the nodes that it is given.
type Use uint8

// The uses.
const (
	ReadsValues Use = iota
	CountsItems     // or asks about their documents
	PassesItems     // it may return them, and reads the values of its other arguments
	ReadsNames
	ReadsTrees
	ReadsAround // it may look anywhere in their documents
)

// Use returns what a call does with the nodes in one of its arguments.
func (e *Expr) Use(arg int) Use {
	switch {
	case e.Calls("sort"):
		return ReadsAround // more than it does: it both reads and passes its items
	case e.has(passesItems) && (arg == 0 || arg == 2 && e.Name == "insert-before"):
		return PassesItems
	case e.has(countsItems | readsLabel):
		return CountsItems
	case e.has(readsName):
		return ReadsNames
	case e.has(readsTrees):
		return ReadsTrees
	case e.has(leavesNode):
		return ReadsAround
	}
	return ReadsValues
}

// Volatile reports whether e depends on more than the content of its documents: on
// the clock, or on a document's number, time or name.
func (e *Expr) Volatile() bool {
	return e.Has(func(x *Expr) bool { return x.has(readsClock | readsLabel) })
}

type library map[string]*builtin

func (l library) add(name string, least, most int, t traits, run func(call)) {
	l[name] = &builtin{least, most, t, run}
}

var builtins = sync.OnceValue(func() library {
	l := library{}
	l.addSequenceFunctions()
	l.addAggregates()
	l.addStringFunctions()
	l.addRegexpFunctions()
	l.addNumberFunctions()
	l.addNodeFunctions()
	l.addTimeFunctions()
	for typ := untyped; typ <= duration; typ++ {
		l.add("xs:"+typeNames[typ], 1, 1, 0, func(c call) {
			if it, present := c.atom(0); present {
				c.result(c.cast(c.keep(it), typ))
			}
		})
	}
	return l
})

// A call gives a built-in function its arguments. They are evaluated when asked
// for, and stay on the stack until the function gives its result.
type call struct {
	*Evaluator
	e    *Expr
	f    *focus
	mark int
}

func (ev *Evaluator) call(e *Expr, f *focus) {
	ev.lastRead = Item{}
	e.builtin.run(call{ev, e, f, len(ev.stack)})
}

// result gives the function's value. If the function ends without it, its value
// is what it has left on the stack.
func (c call) result(items ...Item) {
	c.replace(c.mark, items...)
	if len(items) == 1 {
		c.stack[c.mark] = c.stack[c.mark].from(c.lastRead)
	}
}

func (c call) given(arg int) bool { return arg < len(c.e.Args) }

func (c call) items(arg int) []Item { return c.value(c.e.Args[arg], c.f) }

// item returns an argument that has one item at most.
func (c call) item(arg int) (it Item, present bool) {
	before := c.lastRead
	items := c.items(arg)
	if c.lastRead = before; len(items) == 0 {
		return Item{typ: text}, false
	} else if len(items) > 1 {
		failAt(items[0], "%s() takes one item at most, but got %d", c.e.Name, len(items))
	}
	c.lastRead = before.from(items[0])
	return items[0], true
}

// atom returns an argument's value, or the empty string if it has none.
func (c call) atom(arg int) (it Item, present bool) {
	it, present = c.item(arg)
	return c.atomize(it), present
}

// typed returns an argument that must be of one family of types, or be empty.
func (c call) typed(arg int, typ itemType) (it Item, present bool) {
	if it, present = c.atom(arg); !present {
		return it, false
	} else if it.typ == untyped {
		it = c.cast(it, typ)
	}
	if it.typ.family() != typ.family() {
		failAt(it, "%s() takes %s, not %s", c.e.Name, typ, it.typ)
	}
	return it, true
}

// required is typed for an argument that may not be empty.
func (c call) required(arg int, typ itemType) Item {
	it, present := c.typed(arg, typ)
	if !present {
		fail("%s() takes %s, but got nothing", c.e.Name, typ)
	}
	return it
}

// text returns an argument that must be a string or empty, and charges for reading it.
func (c call) text(arg int) []byte {
	it, _ := c.atom(arg)
	if !it.typ.isText() {
		failAt(it, "%s() takes strings, not %s", c.e.Name, it.typ)
	}
	c.spend(int64(len(it.text) / bytesRead))
	return it.text
}

func (c call) double(arg int) float64 { return c.required(arg, double).number }

func (c call) integer(arg int) int {
	const enough = 1 << 30
	return int(max(min(c.wholeNumber(c.required(arg, integer), c.e.Name+"()"), enough), -enough))
}

// node returns an argument that must be a node or empty.
func (c call) node(arg int) (it Item, present bool) {
	if it, present = c.item(arg); present && it.typ != node {
		failAt(it, "%s() takes a node, not %s", c.e.Name, it.typ)
	}
	return it, present
}
