package xquery

import (
	"maps"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// computed parses a constructor that starts with a word, or returns nil.
func (p *parser) computed() *Expr {
	word := p.qualifiedName()
	if !among(word, "element attribute text comment document namespace processing-instruction map array ordered unordered") {
		return nil
	}
	rest, _ := p.after(1)
	afterName, _ := p.after(2)
	if !strings.HasPrefix(afterName, "{") {
		return nil
	}
	switch word {
	case "text", "comment":
		p.expect(word)
		kind := map[string]xpath.Kind{"text": xpath.Text, "comment": xpath.Comment}[word]
		return &Expr{Kind: Leaf, Test: xpath.Test{Kind: kind}, Args: []*Expr{p.enclosed()}}
	case "element", "attribute":
		p.expect(word)
	default:
		p.refuse(`"` + word + ` {…}"`)
	}
	e := &Expr{Kind: map[string]Kind{"element": Element, "attribute": Attribute}[word]}
	if !strings.HasPrefix(rest, "{") {
		at := p.Pos()
		e.Name = p.expectName("a name")
		p.nameConstructor(at, e)
	} else {
		p.nameConstructor(p.Pos(), e)
		p.checkPrefixes(p.Pos())
		e.constructor.prefixes = maps.Clone(p.namespaces)
		e.constructor.prefixes[""] = p.elementSpace
		e.Args = []*Expr{p.enclosed()}
	}
	e.constructor.computed, e.Args = true, append(e.Args, p.enclosed())
	return e
}

// nameConstructor resolves the name of an element or attribute.
func (p *parser) nameConstructor(at int, e *Expr) {
	c := &constructor{name: codec.Path{Kind: codec.Attribute}}
	if e.Kind == Element {
		c.name, c.declared = codec.Path{Kind: codec.Element, Space: p.elementSpace}, p.declared
	} else if e.Name == "xmlns" {
		p.Fail(at, "xmlns is not an attribute's name")
	}
	c.name.Prefix, c.name.Space, c.name.Local = p.resolve(at, e.Name, c.name.Space)
	e.constructor = c
}

// direct parses a constructor that is written as XML, and stops right after its last ">".
func (p *parser) direct() *Expr {
	defer p.Nest()()
	if p.at("<!--") {
		return &Expr{Kind: Leaf, Test: xpath.Test{Kind: xpath.Comment}, Args: []*Expr{constant(String(p.delimited("<!--", "-->")))}}
	} else if p.at("<?") {
		p.refuse("an instruction in a constructor")
	}
	outerSpace, outerDeclared, outerShadowed := p.elementSpace, p.declared, len(p.shadowed)
	defer func() {
		for _, b := range slices.Backward(p.shadowed[outerShadowed:]) {
			if p.namespaces[b.Prefix] = b.URI; b.URI == "" {
				delete(p.namespaces, b.Prefix)
			}
		}
		p.elementSpace, p.declared, p.shadowed = outerSpace, outerDeclared, p.shadowed[:outerShadowed]
	}()
	p.Move(p.Pos() + 1)
	at, e := p.Pos(), &Expr{Kind: Element, Name: p.tagName()}
	afterName := p.Pos()
	if p.attributes(e) {
		// Each reading of a tag reads those in its attributes, so there must be a bound.
		if p.rereadTags++; p.rereadTags > 64 {
			p.Fail(at, "write a tag's namespace declarations before its attributes")
		}
		p.Move(afterName)
		p.attributes(e)
	}
	p.nameConstructor(at, e)
	for _, attribute := range e.Args {
		p.nameConstructor(at, attribute)
	}
	if p.at("/>") {
		p.Move(p.Pos() + 2)
		return e
	}
	p.endTag()
	e.Args = append(e.Args, p.content("</")...)
	if p.Move(p.Pos() + 2); p.qualifiedName() != e.Name {
		p.Unexpected("the end tag of <" + e.Name + ">")
	}
	p.Advance(len(e.Name))
	p.endTag()
	return e
}

// tagName reads a name in a tag, and not the white space after it.
func (p *parser) tagName() string {
	name := p.qualifiedName()
	if name == "" {
		p.Unexpected("a name")
	}
	p.Move(p.Pos() + len(name))
	return name
}

// attributes parses the rest of a start tag into e.Args. It reports whether a
// namespace was declared after an expression, which must then be read again.
func (p *parser) attributes(e *Expr) (again bool) {
	e.Args = nil
	var prefixes []string
	for {
		end := p.Pos()
		if p.Advance(0); p.Name() == "" {
			return again
		} else if p.Pos() == end {
			p.Unexpected("white space before the attribute")
		}
		at, attribute := p.Pos(), &Expr{Kind: Attribute, Name: p.tagName()}
		if p.Advance(0); !p.at("=") {
			p.Unexpected(`"="`)
		} else if p.Advance(1); !p.at(`"`) && !p.at("'") {
			p.Unexpected("a quoted value")
		}
		quote := p.Rest()[:1]
		p.Move(p.Pos() + 1)
		attribute.Args = p.content(quote)
		p.Move(p.Pos() + 1)
		word, prefix, _ := strings.Cut(attribute.Name, ":")
		if word != "xmlns" {
			e.Args = append(e.Args, attribute)
			continue
		} else if slices.Contains(prefixes, prefix) {
			p.Fail(at, "%s is declared twice", attribute.Name)
		}
		prefixes = append(prefixes, prefix)
		p.declareInTag(at, prefix, attribute.Args)
		again = again || e.Has(func(x *Expr) bool { return x.Kind == Step || x.Kind == Apply })
	}
}

func (p *parser) declareInTag(at int, prefix string, value []*Expr) {
	uri := ""
	if len(value) == 1 && len(value[0].Items) == 1 && value[0].Items[0].IsString() {
		uri = value[0].Items[0].String()
	} else if len(value) > 0 || prefix != "" {
		p.Fail(at, "a namespace declaration needs a URI that is written out")
	}
	p.shadowed = append(p.shadowed, xpath.Binding{Prefix: prefix, URI: p.namespaces[prefix]})
	p.bindPrefix(at, prefix, uri)
	others := slices.DeleteFunc(slices.Clone(p.declared), func(b xpath.Binding) bool { return b.Prefix == prefix })
	p.declared = append(others, xpath.Binding{Prefix: prefix, URI: uri})
}

// delimited returns the text of a comment or a CDATA section.
func (p *parser) delimited(open, end string) string {
	text, _, closed := strings.Cut(p.Rest()[len(open):], end)
	if !closed {
		p.Fail(p.Pos(), "%s has no closing %s", open, end)
	} else if strings.ContainsFunc(text, func(r rune) bool { return !isXMLChar(int64(r)) }) {
		p.Fail(p.Pos(), "a control character is not allowed")
	}
	p.Move(p.Pos() + len(open) + len(text) + len(end))
	return strings.ReplaceAll(text, "\r\n", "\n")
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
		if len(text) > 0 && (significant || p.preserveSpace) {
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
		case p.at("<![CDATA["):
			text, significant = append(text, p.delimited("<![CDATA[", "]]>")...), true
		case p.at("<"):
			flush()
			parts = append(parts, p.direct())
		case p.accept("{"):
			flush()
			if !p.at("}") {
				parts = append(parts, p.sequence())
			}
			if !p.at("}") {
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
