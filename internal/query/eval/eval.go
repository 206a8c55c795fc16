// Package eval evaluates any one XPath expression on a document's tree of path
// codes. Values stay in their columns until an expression asks for them.
package eval

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// ErrBudget is wrapped by the error of an evaluation that ran out of work.
var ErrBudget = errors.New("the query is over its work budget")

// Work is counted, not timed, so a query fails or succeeds alike on every
// machine. Visiting a node or an expression is one unit. Whatever is allocated
// costs a unit for every bytesAllocated, which makes the budget bound memory.
const (
	bytesRead      = 8
	bytesAllocated = 2
	costOfRef      = 8 / bytesAllocated
	costOfEntry    = 64 / bytesAllocated // in a map
)

// Value is the value of an expression.
type Value struct {
	Type  xpath.Type
	Nodes []Ref  // of a node-set, in document order; callers must not change it
	Text  string // the string value of any other type
}

// Evaluator evaluates expressions on one document, from one goroutine. Its
// calls share one budget, and what it has learnt of the document.
type Evaluator struct {
	// Now is what now() gives. Left zero, it becomes the present at the first call.
	Now time.Time

	tree         *codec.Tree
	paths        []codec.Path
	budget, left int64

	check   func() error // see Interrupt
	reserve int64        // of the budget, what is not yet in left

	constants map[xpath.Expr]*constant
	named     map[xpath.Test][]codec.Node
	ids       map[string]codec.Node
	regexps   map[[2]string]compiledRegexp
}

// A constant is the value of an expression that ignores its context, such as
// //price. It is computed once for a document, however many nodes are tested with it.
type constant struct {
	nodes  []Ref
	values *valueSet
	number float64
	text   []byte
	truth  bool
	shapes []geo.Shape // nil until contains-point() has read them
}

type context struct {
	node           Ref
	position, size int
}

// A failure is the panic that ends an evaluation; see catch.
type failure struct{ err error }

// New returns an evaluator with a budget of work.
func New(doc *codec.Document, budget int64) *Evaluator {
	return &Evaluator{tree: doc.Tree(), paths: doc.Paths(), budget: budget, left: budget}
}

// Evaluate returns the value of e with a node, usually the root, as context.
// After an error the value means nothing.
func (ev *Evaluator) Evaluate(e xpath.Expr, at codec.Node) (v Value, err error) {
	defer catch(&err)
	c := context{refOf(at), 1, 1}
	if v.Type = e.Type(); v.Type == xpath.NodeSet {
		v.Nodes = ev.nodes(e, c)
		for _, r := range v.Nodes {
			if r.IsNamespace() { // the caller will write it out
				prefix, uri := ev.Namespace(r)
				ev.spend(costOfEntry + (len(prefix)+len(uri))/bytesAllocated)
			}
		}
	} else {
		v.Text = string(ev.text(e, c))
	}
	return v, nil
}

// Strings returns the string values of nodes, and charges for them.
func (ev *Evaluator) Strings(nodes []Ref) (texts []string, err error) {
	defer catch(&err)
	for _, r := range nodes {
		value := ev.stringValue(r)
		ev.spend(2*costOfRef + len(value)/bytesAllocated)
		texts = append(texts, string(value))
	}
	return texts, nil
}

// catch, when deferred, turns a failure into an error.
func catch(err *error) {
	if r := recover(); r != nil {
		f, ok := r.(failure)
		if !ok {
			panic(r)
		}
		*err = f.err
	}
}

func (ev *Evaluator) spend(work int) {
	if ev.left -= int64(work); ev.left < 0 {
		ev.overspent()
	}
}

func (ev *Evaluator) overspent() {
	if ev.refill() {
		return
	}
	panic(failure{fmt.Errorf("%w of %d steps on this document", ErrBudget, ev.budget)})
}

// read charges for reading s, and returns it.
func (ev *Evaluator) read(s []byte) []byte {
	ev.spend(len(s) / bytesRead)
	return s
}

func (ev *Evaluator) allocate(n int) []byte {
	ev.spend(n / bytesAllocated)
	return make([]byte, 0, n)
}

// evaluateOnce returns the value of an expression that ignores its context.
func (ev *Evaluator) evaluateOnce(e xpath.Expr) *constant {
	if h := ev.constants[e]; h != nil {
		return h
	}
	ev.spend(2 * costOfEntry)
	h := &constant{}
	switch e.Type() {
	case xpath.NodeSet:
		h.nodes = ev.computeNodes(e, context{})
	case xpath.Number:
		h.number = ev.computeNumber(e, context{})
	case xpath.String:
		h.text = ev.computeText(e, context{})
	case xpath.Boolean:
		h.truth = ev.computeTruth(e, context{})
	}
	if ev.constants == nil {
		ev.constants = map[xpath.Expr]*constant{}
	}
	ev.constants[e] = h
	return h
}

