// Package xpath parses XPath 1.0, with a few functions and the *:name test of
// XPath 2.0, into a typed syntax tree whose names are already resolved.
package xpath

import "regexp"

// Type is the static type of an expression. Without variables, every XPath 1.0
// expression has exactly one.
type Type uint8

// The four types of XPath 1.0.
const (
	NodeSet Type = iota
	Boolean
	Number
	String
)

func (t Type) String() string {
	return [...]string{"node-set", "boolean", "number", "string"}[t]
}

// Uses is the set of the parts of the context that an expression reads. An
// expression that uses none has one value for a whole document.
type Uses uint8

// The parts of the context.
const (
	UsesNode Uses = 1 << iota
	UsesPosition
	UsesSize
)

// Expr is a node of the syntax tree. Trees are immutable, and every Expr is a
// pointer, so it can key a map.
type Expr interface {
	Type() Type
	Uses() Uses
}

// staticInfo is an expression's type and the context that it uses, as the parser found them.
type staticInfo struct {
	typ  Type
	uses Uses
}

func (t staticInfo) Type() Type { return t.typ }
func (t staticInfo) Uses() Uses { return t.uses }

// Positional reports whether a predicate depends on where a node stands among
// the others, and not just on the node.
func Positional(predicate Expr) bool {
	return predicate.Type() == Number || predicate.Uses()&(UsesPosition|UsesSize) != 0
}

// Op is an operator.
type Op uint8

// The operators.
const (
	Or Op = iota
	And
	Equal
	NotEqual
	Less
	LessEqual
	Greater
	GreaterEqual
	Add
	Subtract
	Multiply
	Divide
	Modulo
	Union
)

func (o Op) String() string {
	return [...]string{"or", "and", "=", "!=", "<", "<=", ">", ">=", "+", "-", "*", "div", "mod", "|"}[o]
}

// Compares reports whether o is one of the six comparisons.
func (o Op) Compares() bool { return o >= Equal && o <= GreaterEqual }

// Flip returns the comparison that holds with the operands swapped.
func (o Op) Flip() Op {
	switch o {
	case Less, LessEqual:
		return o + (Greater - Less)
	case Greater, GreaterEqual:
		return o - (Greater - Less)
	}
	return o
}

// Literal is a quoted string.
type Literal struct {
	staticInfo
	Text string
}

// Numeral is a number. Minus signs before it are folded in.
type Numeral struct {
	staticInfo
	Value float64
}

// Negation is unary minus.
type Negation struct {
	staticInfo
	Operand Expr
}

// Binary is a comparison or an arithmetic operation.
type Binary struct {
	staticInfo
	Op          Op
	Left, Right Expr
}

// List is two or more operands joined by Or, And or Union. It is flat, so that
// a list of a thousand alternatives does not count as deep nesting.
type List struct {
	staticInfo
	Op   Op
	Args []Expr
}

// Call is a function call. Where the argument defaults to the context node,
// the parser has filled in ".".
type Call struct {
	staticInfo
	Func Func
	Args []Expr
	// Regexp is the pattern of matches(), when it and the flags are literals,
	// and RegexpSize is the size of its program.
	Regexp     *regexp.Regexp
	RegexpSize int
}

// Filter is a node-set expression with predicates, such as (a|b)[1].
type Filter struct {
	staticInfo
	Nodes      Expr
	Predicates []Expr
}

// Path is a location path. It starts at the nodes of Start if that is not nil,
// else at the root if Absolute, else at the context node.
type Path struct {
	staticInfo
	Absolute bool
	Start    Expr
	Steps    []Step
}

// Step is one step of a path, with abbreviations written out.
type Step struct {
	Axis       Axis
	Test       Test
	Predicates []Expr
}

// Skips reports whether the step is the descendant-or-self::node() that //
// stands for.
func (s *Step) Skips() bool {
	return s.Axis == DescendantOrSelf && s.Test.Kind == AnyNode && len(s.Predicates) == 0
}

// Axis is the direction of a step.
type Axis uint8

// The thirteen axes, the reverse ones last.
const (
	Child Axis = iota
	Descendant
	DescendantOrSelf
	Self
	AttributeAxis
	NamespaceAxis
	FollowingSibling
	Following
	Parent
	Ancestor
	AncestorOrSelf
	PrecedingSibling
	Preceding
)

var axisNames = [...]string{
	"child", "descendant", "descendant-or-self", "self", "attribute", "namespace", "following-sibling",
	"following", "parent", "ancestor", "ancestor-or-self", "preceding-sibling", "preceding",
}

func (a Axis) String() string { return axisNames[a] }

// Reverse reports whether positions on the axis count against document order.
func (a Axis) Reverse() bool { return a >= Parent }

// Kind is the kind of node that a test accepts.
type Kind uint8

// The kinds. A name test has the principal kind of its axis.
const (
	Element Kind = iota
	Attribute
	Text
	Comment
	Instruction
	AnyNode
	Namespace
)

// Test is a node test. An empty Local accepts any name.
type Test struct {
	Space, Local string
	Kind         Kind
	AnySpace     bool
}

// Walk calls visit for e and every expression inside it.
func Walk(e Expr, visit func(Expr)) {
	visit(e)
	var inner []Expr
	switch e := e.(type) {
	case *Negation:
		inner = []Expr{e.Operand}
	case *Binary:
		inner = []Expr{e.Left, e.Right}
	case *List:
		inner = e.Args
	case *Call:
		inner = e.Args
	case *Filter:
		inner = append([]Expr{e.Nodes}, e.Predicates...)
	case *Path:
		if e.Start != nil {
			inner = append(inner, e.Start)
		}
		for _, s := range e.Steps {
			inner = append(inner, s.Predicates...)
		}
	}
	for _, x := range inner {
		Walk(x, visit)
	}
}
