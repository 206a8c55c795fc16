package xpath

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// SyntaxError says where and why a query was refused.
type SyntaxError struct {
	Position int // in characters, from 1
	Cause    string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("bad XPath at position %d: %s", e.Position, e.Cause)
}

// lexer reads tokens as the parser asks for them. The parser knows whether an
// operand or an operator is due, which is all it takes to tell the element
// "div" from the operator. Between tokens, pos is past any white space.
type lexer struct {
	text string
	pos  int
}

// fail panics with a *SyntaxError, which Parse recovers and returns.
func (l *lexer) fail(at int, format string, args ...any) {
	panic(&SyntaxError{Position: utf8.RuneCountInString(l.text[:at]) + 1, Cause: fmt.Sprintf(format, args...)})
}

func (l *lexer) unexpected(wanted string) {
	if l.pos == len(l.text) {
		l.fail(l.pos, "expected %s, but the query ends", wanted)
	}
	found := l.peekName()
	if found == "" {
		r, _ := utf8.DecodeRuneInString(l.text[l.pos:])
		if strings.ContainsRune("‘’“”", r) {
			l.fail(l.pos, "%c is a typographic quote: use ' or \"", r)
		}
		found = string(r)
	}
	l.fail(l.pos, "expected %s, but found %.40q", wanted, found)
}

// peek returns the byte n places ahead, or 0 past the end.
func (l *lexer) peek(n int) byte {
	if l.pos+n < len(l.text) {
		return l.text[l.pos+n]
	}
	return 0
}

func (l *lexer) advance(n int) {
	l.pos += n
	for l.pos < len(l.text) && IsSpace(l.text[l.pos]) {
		l.pos++
	}
}

func (l *lexer) accept(c byte) bool {
	if l.peek(0) != c {
		return false
	}
	l.advance(1)
	return true
}

func (l *lexer) expect(c byte) {
	if !l.accept(c) {
		l.unexpected(`"` + string(c) + `"`)
	}
}

func (l *lexer) peekName() string { return leadingName(l.text[l.pos:]) }

// peekOperator returns the binary operator ahead and its length, or 0.
func (l *lexer) peekOperator() (Op, int) {
	switch c := l.peek(0); c {
	case '=':
		return Equal, 1
	case '!':
		if l.peek(1) == '=' {
			return NotEqual, 2
		}
	case '<', '>':
		op := Less
		if c == '>' {
			op = Greater
		}
		if l.peek(1) == '=' {
			return op + 1, 2
		}
		return op, 1
	case '+':
		return Add, 1
	case '-':
		return Subtract, 1
	case '*':
		return Multiply, 1
	case 'o', 'a', 'd', 'm':
		for _, op := range [...]Op{Or, And, Divide, Modulo} {
			// "6 div-3" is a division, but "a order" is not "a or der".
			if rest, ok := strings.CutPrefix(l.text[l.pos:], op.String()); ok && leadingName(rest) == "" {
				return op, len(op.String())
			}
		}
	}
	return 0, 0
}

func (l *lexer) atQuote() bool { return l.peek(0) == '\'' || l.peek(0) == '"' }

func (l *lexer) literal() string {
	text, _, closed := strings.Cut(l.text[l.pos+1:], l.text[l.pos:l.pos+1])
	if !closed {
		l.fail(l.pos, "the string has no closing %c", l.peek(0))
	}
	l.advance(len(text) + 2)
	return text
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func (l *lexer) atNumber() bool { return isDigit(l.peek(0)) || l.peek(0) == '.' && isDigit(l.peek(1)) }

// number also reads an exponent, as libxml2 does. In XPath 1.0 that would be
// a syntax error, so no valid query changes its meaning.
func (l *lexer) number() float64 {
	digits := func(n int) int {
		for isDigit(l.peek(n)) {
			n++
		}
		return n
	}
	n := digits(0)
	if l.peek(n) == '.' {
		n = digits(n + 1)
	}
	if l.peek(n)|0x20 == 'e' {
		e := n + 1
		if l.peek(e) == '+' || l.peek(e) == '-' {
			e++
		}
		if isDigit(l.peek(e)) {
			n = digits(e)
		}
	}
	f, _ := strconv.ParseFloat(l.text[l.pos:l.pos+n], 64) // overflow gives infinity
	l.advance(n)
	return f
}

// IsName reports whether s is an XML name without a colon.
func IsName(s string) bool { return s != "" && utf8.ValidString(s) && leadingName(s) == s }

func leadingName(s string) string {
	for i, r := range s {
		if r|0x20 >= 'a' && r|0x20 <= 'z' || r == '_' || r >= 0xC0 && isNonASCIINameStart(r) {
			continue
		}
		if i == 0 || !isNameContinuation(r) {
			return s[:i]
		}
	}
	return s
}

func isNameContinuation(r rune) bool {
	return r >= '0' && r <= '9' || r == '-' || r == '.' || r == 0xB7 || r >= 0x300 && r <= 0x36F || r == 0x203F || r == 0x2040
}

// isNonASCIINameStart is NameStartChar of XML 1.0, fifth edition, beyond ASCII.
func isNonASCIINameStart(r rune) bool {
	return r <= 0x2FF && r != 0xD7 && r != 0xF7 || r >= 0x370 && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D || r >= 0x2070 && r <= 0x218F || r >= 0x2C00 && r <= 0x2FEF ||
		r >= 0x3001 && r <= 0xD7FF || r >= 0xF900 && r <= 0xFDCF || r >= 0xFDF0 && r <= 0xFFFD ||
		r >= 0x10000 && r <= 0xEFFFF
}