// nodes, truth, number and text evaluate an expression and convert its value.
// What they return may be shared, and is never changed.

func (ev *Evaluator) nodes(e xpath.Expr, c context) []Ref {
	if ev.spend(1); e.Uses() == 0 {
		return ev.evaluateOnce(e).nodes
	}
	return ev.computeNodes(e, c)
}

func (ev *Evaluator) truth(e xpath.Expr, c context) bool {
	switch ev.spend(1); e.Type() {
	case xpath.NodeSet:
		return ev.some(e, c, func(Ref) bool { return true })
	case xpath.Number:
		n := ev.number(e, c)
		return n != 0 && !math.IsNaN(n)
	case xpath.String:
		return len(ev.text(e, c)) > 0
	}
	if e.Uses() == 0 {
		return ev.evaluateOnce(e).truth
	}
	return ev.computeTruth(e, c)
}

func (ev *Evaluator) number(e xpath.Expr, c context) float64 {
	ev.spend(1)
	if n, ok := e.(*xpath.Numeral); ok {
		return n.Value
	}
	switch e.Type() {
	case xpath.NodeSet, xpath.String:
		return ev.parseNumber(ev.text(e, c))
	case xpath.Boolean:
		return numberOf(ev.truth(e, c))
	}
	if e.Uses() == 0 {
		return ev.evaluateOnce(e).number
	}
	return ev.computeNumber(e, c)
}

func (ev *Evaluator) parseNumber(s []byte) float64 { return xpath.ParseNumber(ev.read(s)) }

func numberOf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (ev *Evaluator) text(e xpath.Expr, c context) []byte {
	switch ev.spend(1); e.Type() {
	case xpath.NodeSet:
		if nodes := ev.nodes(e, c); len(nodes) > 0 {
			return ev.stringValue(nodes[0])
		}
		return nil
	case xpath.Number:
		ev.spend(costOfEntry)
		return ev.copyOf(xpath.FormatNumber(ev.number(e, c)))
	case xpath.Boolean:
		return ev.copyOf(strconv.FormatBool(ev.truth(e, c)))
	}
	if e.Uses() == 0 {
		return ev.evaluateOnce(e).text
	}
	return ev.computeText(e, c)
}

func (ev *Evaluator) copyOf(s string) []byte { return append(ev.allocate(len(s)), s...) }

func (ev *Evaluator) computeTruth(e xpath.Expr, c context) bool {
	switch e := e.(type) {
	case *xpath.List:
		decisive := e.Op == xpath.Or
		for _, arg := range e.Args {
			if ev.truth(arg, c) == decisive {
				return decisive
			}
		}
		return !decisive
	case *xpath.Binary:
		return ev.compare(e.Left, e.Op, e.Right, c)
	}
	call := e.(*xpath.Call)
	switch call.Func {
	case xpath.FnTrue, xpath.FnFalse:
		return call.Func == xpath.FnTrue
	case xpath.FnBoolean, xpath.FnNot, xpath.FnEmpty:
		return ev.truth(call.Args[0], c) == (call.Func == xpath.FnBoolean)
	case xpath.FnLang:
		return ev.lang(c.node, ev.text(call.Args[0], c))
	case xpath.FnMatches:
		return ev.matches(call, c)
	case xpath.FnContainsPoint:
		return ev.containsPoint(call, c)
	}
	s, part := ev.text(call.Args[0], c), ev.read(ev.text(call.Args[1], c))
	switch call.Func {
	case xpath.FnStartsWith:
		return bytes.HasPrefix(s, part)
	case xpath.FnEndsWith:
		return bytes.HasSuffix(s, part)
	}
	return bytes.Contains(ev.read(s), part)
}

func (ev *Evaluator) computeNumber(e xpath.Expr, c context) float64 {
	switch e := e.(type) {
	case *xpath.Negation:
		return -ev.number(e.Operand, c)
	case *xpath.Binary:
		a, b := ev.number(e.Left, c), ev.number(e.Right, c)
		switch e.Op {
		case xpath.Add:
			return a + b
		case xpath.Subtract:
			return a - b
		case xpath.Multiply:
			return a * b
		case xpath.Divide:
			return a / b
		}
		// Mod takes a round for each bit between the two magnitudes.
		_, high := math.Frexp(a)
		_, low := math.Frexp(b)
		ev.spend(max(0, high-low))
		return math.Mod(a, b)
	}
	return ev.numberCall(e.(*xpath.Call), c)
}
