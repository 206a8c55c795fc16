// Package xquery parses and evaluates the part of XQuery 3.1 that docs/reference/xquery.md
// lists. Tokens, steps, axes, string values and most functions on strings are the
// XPath engine's. This package adds sequences, variables, constructors, and
// XQuery's types, under which a comparison can fail where XPath 1.0 would convert.
package xquery

import (
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Kind says what an Expr is, and so what its Args are.
type Kind uint8

// The kinds of expression.
const (
	Constant     Kind = iota // Items
	Variable                 // Var
	Context                  // "."
	Root                     // "/"
	Sequence                 // its members
	Or                       // two or more operands
	And                      // likewise
	Compare                  // two operands, and Op: "=" and its like
	ValueCompare             // likewise: "eq" and its like
	NodeOrder                // two operands; Name is "<<", ">>" or "is"
	Arithmetic               // two operands; Name is the operator
	Negate                   // one operand
	Range                    // the first and the last integer
	Combine                  // two operands; Name is "union", "intersect" or "except"
	If                       // the condition and the two branches
	Call                     // Name, and the arguments of a built-in function
	Apply                    // the arguments of a function that the query declares
	Path                     // a start, then what is evaluated for each node so far
	Map                      // the operands of "!"
	Step                     // Axis, Test, and the predicates
	Filter                   // a sequence, then predicates
	Some                     // Var, its sequence and the condition
	Every                    // likewise
	InstanceOf               // one operand, to test for a type
	Castable                 // likewise
	Convert                  // one operand, which must have a declared type

	FLWOR    // clauses, then what is returned
	For      // a clause: Var, perhaps At, and the sequence
	Let      // a clause: Var and its value
	Where    // a clause: the condition
	Count    // a clause: Var
	OrderBy  // a clause: its SortKey expressions
	SortKey  // the key
	GroupBy  // a clause: its GroupKey expressions, then its Grouped ones
	GroupKey // Var, and the variable that it replaces
	Grouped  // likewise; Var gets the values of all the group's members
	Declare  // a clause, made from the prolog: a function's Param expressions and its body
	Param    // Var

	Element   // Name; Attribute expressions, then content
	Attribute // Name, and the parts of the value
	Leaf      // the content of a text node or a comment; Test.Kind says which

	// The optimizer adds these to its own copy of the tree.
	cached // one operand, whose value is kept
	lookup // a sequence, the key of an item, and perhaps the value to look for
)

// Expr is a node of the syntax tree. All kinds share the one type, so that a
// planner can walk the tree and replace parts of it in place.
type Expr struct {
	Kind    Kind
	Op      xpath.Op
	Axis    xpath.Axis
	Test    xpath.Test
	Name    string
	Var, At *Var
	Items   []Item
	Args    []*Expr

	descending, emptyGreatest bool
	typ                       *sequenceType
	function                  *userFunction
	constructor               *constructor

	// The optimizer sets these.
	builtin   *builtin
	dependsOn []*Var // of cached and lookup: the variables that decide the value or index
	slot      int    // of cached and lookup: where the evaluator keeps it
	perTree   bool   // a path that can be evaluated one document at a time
	isOutput  bool   // a FLWOR whose results are only written out
}

// Var is one declaration of a variable; its address tells it from its namesakes.
type Var struct {
	Name string
	slot int
}

// Last returns the last of the Args.
func (e *Expr) Last() *Expr { return e.Args[len(e.Args)-1] }

// Calls reports whether e is a call of one of the named functions.
func (e *Expr) Calls(names ...string) bool { return e.Kind == Call && slices.Contains(names, e.Name) }

// Collection returns the name in a call of collection().
func (e *Expr) Collection() (string, bool) {
	if !e.Calls("collection") {
		return "", false
	}
	return e.Args[0].Items[0].String(), true
}

// Walk visits e and all that is inside it, outermost first.
func (e *Expr) Walk(visit func(*Expr)) {
	visit(e)
	for _, arg := range e.Args {
		arg.Walk(visit)
	}
}

// Has reports whether test holds of e or of anything inside it.
func (e *Expr) Has(test func(*Expr) bool) bool {
	return test(e) || slices.ContainsFunc(e.Args, func(x *Expr) bool { return x.Has(test) })
}

// Size returns the number of expressions in e, itself included.
func (e *Expr) Size() (n int) {
	e.Walk(func(*Expr) { n++ })
	return n
}

// Clone returns a copy of e that shares its variables.
func (e *Expr) Clone() *Expr {
	c := *e
	c.Args = make([]*Expr, len(e.Args))
	for i, arg := range e.Args {
		c.Args[i] = arg.Clone()
	}
	return &c
}

// Conjuncts returns the conditions that "and" joins in e, or else e alone.
func (e *Expr) Conjuncts() (list []*Expr) {
	if e.Kind != And {
		return []*Expr{e}
	}
	for _, arg := range e.Args {
		list = append(list, arg.Conjuncts()...)
	}
	return list
}

// Free returns the variables that e uses and does not bind.
func (e *Expr) Free() (free []*Var) {
	seen := map[*Var]bool{}
	e.Walk(func(x *Expr) {
		if x.Kind == Variable && !seen[x.Var] {
			free = append(free, x.Var)
		}
		if x.Var != nil {
			seen[x.Var], seen[x.At] = true, true
		}
	})
	return free
}

// Constructs reports whether e may make nodes, which are new ones each time.
func (e *Expr) Constructs() bool {
	return e.Has(func(x *Expr) bool {
		return x.Kind == Element || x.Kind == Attribute || x.Kind == Leaf || x.Kind == Apply
	})
}

// Focused reports whether e depends on the context item or its position.
func (e *Expr) Focused() bool { return e.inFocus((*Expr).readsFocus) }

func (e *Expr) readsFocus() bool {
	return e.Kind == Context || e.Kind == Root || e.Kind == Step || e.Calls("position", "last")
}

// sharingFocus returns the Args that have the same context item as e.
func (e *Expr) sharingFocus() []*Expr {
	switch e.Kind {
	case Step, Declare:
		return nil
	case Path, Filter, Map:
		return e.Args[:1]
	case lookup:
		return slices.Delete(slices.Clone(e.Args), 1, 2)
	}
	return e.Args
}

// inFocus reports whether test holds of a part of e that has e's context item.
func (e *Expr) inFocus(test func(*Expr) bool) bool {
	return test(e) || slices.ContainsFunc(e.sharingFocus(), func(x *Expr) bool { return x.inFocus(test) })
}

// Positional reports whether a predicate may depend on where an item stands.
func (e *Expr) Positional() bool {
	return !e.neverNumber() || e.inFocus(func(x *Expr) bool { return x.Calls("position", "last") })
}

func (e *Expr) neverNumber() bool {
	switch e.Kind {
	case Or, And, Compare, ValueCompare, NodeOrder, Some, Every, Step, Root, Combine, InstanceOf, Castable:
		return true
	case Path, Map:
		return e.Last().neverNumber()
	case If:
		return e.Args[1].neverNumber() && e.Args[2].neverNumber()
	}
	return e.has(notNumeric)
}

// OnlyFilters reports whether a clause treats each tuple by itself, so that leaving
// a tuple out before the clause has the same effect as leaving it out after.
func (e *Expr) OnlyFilters() bool { return e.Kind != GroupBy && e.Kind != Count }
