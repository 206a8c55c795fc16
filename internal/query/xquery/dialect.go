package xquery

import "slices"

// A Dialect is a part of the language. Each includes those before it.
type Dialect uint8

// The dialects.
const (
	// Basic is what every site evaluates, release 1 of Twigcast included.
	Basic Dialect = iota
	// Portable adds what BaseX evaluates just as this package does. It leaves out
	// what the standard lets vary: division, time zones, regular expressions.
	Portable
	// Full is all that this package evaluates.
	Full
)

// Within reports whether e uses nothing beyond a dialect.
func (e *Expr) Within(d Dialect) bool { return !e.Has(func(x *Expr) bool { return x.dialect() > d }) }

// dialect looks at e alone, and not at what is inside it.
func (e *Expr) dialect() Dialect {
	basicIf := func(condition bool) Dialect {
		if condition {
			return Basic
		}
		return Full
	}
	switch e.Kind {
	case Variable, Context, Root, Sequence, Or, And, Compare, NodeOrder, Path, Step, Filter, Some, Every, Let, Where, OrderBy:
		return Basic
	case If, ValueCompare, Combine, Negate:
		return Portable
	case Arithmetic:
		return max(Portable, basicIf(e.Name == "+" || e.Name == "-" || e.Name == "*"))
	case Constant: // BaseX's integers have 64 bits
		return basicIf(!slices.ContainsFunc(e.Items, func(it Item) bool { return it.typ == untyped || it.typ == integer && it.text != nil }))
	case For:
		return basicIf(e.At == nil)
	case SortKey:
		return basicIf(!e.emptyGreatest)
	case FLWOR:
		return basicIf(!slices.ContainsFunc(e.Args[:len(e.Args)-2], func(clause *Expr) bool { return clause.Kind == OrderBy }))
	case Element, Attribute:
		return basicIf(!e.constructor.computed && e.constructor.name.Space == "" && len(e.constructor.declared) == 0)
	case Call:
		if e.has(basic) && len(e.Args) == builtins()[e.Name].min {
			return Basic
		} else if e.has(portable) {
			return Portable
		}
	}
	return Full
}
