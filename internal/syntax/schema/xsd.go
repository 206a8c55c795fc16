package schema

import (
	"cmp"
	"slices"
	"strings"
)

// A compiler turns the files of an XSD into the model. It keeps the first error.
// After that its methods return placeholders at once, so callers need not check.
type compiler struct {
	*Schema
	files
	err          error
	parts, bytes int

	targets  map[string]string  // by file, as written there
	loaded   map[[2]string]bool // file and target namespace
	supplied map[string]bool    // namespaces
	globals  map[symbol]*tag
	symbols  []symbol

	members            map[*tag][]*tag // of a substitution group, by its head; by nil where the head is missing
	declared           map[*tag]*Element
	untyped            []*tag // the elements whose types are still to be compiled
	compiled           map[*tag]*Type
	groups             map[*tag]*Particle
	unknownSubstitutes *Particle
	// active has the definitions being compiled. An element's type is compiled
	// apart, so to meet one again is a fault and not recursion.
	active map[*tag]bool
}

func parseXSD(from files, name, root string) (*Schema, error) {
	c := compiler{
		Schema: newSchema(), files: from, targets: map[string]string{}, loaded: map[[2]string]bool{}, supplied: map[string]bool{},
		globals: map[symbol]*tag{}, members: map[*tag][]*tag{}, declared: map[*tag]*Element{},
		compiled: map[*tag]*Type{}, groups: map[*tag]*Particle{}, active: map[*tag]bool{},
	}
	c.XSD = true
	if err := c.load(name, nil); err != nil {
		return nil, err
	}
	slices.Sort(c.Missing)
	c.Missing = slices.DeleteFunc(slices.Compact(c.Missing), func(space string) bool { return c.supplied[space] })
	if len(c.Missing) > maxFiles {
		return nil, errTooManyFiles
	}
	for _, s := range c.symbols {
		if t := c.globals[s]; s.kind == "element" {
			c.elements[s.Name] = c.element(t)
			c.Elements = append(c.Elements, c.elements[s.Name])
			for head := range strings.FieldsSeq(t.attrs["substitutionGroup"]) {
				found := c.find(t, "element", head)
				c.members[found] = append(c.members[found], t)
			}
		}
	}
	for _, s := range c.symbols {
		switch s.kind {
		case "type":
			c.types[s.Name] = c.typeOf(c.globals[s])
		case "attribute":
			c.Schema.attributes[s.Name] = true
		}
	}
	for i := 0; i < len(c.untyped) && c.err == nil; i++ {
		c.declared[c.untyped[i]].Type = c.elementType(c.untyped[i])
	}
	if c.err != nil {
		return nil, c.err
	}
	return c.Schema, c.finish(slices.DeleteFunc(slices.Clone(c.Elements), func(e *Element) bool { return e.Abstract }), root)
}

func (c *compiler) fail(t *tag, format string, args ...any) {
	if c.err == nil {
		c.err = t.errorf(format, args...)
	}
}

func (c *compiler) spend(parts int) bool {
	if c.parts += parts; c.parts > 2*maxParts {
		c.err = cmp.Or(c.err, errTooLarge)
	}
	return c.err == nil
}

// enter marks a definition as being compiled, which the caller then undoes.
func (c *compiler) enter(t *tag) bool {
	if c.active[t] {
		named := t
		for named.attrs["name"] == "" && named.parent != nil {
			named = named.parent
		}
		c.fail(named, "%s %.80q is defined by itself", named.kind, named.attrs["name"])
	} else if len(c.active) > maxNesting {
		c.fail(t, "definitions nest too deep")
	}
	c.active[t] = true
	return c.spend(1)
}

// resolve expands a qualified name.
func (c *compiler) resolve(t *tag, written string) Name {
	prefix, local, prefixed := strings.Cut(written, ":")
	if !prefixed {
		prefix, local = "", written
	}
	space, bound := xmlSpace, prefix == "xml"
	for at := t; at != nil && !bound; at = at.parent {
		space, bound = at.prefixes[prefix]
	}
	if prefixed && !bound {
		c.fail(t, "the prefix of %.80q is not declared", written)
	} else if space == "" && t.file.chameleon {
		space = t.file.target
	}
	return Name{Space: space, Local: local}
}

// find returns a global definition, or nil if it is built in or its namespace is missing.
func (c *compiler) find(t *tag, kind, written string) *tag {
	name := c.resolve(t, written)
	found := c.globals[symbol{kind, name}]
	for at := t; at != nil && found != nil; at = at.parent {
		if at.replaces != nil && symbolOf(at) == symbolOf(found) && (t.kind != "element" || kind != "type") {
			return at.replaces
		}
	}
	builtIn := name.Space == xsdSpace && (kind != "type" || inList(name.Local, builtInTypes))
	if found == nil && !builtIn && !slices.Contains(c.Missing, name.Space) {
		c.fail(t, "the %s %.200s is not defined", kind, name)
	}
	return found
}

