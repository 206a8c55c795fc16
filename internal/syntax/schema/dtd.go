package schema

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

type parser struct {
	lexer
	*Schema
	parts       int
	usedAsChild map[*Element]bool // in an element other than itself
	// listed has the attributes declared so far, since the first declaration counts.
	listed map[[2]string]bool
}

// parseDTD reads a DTD with its parameter entities and conditional sections. A
// DTD names no root, so that is any element which no other holds, or else the
// first that is declared.
func parseDTD(from files, name, root string) (*Schema, error) {
	text, err := from.read.text(name)
	if err != nil {
		return nil, err
	}
	p := parser{
		lexer:  lexer{files: from, folders: []string{path.Dir(name)}, inputs: []input{{text, text, name}}, entities: map[string]entity{}},
		Schema: newSchema(), usedAsChild: map[*Element]bool{}, listed: map[[2]string]bool{},
	}
	for p.take(); p.token != ""; {
		p.declaration()
	}
	if p.err != nil {
		return nil, p.err
	}
	p.bindNames()
	declared := slices.DeleteFunc(slices.Clone(p.Elements), func(e *Element) bool { return !e.Declared })
	if len(declared) == 0 {
		return nil, fmt.Errorf("%s declares no element", path.Base(name))
	}
	anything := choiceOf(declared)
	anything.Min, anything.Max = 0, Unbounded
	for _, e := range declared {
		if e.Any {
			e.Content = anything
		}
	}
	roots := slices.DeleteFunc(slices.Clone(declared), func(e *Element) bool { return p.usedAsChild[e] })
	if len(roots) == 0 {
		roots = declared[:1]
	}
	return p.Schema, p.finish(roots, root)
}

// Declares reports whether the attribute is a namespace declaration.
func (a *Attribute) Declares() bool {
	return a.Written == "xmlns" || strings.HasPrefix(a.Written, "xmlns:")
}

// bindNames gives names their namespaces, where the DTD leaves no choice: a prefix
// is never declared, or is always fixed to one URI.
func (p *parser) bindNames() {
	bound := map[string]Name{"xml": {Space: xmlSpace}}
	for _, e := range p.Elements {
		for _, a := range e.Attributes {
			if prefix := strings.TrimPrefix(strings.TrimPrefix(a.Written, "xmlns"), ":"); a.Declares() && prefix != "xml" {
				before, seen := bound[prefix]
				if bound[prefix] = (Name{Space: a.Default}); !a.Fixed || seen && before != bound[prefix] {
					bound[prefix] = Name{AnySpace: true}
				}
			}
		}
	}
	bind := func(written string, plain Name) Name {
		name := plain
		if prefix, local, prefixed := strings.Cut(written, ":"); prefixed {
			name, written = bound[prefix], local
		}
		name.Local = written
		return name
	}
	for _, e := range p.Elements {
		e.Name = bind(e.Written, bound[""])
		for i := range e.Attributes {
			e.Attributes[i].Name = bind(e.Attributes[i].Written, Name{})
		}
	}
}

func (p *parser) elementNamed(written string) *Element {
	p.count()
	e := p.elements[Name{Local: written}]
	if e == nil {
		e = &Element{Written: written, Type: new(Type)}
		p.Elements, p.elements[Name{Local: written}] = append(p.Elements, e), e
	}
	return e
}

func (p *parser) count() {
	if p.parts++; p.parts > maxParts {
		p.fail("the DTD has more than %d parts", maxParts)
	}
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
		p.element(p.elementNamed(p.name()))
	case "<!ATTLIST":
		for e := p.elementNamed(p.name()); p.token != ">" && p.token != ""; {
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

// entity parses an entity's declaration. It stops at the ">", because reading the next
// token may already expand the entity.
func (p *parser) entity() {
	if p.accept("%") {
		var e entity
		name := p.name()
		if p.accept("PUBLIC") && p.quoted() != "" || p.accept("SYSTEM") {
			folder := path.Dir(p.file().file)
			e.system = p.quoted()
			e.file = path.Join(folder, e.system)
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
	if e.Declared {
		p.fail("the element %s is declared twice", e.Written)
	}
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
	particle := &Particle{Min: 1, Max: 1}
	switch {
	case depth > maxNesting:
		p.fail("the content of %s nests too deep", owner.Written)
	case p.accept("#PCDATA"):
		owner.Text = true
	case p.accept("("):
		p.count()
		sequence := false
		for more := true; more; more = p.accept(",") || p.accept("|") {
			if part := p.particle(owner, depth+1); part != nil {
				particle.Parts = append(particle.Parts, part)
			}
			if particle.Choice, sequence = particle.Choice || p.token == "|", sequence || p.token == ","; particle.Choice && sequence {
				p.fail(`a group in %s has both "," and "|"`, owner.Written)
			}
		}
		p.need(")")
	default:
		particle.Element = p.elementNamed(p.name())
		p.usedAsChild[particle.Element] = p.usedAsChild[particle.Element] || particle.Element != owner
	}
	switch {
	case p.accept("?"):
		particle.Min = 0
	case p.accept("*"):
		particle.Min, particle.Max = 0, Unbounded
	case p.accept("+"):
		particle.Max = Unbounded
	}
	if particle.Element == nil && particle.Parts == nil {
		return nil
	}
	return particle
}

func (p *parser) attribute(e *Element) {
	p.count()
	a := Attribute{Written: p.name()}
	if p.accept("NOTATION"); p.accept("(") {
		for more := true; more; more = p.accept("|") {
			a.Values = append(a.Values, p.take())
		}
		p.need(")")
	} else {
		a.Type = p.name()
	}
	if a.Required = p.accept("#REQUIRED"); !a.Required && !p.accept("#IMPLIED") {
		a.Fixed = p.accept("#FIXED")
		if a.Default = p.quoted(); a.Fixed {
			a.Values = []string{a.Default}
		}
	}
	if key := [2]string{e.Written, a.Written}; !p.listed[key] {
		p.listed[key], e.Attributes = true, append(e.Attributes, a)
	}
}
