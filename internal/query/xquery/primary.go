package xquery

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func constant(items ...Item) *Expr { return &Expr{Kind: Constant, Items: items} }

// primary parses what is not an axis step, or returns nil.
func (p *parser) primary() *Expr {
	if e := p.number(); e != nil {
		return e
	}
	at := p.Pos()
	switch {
	case p.at(`"`), p.at("'"):
		return constant(String(p.literal()))
	case p.accept("."):
		return &Expr{Kind: Context}
	case p.at("$"):
		name := p.variableName()
		v := p.variable(name)
		if v == nil {
			p.Fail(at, "the variable $%.40s is not bound", name)
		} else if value := p.constants[v]; value != nil {
			return value.Clone()
		}
		return &Expr{Kind: Variable, Var: v}
	case p.accept("("):
		if p.accept(")") {
			return constant()
		}
		e := p.sequence()
		p.expect(")")
		return e
	case p.at("<"):
		e := p.direct()
		p.skip(0)
		return e
	}
	if e := p.computed(); e != nil {
		return e
	}
	return p.call()
}

func (p *parser) number() *Expr {
	at, rest := p.Pos(), p.Rest()
	n, ok := p.Number()
	if !ok {
		return nil
	}
	written := strings.TrimSpace(rest[:len(rest)-len(p.Rest())])
	p.skip(0)
	if strings.ContainsAny(written, "eE") {
		return constant(Double(n))
	}
	typ := integer
	if strings.Contains(written, ".") {
		typ = decimal
	}
	it, ok := parseExact([]byte(written), typ)
	if !ok {
		p.Fail(at, "the number has more than %d digits", maxDigits)
	}
	return constant(it)
}

func (p *parser) expectLiteral() string {
	if !p.at(`"`) && !p.at("'") {
		p.Unexpected("a quoted string")
	}
	return p.literal()
}

func (p *parser) literal() string {
	start, quote := p.Pos(), p.Rest()[:1]
	var text []byte
	for p.Move(start + 1); ; {
		switch {
		case p.Rest() == "":
			p.Fail(start, "the string has no closing %s", quote)
		case p.at(quote + quote):
			text = append(text, quote...)
			p.Move(p.Pos() + 2)
		case p.accept(quote):
			return string(text)
		default:
			text = p.character(text)
		}
	}
}

// character appends the next byte of text, or what a reference stands for.
func (p *parser) character(text []byte) []byte {
	rest, at := p.Rest(), p.Pos()
	if p.Move(at + 1); rest[0] == '\r' {
		if p.at("\n") {
			return text
		}
		return append(text, '\n')
	} else if rest[0] < ' ' && !xpath.IsSpace(rest[0]) {
		p.Fail(at, "the control character 0x%02X is not allowed", rest[0])
	} else if rest[0] != '&' {
		return append(text, rest[0])
	}
	name, _, closed := strings.Cut(rest[1:], ";")
	value := map[string]string{"lt": "<", "gt": ">", "amp": "&", "quot": `"`, "apos": "'"}[name]
	if digits, ok := strings.CutPrefix(name, "#"); ok {
		base := 10
		if digits, ok = strings.CutPrefix(digits, "x"); ok {
			base = 16
		}
		c, err := strconv.ParseUint(digits, base, 21)
		if err == nil && isXMLChar(int64(c)) {
			value = string(rune(c))
		}
	}
	if !closed || value == "" {
		p.Fail(at, "& must begin a reference to a character, such as &amp;")
	}
	p.Move(at + len(name) + 2)
	return append(text, value...)
}

func isXMLChar(c int64) bool {
	return c == '\t' || c == '\n' || c == '\r' || c >= ' ' && c < 0xD800 || c >= 0xE000 && c < 0xFFFE || c >= 0x10000 && c <= 0x10FFFF
}

func castTo(typ itemType, e *Expr) *Expr {
	return &Expr{Kind: Call, Name: "xs:" + typeNames[typ], Args: []*Expr{e}}
}

// call parses a function call, or returns nil. After "=>" it is given its first argument.
func (p *parser) call(first ...*Expr) *Expr {
	at, written := p.Pos(), p.qualifiedName()
	if rest, _ := p.after(1); written == "" || xpath.IsKindTest(written) || !strings.HasPrefix(rest, "(") {
		return nil
	}
	_, space, name := p.resolve(at, written, functionSpace)
	if typ, known := atomicType(name); space == typeSpace && known {
		name = "xs:" + typeNames[typ]
	} else if space == typeSpace {
		name = ""
	}
	b, isBuiltIn := builtins()[name], space == functionSpace || space == typeSpace
	if among(written, "element attribute document-node schema-element schema-attribute namespace-node") {
		p.Fail(at, "the test %s() is not supported in a path", written)
	} else if isBuiltIn && b == nil {
		p.Fail(at, "the function %.60s() is not supported", written)
	}
	e := &Expr{Kind: Call, Name: name, Args: first}
	p.skip(len(written))
	if p.expect("("); !p.at(")") {
		p.commaList(func() { e.Args = append(e.Args, p.single()) })
	}
	if !p.accept(")") {
		p.Unexpected(`"," or ")"`)
	}
	if !isBuiltIn {
		e.Kind, e.Name, e.function = Apply, written, p.userFunction(at, written, len(e.Args))
		return e
	}
	if len(e.Args) == b.min-1 && b.traits&defaultsToContext != 0 {
		e.Args = append(e.Args, &Expr{Kind: Context})
	}
	switch {
	case len(e.Args) < b.min || len(e.Args) > b.max:
		p.Fail(at, "%s() with %d arguments is not supported: it takes %s", name, len(e.Args), b.arity())
	case e.Calls("position", "last") && !p.hasPosition:
		p.Fail(at, `%s() is not supported outside a predicate or "!"`, name)
	case e.Calls("collection") && (len(e.Args[0].Items) != 1 || e.Args[0].Items[0].typ != text):
		p.Fail(at, "collection() takes a name in quotes")
	}
	return e
}

func (b *builtin) arity() string {
	switch b.max {
	case b.min:
		return strconv.Itoa(b.min)
	case manyItems:
		return fmt.Sprintf("%d or more", b.min)
	}
	return fmt.Sprintf("%d to %d", b.min, b.max)
}