// nameOf gives an element's or attribute's declaration its namespace.
func (c *compiler) nameOf(t *tag) Name {
	name := Name{Local: t.attrs["name"]}
	if name.Local == "" {
		c.fail(t, "this %s has neither name nor ref", t.kind)
	}
	global := t.parent == t.file.top || t.parent.kind == "override"
	if global || cmp.Or(t.attrs["form"], t.file.top.attrs[t.kind+"FormDefault"]) == "qualified" {
		name.Space = t.file.target
	}
	return name
}

func (c *compiler) element(t *tag) *Element {
	if c.declared[t] == nil {
		c.declared[t] = &Element{Name: c.nameOf(t), Declared: true, Nillable: t.is("nillable"), Abstract: t.is("abstract")}
		c.untyped = append(c.untyped, t)
	}
	return c.declared[t]
}

func (c *compiler) elementType(t *tag) *Type {
	defer delete(c.active, t)
	heads := strings.Fields(t.attrs["substitutionGroup"])
	switch inline := t.child("complexType", "simpleType"); {
	case !c.enter(t):
	case t.child("alternative") != nil:
		c.fail(t, "alternative is not supported")
	case inline != nil:
		return c.typeOf(inline)
	case t.attrs["type"] != "":
		return c.typeNamed(t, t.attrs["type"])
	case len(heads) > 0:
		if head := c.find(t, "element", heads[0]); head != nil {
			return c.elementType(head)
		}
	}
	return c.anyType
}

func (c *compiler) typeNamed(t *tag, written string) *Type {
	if found := c.find(t, "type", written); found != nil {
		return c.typeOf(found)
	}
	return cmp.Or(c.namedType(c.resolve(t, written)), c.anyType)
}

func (c *compiler) typeOf(t *tag) *Type {
	if t.kind == "simpleType" {
		return c.simple
	} else if done := c.compiled[t]; done != nil {
		return done
	}
	defer delete(c.active, t)
	if !c.enter(t) {
		return c.anyType
	}
	typ, body := &Type{Text: t.is("mixed"), abstract: t.is("abstract")}, t
	if content := t.child("simpleContent", "complexContent"); content != nil {
		if body = content.child("extension", "restriction"); body == nil {
			c.fail(content, "%s needs an extension or a restriction", content.kind)
			return c.anyType
		}
		if _, stated := content.attrs["mixed"]; stated || content.kind == "simpleContent" {
			typ.Text = content.is("mixed") || content.kind == "simpleContent"
		}
		// Types derived from anyType are not listed, since its shape already allows anything.
		if typ.Base = c.typeNamed(body, body.attrs["base"]); typ.Base != c.anyType {
			typ.Base.derived = append(typ.Base.derived, typ)
		}
	}
	if body.child("openContent") != nil {
		c.fail(body, "openContent is not supported")
	}
	if model := body.child("sequence", "choice", "all", "group"); model != nil {
		if p := c.particle(model); p.Max > 0 && (len(p.Parts) > 0 || p.Choice && p.Min > 0) {
			typ.Content = p
		}
	}
	stated := map[Name]bool{}
	c.attributes(typ, body, stated)
	if typ.Base != nil {
		c.inherit(typ, body, stated)
	}
	c.compiled[t] = typ
	return typ
}

// inherit adds what a type has from its base, but for the attributes that it has
// declared or prohibited itself.
func (c *compiler) inherit(typ *Type, body *tag, stated map[Name]bool) {
	base := typ.Base
	if !c.spend(len(base.Attributes) + len(base.AnyAttribute)) {
		return
	}
	for _, a := range base.Attributes {
		if !stated[a.Name] {
			typ.Attributes = append(typ.Attributes, a)
		}
	}
	if body.kind == "restriction" {
		return
	}
	typ.AnyAttribute, typ.Text = append(typ.AnyAttribute, base.AnyAttribute...), typ.Text || base.Text
	if body.parent.kind == "simpleContent" {
		return
	}
	if typ.Content != nil && base.Content != nil {
		typ.Content = &Particle{Parts: []*Particle{base.Content, typ.Content}, Min: 1, Max: 1}
	}
	typ.Content = cmp.Or(typ.Content, base.Content)
}

func (c *compiler) attributes(typ *Type, parent *tag, stated map[Name]bool) {
	for i := 0; i < len(parent.children) && c.spend(1); i++ {
		switch t := parent.children[i]; t.kind {
		case "attribute":
			var name Name
			if ref := t.attrs["ref"]; ref != "" {
				name = c.resolve(t, ref)
			} else {
				name = c.nameOf(t)
			}
			if !stated[name] && t.attrs["use"] != "prohibited" {
				typ.Attributes = append(typ.Attributes, Attribute{Name: name, Required: t.attrs["use"] == "required"})
			}
			stated[name] = true
		case "anyAttribute":
			typ.AnyAttribute = append(typ.AnyAttribute, c.wildcard(t))
		case "attributeGroup":
			group := c.find(t, t.kind, t.attrs["ref"])
			if group == nil {
				typ.AnyAttribute = append(typ.AnyAttribute, c.anyType.AnyAttribute...)
			} else if c.enter(group) {
				c.attributes(typ, group, stated)
				delete(c.active, group)
			}
		}
	}
}
