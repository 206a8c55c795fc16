package xpath

import (
	"math"
	"strconv"
	"strings"
)

// Append writes e in a canonical form: XPath, except that a name in a
// namespace is written {"uri"}name. Equal forms mean equal results.
func Append(b []byte, e Expr) []byte {
	switch e := e.(type) {
	case *Literal:
		return AppendLiteral(b, e.Text)
	case *Numeral:
		return AppendNumeral(b, e.Value)
	case *Negation:
		return appendOperand(append(b, '-'), e.Operand)
	case *Binary:
		return appendOperands(b, e.Op, []Expr{e.Left, e.Right})
	case *List:
		return appendOperands(b, e.Op, e.Args)
	case *Call:
		b = append(append(b, e.Func.String()...), '(')
		for i, arg := range e.Args {
			if i > 0 {
				b = append(b, ',')
			}
			b = Append(b, arg)
		}
		return append(b, ')')
	case *Filter:
		return appendPredicates(appendBracketed(b, e.Nodes), e.Predicates)
	case *Path:
		return appendPath(b, e)
	}
	return b
}

func appendOperands(b []byte, op Op, operands []Expr) []byte {
	for i, e := range operands {
		if i > 0 {
			b = append(append(append(b, ' '), op.String()...), ' ')
		}
		b = appendOperand(b, e)
	}
	return b
}

func appendOperand(b []byte, e Expr) []byte {
	switch e := e.(type) {
	case *Binary, *List:
		return appendBracketed(b, e)
	case *Path:
		if len(e.Steps) == 0 { // "/ div 2" would read as a path
			return appendBracketed(b, e)
		}
	}
	return Append(b, e)
}

func appendBracketed(b []byte, e Expr) []byte { return append(Append(append(b, '('), e), ')') }

func appendPath(b []byte, p *Path) []byte {
	if p.Start != nil {
		b = appendBracketed(b, p.Start)
	}
	if p.Absolute || p.Start != nil {
		b = append(b, '/')
	}
	for i, s := range p.Steps {
		if i > 0 {
			b = append(b, '/')
		}
		switch s.Axis {
		case Child:
		case AttributeAxis:
			b = append(b, '@')
		default:
			b = append(append(b, s.Axis.String()...), "::"...)
		}
		b = appendPredicates(AppendTest(b, s.Test), s.Predicates)
	}
	return b
}

func appendPredicates(b []byte, predicates []Expr) []byte {
	for _, e := range predicates {
		b = append(Append(append(b, '['), e), ']')
	}
	return b
}

// AppendTest writes a node test, without its axis.
func AppendTest(b []byte, t Test) []byte {
	switch t.Kind {
	case AnyNode:
		return append(b, "node()"...)
	case Text:
		return append(b, "text()"...)
	case Comment:
		return append(b, "comment()"...)
	case Instruction:
		b = append(b, "processing-instruction("...)
		if t.Local != "" {
			b = AppendLiteral(b, t.Local)
		}
		return append(b, ')')
	}
	switch {
	case t.AnySpace && t.Local != "":
		b = append(b, "*:"...)
	case t.Space == XMLNamespace:
		b = append(b, "xml:"...)
	case !t.AnySpace && (t.Space != "" || t.Local == ""):
		b = append(strconv.AppendQuote(append(b, '{'), t.Space), '}')
	}
	if t.Local == "" {
		return append(b, '*')
	}
	return append(b, t.Local...)
}

// AppendLiteral writes a string that came from a literal, and so lacks one of
// the two kinds of quote.
func AppendLiteral(b []byte, s string) []byte {
	quote := byte('\'')
	if strings.IndexByte(s, quote) >= 0 {
		quote = '"'
	}
	return append(append(append(b, quote), s...), quote)
}

// AppendNumeral writes a number so that the parser reads it back exactly.
func AppendNumeral(b []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(b, "1e999"...)
	case math.IsInf(f, -1):
		return append(b, "-1e999"...)
	case size > 1e20 || size < 1e-10:
		return strconv.AppendFloat(b, f, 'g', -1, 64)
	}
	return strconv.AppendFloat(b, f, 'f', -1, 64)
}
