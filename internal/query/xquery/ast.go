// Package xquery parses and evaluates the part of XQuery that the archive
// answers. Tokens, steps, axes and string values are the XPath engine's; this
// package adds sequences, variables, constructors and XQuery's typing, under
// which a comparison can fail where XPath 1.0 would convert.
package xquery

import (
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Kind says what an Expr is, and so what its Args are.
type Kind uint8

// The kinds of expression.
const (
	Constant  Kind = iota // Items
	Variable              // Var
	Context               // "."
	Root                  // "/"
	Sequence              // its members
	Or                    // two or more operands
	And                   // likewise
	Compare               // two operands, and Op
	NodeOrder             // two operands; Name is "<<", ">>" or "is"
	Call                  // Name, and the arguments
	Path                  // a start, then what is evaluated for each node so far
	Step                  // Axis, Test, and the predicates
	Filter                // a sequence, then predicates
	Some                  // Var, its sequence and the condition
	Every                 // likewise
	FLWOR                 // clauses, then what is returned
	For                   // a clause: Var and its sequence
	Let                   // likewise
	Where                 // a clause: the condition
	OrderBy               // a clause: one key, and Descending
	Element               // Name; Attribute expressions, then content
	Attribute             // Name, and the parts of the value
)

// Expr is a node of the syntax tree. All kinds share the one type, so that a
// planner can walk the tree and replace parts of it in place.
type Expr struct {
	Kind       Kind
	Op         xpath.Op
	Axis       xpath.Axis
	Descending bool
	Test       xpath.Test
	Name       string
	Var        *Var
	Items      []Item
	Args       []*Expr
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

// Free returns the variables that e uses and does not bind.
func (e *Expr) Free() (free []*Var) {
	seen := map[*Var]bool{}
	e.Walk(func(x *Expr) {
		if x.Kind == Variable && !seen[x.Var] {
			free = append(free, x.Var)
		}
		seen[x.Var] = true
	})
	return free
}

// Focused reports whether e depends on the context item or its position.
func (e *Expr) Focused() bool {
	return e.inFocus(func(x *Expr) bool {
		return x.Kind == Context || x.Kind == Root || x.Kind == Step || x.Calls("position", "last")
	})
}

// inFocus reports whether test holds of a part of e that has e's context item.
func (e *Expr) inFocus(test func(*Expr) bool) bool {
	args := e.Args
	switch e.Kind {
	case Step:
		args = nil
	case Path, Filter:
		args = args[:1]
	}
	return test(e) || slices.ContainsFunc(args, func(x *Expr) bool { return x.inFocus(test) })
}

// Positional reports whether a predicate may depend on where an item stands.
func (e *Expr) Positional() bool {
	return !e.neverNumber() || e.inFocus(func(x *Expr) bool { return x.Calls("position", "last") })
}

func (e *Expr) neverNumber() bool {
	switch e.Kind {
	case Or, And, Compare, NodeOrder, Some, Every, Step, Root:
		return true
	case Path:
		return e.Last().neverNumber()
	}
	return e.Calls("contains", "starts-with", "empty", "exists", "not", "string", "true", "false")
}
