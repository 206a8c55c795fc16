package dtd

import (
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/xmlscan"
)

type parser struct {
	lexer
	*DTD
}

// Parse reads a DTD from a folder, with its parameter entities and conditional
// sections. Errors name the file and line.
func Parse(folder fs.FS, name string) (*DTD, error) {
	data, err := fs.ReadFile(folder, name)
	if err != nil {
		return nil, err
	}
	p := parser{
		lexer{folder: folder, inputs: []input{{string(data), string(data), name}}, entities: map[string]entity{}},
		&DTD{byName: map[string]*Element{}},
	}
	for p.take(); p.token != ""; {
		p.declaration()
	}
	return p.DTD, p.err
}

func (p *parser) accept(token string) bool {
	if p.token != token {
		return false
	}
	p.take()
	return true
}

func (p *parser) need(token string) {
	if !p.accept(token) {
		p.fail("expected %q, found %.40q", token, p.token)
	}
}

func (p *parser) name() string {
	if !xmlscan.IsName(p.token) {
		p.fail("expected a name, found %.40q", p.token)
	}
	return p.take()
}

func (p *parser) quoted() string {
	if !strings.HasPrefix(p.token, `"`) && !strings.HasPrefix(p.token, "'") {
		p.fail("expected a quoted value, found %.40q", p.token)
		return ""
	}
	token := p.take()
	return token[1 : len(token)-1]
}

func (p *parser) skipDeclaration() {
	for p.token != ">" && p.token != "" {
		p.take()
	}
}

func (p *parser) declaration() {
	switch keyword := p.take(); keyword {
	case "<!ELEMENT":
		p.element(p.mention(p.name()))
	case "<!ATTLIST":
		for e := p.mention(p.name()); p.token != ">" && p.token != ""; {
			p.attribute(e)
		}
	case "<!ENTITY":
		p.entity()
	case "<!NOTATION":
		p.skipDeclaration()
	case "<!":
		p.section()
		return
	case "]": // of an included section
		p.need("]")
	default:
		p.fail("expected a declaration, found %.40q", keyword)
	}
	p.need(">")
}

func (p *parser) section() {
	if p.need("["); p.accept("INCLUDE") {
		p.need("[")
		return
	}
	p.need("IGNORE")
	in := &p.inputs[len(p.inputs)-1]
	for depth := 1; depth > 0 && p.err == nil; depth-- {
		before := in.rest
		p.skipTo(in, "]]>")
		depth += strings.Count(before[:len(before)-len(in.rest)], "<![")
	}
	p.need("[")
}

// entity leaves the ">" current, so the entity is known before the next token.
func (p *parser) entity() {
	if p.accept("%") {
		var e entity
		name := p.name()
		if p.accept("PUBLIC") && p.quoted() != "" || p.accept("SYSTEM") {
			e.file = path.Join(path.Dir(p.file().file), p.quoted())
		} else {
			e.text = p.substitute(p.quoted())
		}
		if _, declared := p.entities[name]; !declared {
			p.entities[name] = e
		}
	}
	p.skipDeclaration()
}

func (p *parser) element(e *Element) {
	switch e.Declared = true; {
	case p.accept("EMPTY"):
	case p.accept("ANY"):
		e.Text, e.Any = true, true
	default:
		e.Content = p.particle(e, 0)
	}
}

// particle returns nil for one that holds only #PCDATA.
func (p *parser) particle(owner *Element, depth int) *Particle {
	particle := new(Particle)
	switch {
	case depth > maxNesting:
		p.fail("the content of %s nests too deep", owner.Name)
	case p.accept("#PCDATA"):
		owner.Text = true
	case p.accept("("):
		for more := true; more; more = p.accept(",") || p.accept("|") {
			if part := p.particle(owner, depth+1); part != nil {
				particle.Parts = append(particle.Parts, part)
			}
			particle.Choice = particle.Choice || p.token == "|"
		}
		p.need(")")
	default:
		particle.Element = p.mention(p.name())
	}
	if p.token == "?" || p.token == "*" || p.token == "+" {
		particle.Optional, particle.Repeated = p.token != "+", p.token != "?"
		p.take()
	}
	if particle.Element == nil && particle.Parts == nil {
		return nil
	}
	return particle
}

func (p *parser) attribute(e *Element) {
	a := Attribute{Name: p.name()}
	if p.accept("NOTATION"); p.accept("(") {
		for more := true; more; more = p.accept("|") {
			a.Values = append(a.Values, p.take())
		}
		p.need(")")
	} else {
		a.Type = p.name()
	}
	if a.Required = p.accept("#REQUIRED"); !a.Required && !p.accept("#IMPLIED") {
		a.Fixed = p.accept("#FIXED") || strings.HasPrefix(a.Name, "xmlns")
		if value := p.quoted(); a.Fixed {
			a.Values = []string{value}
		}
	}
	if !slices.ContainsFunc(e.Attributes, func(b Attribute) bool { return b.Name == a.Name }) {
		e.Attributes = append(e.Attributes, a)
	}
}
