package xmlscan

import "bytes"

// maxGroupDepth bounds the recursion on a content model.
const maxGroupDepth = 256

// attlist is what a DTD declares of one element's attributes.
type attlist struct {
	types    map[*name]attributeType
	defaults []defaultAttribute
}

type attributeType uint8

const (
	textType attributeType = iota
	tokenType
	idType
)

type defaultAttribute struct {
	name  *name
	value []byte
}

func (l *attlist) isTokenised(n *name) bool { return l != nil && l.types[n] != textType }
func (l *attlist) isID(n *name) bool        { return l != nil && l.types[n] == idType }

func (p *dtdParser) markupDeclaration() {
	switch {
	case p.accept("<!ELEMENT"):
		p.needSpace()
		p.name()
		p.needSpace()
		p.contentModel()
	case p.accept("<!ATTLIST"):
		p.needSpace()
		for owner := p.name(); p.err == nil && p.space() && p.peek() != '>'; {
			p.attributeDeclaration(owner)
		}
	case p.accept("<!ENTITY"):
		p.needSpace()
		p.entityDeclaration()
	case p.accept("<!NOTATION"):
		p.needSpace()
		p.plainName()
		p.needSpace()
		p.externalID(true)
	default:
		p.expected("a declaration")
	}
	p.space()
	p.need(">")
}

func (p *dtdParser) contentModel() {
	if p.accept("EMPTY") || p.accept("ANY") {
		return
	}
	p.need("(")
	if p.space(); !p.accept("#PCDATA") {
		p.group(1)
		return
	}
	if p.space(); p.accept(")") {
		p.accept("*")
		return
	}
	for p.accept("|") {
		p.space()
		p.name()
		p.space()
	}
	p.need(")*")
}

// group reads a sequence or choice whose "(" has been read.
func (p *dtdParser) group(depth int) {
	if depth > maxGroupDepth {
		p.check(p.fail(p.pos, "a content model nests more than %d deep", maxGroupDepth))
	}
	separator := ","
	for first := true; p.err == nil; first = false {
		if p.space(); p.accept("(") {
			p.group(depth + 1)
		} else {
			p.name()
			p.repetition()
		}
		if p.space(); first && p.peek() == '|' {
			separator = "|"
		}
		if !p.accept(separator) {
			break
		}
	}
	p.need(")")
	p.repetition()
}

func (p *dtdParser) repetition() {
	if c := p.peek(); c == '?' || c == '*' || c == '+' {
		p.pos++
	}
}

func (p *dtdParser) attributeDeclaration(owner *name) {
	n := p.name()
	p.needSpace()
	kind := p.attributeType()
	p.needSpace()
	hasDefault := !p.accept("#REQUIRED") && !p.accept("#IMPLIED")
	var value []byte
	if hasDefault {
		value = p.defaultValue(kind)
	}
	if p.err != nil || p.dtd.skipAttlists {
		return
	}
	if owner.attlist == nil {
		owner.attlist = &attlist{types: map[*name]attributeType{}}
	}
	if _, declared := owner.attlist.types[n]; declared {
		return // the first declaration binds
	}
	owner.attlist.types[n] = kind
	if hasDefault {
		owner.attlist.defaults = append(owner.attlist.defaults, defaultAttribute{n, value})
	}
}

func (p *dtdParser) attributeType() attributeType {
	end := skipNameChars(p.buf, p.pos)
	word := string(p.buf[p.pos:end])
	p.accept(word)
	switch word {
	case "CDATA":
		return textType
	case "ID":
		return idType
	case "IDREF", "IDREFS", "ENTITY", "ENTITIES", "NMTOKEN", "NMTOKENS":
	case "NOTATION":
		p.needSpace()
		p.enumeration(skipName)
	case "":
		p.enumeration(skipNameChars)
	default:
		if p.err == nil {
			p.err = p.fail(end-len(word), "%q is not an attribute type", word)
		}
	}
	return tokenType
}

func (p *dtdParser) enumeration(skip func([]byte, int) int) {
	p.need("(")
	for more := true; more; more = p.accept("|") {
		p.space()
		end := skip(p.buf, p.pos)
		if end == p.pos {
			p.expected("a name")
		}
		p.pos = end
		p.space()
	}
	p.need(")")
}

func (p *dtdParser) defaultValue(kind attributeType) []byte {
	if p.accept("#FIXED") {
		p.needSpace()
	}
	if p.err != nil {
		return nil
	}
	from := len(p.batch.Values)
	next, err := p.quotedValue(p.pos)
	if !p.check(err) {
		return nil
	}
	if kind != textType {
		p.collapseSpaces(from)
	}
	value := bytes.Clone(p.batch.Values[from:])
	p.batch.Values, p.pos = p.batch.Values[:from], next
	return value
}

func (p *dtdParser) entityDeclaration() {
	table, parameter := p.dtd.general, p.accept("%")
	if parameter {
		p.needSpace()
		table = p.dtd.parameter
	}
	e := &entity{name: p.plainName()}
	p.needSpace()
	if c := p.peek(); c == '"' || c == '\'' {
		e.text = p.entityValue()
	} else {
		p.externalID(false)
		e.unparsed = p.space() && !parameter && p.accept("NDATA")
		if e.unparsed {
			p.needSpace()
			p.plainName()
		}
	}
	if table[e.name] == nil {
		table[e.name] = e
	}
}

// entityValue resolves character references, and leaves entity references for
// when the entity is used.
func (p *dtdParser) entityValue() []byte {
	i := p.pos + 1
	var text []byte
	for end := i + len(p.quoted()); i < end && p.err == nil; {
		c := p.buf[i]
		switch {
		case c == '%':
			p.check(p.fail(i, `"%%" is not allowed inside a declaration of the internal subset`))
		case c == '&' && p.buf[i+1] == '#':
			chars, next, err := p.characterReference(i)
			p.check(err)
			text, i = append(text, chars...), next
			continue
		case c == '&':
			if stop := skipName(p.buf, i+1); stop == i+1 || p.buf[stop] != ';' {
				p.check(p.bareAmpersand(i, stop))
				text, i = append(text, "&amp;"...), i+1
				continue
			}
		}
		text, i = append(text, c), i+1
	}
	return append(text, padding...)
}
