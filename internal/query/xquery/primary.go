package xquery

import (
	"slices"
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
	case p.accept("$"):
		name := p.Name()
		p.skip(len(name))
		for _, v := range slices.Backward(p.scope) {
			if v.Name == name {
				return &Expr{Kind: Variable, Var: v}
			}
		}
		p.Fail(at, "the variable $%.40s is not bound", name)
	case p.accept("("):
		if p.accept(")") {
			return constant()
		}
		e := p.sequence()
		p.expect(")")
		return e
	case p.at("<"):
		e := p.element()
		p.skip(0)
		return e
	}
	return p.call()
}

func (p *parser) number() *Expr {
	negative := p.accept("-")
	text := p.Rest()
	n, ok := p.Number()
	if !ok {
		if negative {
			p.refuse(`the arithmetic operator "-"`)
		}
		return nil
	}
	item := Decimal(n)
	if strings.ContainsAny(text[:len(text)-len(p.Rest())], "eE") {
		item = Double(n)
	}
	if p.skip(0); negative && (n != 0 || item.typ == double) {
		item.number = -n
	}
	return constant(item)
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
		if err == nil && (c < ' ' && xpath.IsSpace(byte(c)) || c >= ' ' && c < 0xD800 || c >= 0xE000 && c < 0xFFFE || c >= 0x10000 && c <= 0x10FFFF) {
			value = string(rune(c))
		}
	}
	if !closed || value == "" {
		p.Fail(at, "& must begin a reference to a character, such as &amp;")
	}
	p.Move(at + len(name) + 2)
	return append(text, value...)
}

// arity returns how many arguments a function takes, or -1 if it is not ours.
func arity(name string) int {
	switch name {
	case "position", "last", "true", "false":
		return 0
	case "collection", "count", "sum", "avg", "min", "max", "empty", "exists", "not", "string", "number":
		return 1
	case "contains", "starts-with":
		return 2
	}
	return -1
}

func (p *parser) call() *Expr {
	at, name := p.Pos(), p.Name()
	if p.Move(at + len(name)); name != "" && p.at(":") {
		p.Move(p.Pos() + 1)
		local := p.Name()
		p.Move(p.Pos() + len(local))
		name = strings.TrimPrefix(name+":"+local, "fn:")
	}
	if p.skip(0); name == "" || xpath.IsKindTest(name) || !p.at("(") {
		p.Move(at)
		return nil
	}
	if arity(name) < 0 {
		p.Fail(at, "the function %.60s() is not supported", name)
	}
	e := &Expr{Kind: Call, Name: name}
	for p.skip(1); !p.accept(")"); e.Args = append(e.Args, p.single()) {
		if len(e.Args) > 0 && !p.accept(",") {
			p.Unexpected(`"," or ")"`)
		}
	}
	if len(e.Args) == 0 && e.Calls("string", "number") {
		e.Args = []*Expr{{Kind: Context}}
	}
	switch {
	case len(e.Args) != arity(name):
		p.Fail(at, "%s() with %d arguments is not supported: it takes %d", name, len(e.Args), arity(name))
	case e.Calls("position", "last") && !p.inPredicate:
		p.Fail(at, "%s() outside a predicate is not supported", name)
	case e.Calls("collection") && (len(e.Args[0].Items) != 1 || e.Args[0].Items[0].typ != text):
		p.Fail(at, "collection() takes a name in quotes")
	}
	return e
}

// tagName reads the name of a constructed element or attribute.
func (p *parser) tagName() string {
	name := p.Name()
	if name == "" {
		p.Unexpected("a name")
	}
	if p.at(name+":") || name == "xmlns" {
		p.refuse("a namespace in a constructor")
	}
	p.Advance(len(name))
	return name
}

// element parses a direct constructor, and stops right after its last ">".
func (p *parser) element() *Expr {
	defer p.Nest()()
	if p.at("<!") || p.at("<?") {
		p.refuse("a comment, CDATA section or instruction in a constructor")
	}
	p.Move(p.Pos() + 1)
	e := &Expr{Kind: Element, Name: p.tagName()}
	for p.Name() != "" {
		attribute := &Expr{Kind: Attribute, Name: p.tagName()}
		if p.expect("="); !p.at(`"`) && !p.at("'") {
			p.Unexpected("a quoted value")
		}
		quote := p.Rest()[:1]
		p.Move(p.Pos() + 1)
		attribute.Args = p.content(quote)
		p.Advance(1)
		e.Args = append(e.Args, attribute)
	}
	if p.at("/>") {
		p.Move(p.Pos() + 2)
		return e
	}
	p.endTag()
	e.Args = append(e.Args, p.content("</")...)
	if p.Move(p.Pos() + 2); p.Name() != e.Name {
		p.Unexpected("the end tag of <" + e.Name + ">")
	}
	p.Advance(len(e.Name))
	p.endTag()
	return e
}

func (p *parser) endTag() {
	if !p.at(">") {
		p.Unexpected(`">"`)
	}
	p.Move(p.Pos() + 1)
}

// content parses text and enclosed expressions up to end, which is "</" or an
// attribute's quote. In an element, text that is only white space is dropped.
func (p *parser) content(end string) (parts []*Expr) {
	var text []byte
	inAttribute, significant := end != "</", false
	flush := func() {
		if significant {
			parts = append(parts, constant(String(string(text))))
		}
		text, significant = nil, false
	}
	for {
		switch {
		case p.Rest() == "":
			p.Unexpected(`"` + end + `"`)
		case p.at("{{"), p.at("}}"), inAttribute && p.at(end+end):
			text, significant = append(text, p.Rest()[0]), true
			p.Move(p.Pos() + 2)
		case p.at(end):
			flush()
			return parts
		case p.at("}"), inAttribute && p.at("<"):
			p.Fail(p.Pos(), "write } as }} and < as &lt;")
		case p.at("<"):
			flush()
			parts = append(parts, p.element())
		case p.accept("{"):
			flush()
			if parts = append(parts, p.sequence()); !p.at("}") {
				p.Unexpected(`"}"`)
			}
			p.Move(p.Pos() + 1)
		case inAttribute && xpath.IsSpace(p.Rest()[0]):
			text, significant = append(text, ' '), true
			p.Move(p.Pos() + 1)
		default:
			significant = significant || !xpath.IsSpace(p.Rest()[0])
			text = p.character(text)
		}
	}
}
