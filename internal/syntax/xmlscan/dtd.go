package xmlscan

import (
	"bytes"
	"strings"
)

// dtd is what the internal subset declares that changes a document's content.
// Everything else in it is checked for well-formedness and not applied.
type dtd struct {
	general, parameter map[string]*entity
	external           bool // some declarations are elsewhere, unread
	skipAttlists       bool // an unread entity may have overridden later ones
}

func (s *scanner) doctype() error {
	if err := s.bufferDoctype(); err != nil {
		return err
	}
	s.dtd = &dtd{general: map[string]*entity{}, parameter: map[string]*entity{}}
	start := s.pos
	p := &dtdParser{scanner: s}
	p.accept("<!DOCTYPE")
	p.needSpace()
	p.name()
	if p.space() && p.peek() != '[' && p.peek() != '>' {
		p.externalID(false)
		s.dtd.external = true
		p.space()
	}
	if p.accept("[") {
		p.declarations()
		p.need("]")
		p.space()
	}
	p.need(">")
	if p.err != nil {
		return p.err
	}
	return s.leaf(Prolog, s.unnamed, s.buf[start:s.pos])
}

// bufferDoctype reads on until the window holds the whole DOCTYPE, so that its
// parser never has to.
func (s *scanner) bufferDoctype() error {
	inSubset, until := false, ""
	for n := len("<!"); ; n++ {
		for !s.atEOF && s.pos+n+len("<!--") > s.end {
			if err := s.refill(); err != nil {
				return err
			}
		}
		i := s.pos + n
		if i >= s.end {
			return nil
		}
		switch c := s.buf[i]; {
		case until != "":
			if s.at(i, until) {
				n, until = n+len(until)-1, ""
			}
		case c == '"' || c == '\'':
			until = string(c)
		case s.at(i, "<!--"):
			n, until = n+len("<!-"), "-->"
		case s.at(i, "<?"):
			n, until = n+1, "?>"
		case c == '[' || c == ']':
			inSubset = c == '['
		case c == '>' && !inSubset:
			return nil
		}
	}
}

// dtdParser keeps its first error and does nothing after it, which lets its
// methods read like the grammar.
type dtdParser struct {
	*scanner
	err error
}

func (p *dtdParser) check(err error) bool {
	if p.err == nil {
		p.err = err
	}
	return p.err == nil
}

func (p *dtdParser) expected(want string) {
	if p.err == nil {
		p.err = p.unexpected(p.pos, want+" in the DOCTYPE")
	}
}

func (p *dtdParser) peek() byte { return p.buf[p.pos] }

func (p *dtdParser) accept(word string) bool {
	if p.err != nil || !p.at(p.pos, word) {
		return false
	}
	p.pos += len(word)
	return true
}

func (p *dtdParser) need(word string) {
	if !p.accept(word) {
		p.expected(`"` + word + `"`)
	}
}

func (p *dtdParser) space() bool {
	from := p.pos
	p.pos = skipSpace(p.buf, from)
	return p.pos > from
}

func (p *dtdParser) needSpace() {
	if !p.space() {
		p.expected("white space")
	}
}

func (p *dtdParser) name() *name {
	if p.err != nil {
		return p.unnamed
	}
	n, end, err := p.qualifiedName(p.pos, "a name in the DOCTYPE")
	if !p.check(err) {
		return p.unnamed
	}
	p.pos = end
	return n
}

// plainName reads the name of an entity or notation.
func (p *dtdParser) plainName() string {
	at, n := p.pos, p.name()
	if n.raw != n.local {
		p.check(p.fail(at, "the name %q cannot hold a colon", n.raw))
	}
	return n.raw
}

func (p *dtdParser) quoted() []byte {
	if p.err != nil {
		return nil
	}
	value, next, err := p.literal(p.pos, p.end)
	if p.check(err) {
		p.pos = next
	}
	return value
}

// externalID reads SYSTEM or PUBLIC and their literals. A notation may leave
// out the system literal.
func (p *dtdParser) externalID(notation bool) {
	if p.accept("PUBLIC") {
		p.needSpace()
		at := p.pos
		if bytes.ContainsFunc(p.quoted(), func(r rune) bool { return r > 'z' || strings.ContainsRune("\t\"&<>[\\]^`", r) }) {
			p.check(p.fail(at, "the public identifier holds a character that is not allowed there"))
		}
		if notation && p.buf[skipSpace(p.buf, p.pos)] == '>' {
			return
		}
	} else if !p.accept("SYSTEM") {
		p.expected("SYSTEM or PUBLIC")
	}
	p.needSpace()
	p.quoted()
}

// declarations reads up to a "]" or the end of the window.
func (p *dtdParser) declarations() {
	for p.space(); p.err == nil && p.pos < p.end && p.peek() != ']'; p.space() {
		switch {
		case p.at(p.pos, "<!--"):
			_, err := p.comment()
			p.check(err)
		case p.at(p.pos, "<?"):
			_, _, err := p.instructionParts()
			p.check(err)
		case p.accept("%"):
			p.parameterReference()
		default:
			p.markupDeclaration()
		}
	}
}

func (p *dtdParser) parameterReference() {
	at := p.pos - 1
	name := p.plainName()
	p.need(";")
	switch e := p.dtd.parameter[name]; {
	case p.err != nil:
	case e == nil && (p.standalone || !p.dtd.external):
		p.check(p.fail(at, "the entity %%%s; is not declared", name))
	case e == nil || e.text == nil:
		p.dtd.external, p.dtd.skipAttlists = true, !p.standalone
	default:
		p.check(p.expand(e, at, func() error {
			if p.declarations(); p.pos < p.end {
				p.expected("a declaration")
			}
			return p.err
		}))
	}
}
