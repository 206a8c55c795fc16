package sqit

import "github.com/twigcast/twigcast/codec"

// A Result is what a query gives on one document.
type Result struct {
	Nodes codec.Selection
	Atoms []Atom
	Err   error // the query has no result, for instance because of [ErrBudget]
}

// An Atom is an item of a result that is not a stored node.
type Atom struct {
	Kind  string // "number", "string", "boolean" or "namespace"
	Name  string // a namespace node's prefix
	Text  string // its string value
	After int    // how many of the result's nodes come before it
}
