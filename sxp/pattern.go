package sxp

import (
	"bytes"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Pattern is one branch of an SXP: the steps on its primary links, from the
// root node to the result. The empty pattern selects the root node. Every step
// but the last tests for an element.
type Pattern []Step

// Step selects nodes below a context node.
type Step struct {
	// Descendant is true for a step reached by //. For an attribute that means
	// an attribute of the context node or of any descendant.
	Descendant bool
	Test       Test
	// Conds are the secondary links. All must hold; they are sorted by Key.
	Conds []*Cond
}

// Kind is the kind of node that a [Test] accepts.
type Kind uint8

// The kinds. AnyChild is node(): anything but an attribute.
const (
	Element     = Kind(xpath.Element)
	Attribute   = Kind(xpath.Attribute)
	Text        = Kind(xpath.Text)
	Comment     = Kind(xpath.Comment)
	Instruction = Kind(xpath.Instruction)
	AnyChild    = Kind(xpath.AnyNode)
)

// Test accepts nodes by kind and name.
type Test struct {
	Space    string // the namespace URI, unless AnySpace
	Local    string // the local name, or an instruction's target; "" accepts any
	Kind     Kind
	AnySpace bool // always true for kinds other than Element and Attribute
}

var (
	anyElement = Test{Kind: Element, AnySpace: true}
	anyChild   = Test{Kind: AnyChild, AnySpace: true}
)

// includes reports whether t accepts every node that u does.
func (t Test) includes(u Test) bool {
	if t.Kind == AnyChild {
		return u.Kind != Attribute
	}
	return t.Kind == u.Kind && (t.Local == "" || t.Local == u.Local) && (t.AnySpace || !u.AnySpace && t.Space == u.Space)
}

// intersect returns the test for the nodes that both accept, if there are any.
func (t Test) intersect(u Test) (Test, bool) {
	if t.includes(u) {
		return u, true
	}
	if u.includes(t) {
		return t, true
	}
	both := t
	if both.Local == "" {
		both.Local = u.Local
	}
	if both.AnySpace {
		both.Space, both.AnySpace = u.Space, u.AnySpace
	}
	return both, t.includes(both) && u.includes(both)
}

// Op is the operation of a [Cond].
type Op uint8

// The operations. Equal to EndsWith, and Matches to Epoch, are the value tests,
// which look at the string value of the node itself. Later releases may add more.
const (
	Has Op = iota // some node matches Step
	And           // all of Args hold
	Or            // one of Args holds
	Not           // Args[0] does not hold

	Equal    // with Text
	NotEqual // with Text

	NumEqual // these six compare the value, as a number, with Number
	NumNotEqual
	Less
	LessEqual
	Greater
	GreaterEqual

	Contains // these three look for Text
	StartsWith
	EndsWith

	First // the value test Args[0] holds of the first node of Path, or of "" when there is none

	Matches // the regular expression Text, which holds its flags
	Lower   // the test Args[0], of Text, holds of lower-case() of the value
	Upper   // likewise of upper-case()
	Epoch   // the comparison Args[0], with Number, holds of epoch() of the value

	ContainsPoint // the node is, or holds, a shape around [Cond.Point]
)

func (o Op) testsValue() bool { return o >= Equal && o <= Epoch && o != First }
func (o Op) numeric() bool    { return o >= NumEqual && o <= GreaterEqual }

// comparison returns the XPath operator of an equality or numeric test.
func (o Op) comparison() xpath.Op {
	if o.numeric() {
		return xpath.Equal + xpath.Op(o-NumEqual)
	}
	return xpath.Equal + xpath.Op(o-Equal)
}

// Cond is a condition on a node. The predicate [a/b='x'] is Has a, whose step
// has the condition Has b, whose step has the condition Equal "x".
type Cond struct {
	Op     Op
	size   int32 // about the length of the key; conditions may share parts
	Step   *Step
	Path   []Step
	Args   []*Cond
	Text   string
	Number float64 // never NaN

	operandField
}

// operand is what Matches and ContainsPoint test with.
type operand struct {
	Regexp   *xpath.Regexp
	lat, lon float64
}

// operandField lets package sqit at the compiled expression, whose type is internal.
type operandField = hidden.Field[*operand]

func (c *Cond) operand() *operand { return hidden.Get(c.operandField) }

// Point returns the point of a ContainsPoint condition, in degrees.
func (c *Cond) Point() (lat, lon float64) { return c.operand().lat, c.operand().lon }

// Accepts reports whether a value test holds of a string value. It is false
// for conditions that are not value tests.
func (c *Cond) Accepts(value []byte) bool {
	n := len(c.Text)
	switch c.Op {
	case Equal:
		return string(value) == c.Text
	case NotEqual:
		return string(value) != c.Text
	case Contains:
		return bytes.Contains(value, []byte(c.Text))
	case StartsWith:
		return len(value) >= n && string(value[:n]) == c.Text
	case EndsWith:
		return len(value) >= n && string(value[len(value)-n:]) == c.Text
	case Matches:
		return c.operand().Regexp.Match(value)
	case Lower:
		return c.Args[0].Accepts(xpath.AppendLower(nil, value))
	case Upper:
		return c.Args[0].Accepts(xpath.AppendUpper(nil, value))
	case Epoch:
		return xpath.CompareNumbers(c.Args[0].Op.comparison(), xpath.ParseTime(value), c.Args[0].Number)
	}
	return c.Op.numeric() && xpath.CompareNumbers(c.Op.comparison(), xpath.ParseNumber(value), c.Number)
}
