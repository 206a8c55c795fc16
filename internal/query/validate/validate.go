// Package validate holds documents to a schema's structure: the names, order and
// number of elements, the names of attributes, and where text may stand.
package validate

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// An openElement is an element whose end has not been reached. next is what its
// content model still allows.
type openElement struct {
	node   codec.Node
	typ    *schema.Type // nil for an element that is not checked
	next   *term
	nilled bool // by xsi:nil
}

// attributeIndex is a type's attributes, arranged for looking up.
type attributeIndex struct {
	required []schema.Attribute
	declared map[string][]schema.Attribute // by local name, or as written in a DTD
}

type validator struct {
	*automaton
	schema           *schema.Schema
	tree             *codec.Tree
	paths            []codec.Path
	names            []*name // by path
	attributeIndexes map[*schema.Type]*attributeIndex
	bindings         map[string][]binding // by prefix, innermost last
}

// A binding is a namespace declaration, which holds up to a node.
type binding struct{ node, end codec.Node }

// Document returns a *Violation for the first place where a document breaks a schema.
func Document(s *schema.Schema, doc *codec.Document) error {
	v := validator{
		automaton: newAutomaton(doc.Tree().Len()), schema: s, tree: doc.Tree(), paths: doc.Paths(),
		attributeIndexes: map[*schema.Type]*attributeIndex{}, bindings: map[string][]binding{},
	}
	known := map[name]*name{}
	for i := range v.paths {
		n := name{space: v.paths[i].Space, local: v.paths[i].Local}
		if !s.XSD {
			n.writtenName = v.paths[i].Name()
		}
		if known[n] == nil {
			known[n] = &n
		}
		v.names = append(v.names, known[n])
	}
	err := v.walk()
	return cmp.Or(doc.Err(), err)
}

func (v *validator) path(n codec.Node) *codec.Path { return &v.paths[v.tree.Path(n)] }

func (v *validator) walk() error {
	open := []openElement{{typ: v.schema.Document, next: v.start(v.schema.Document.Content)}}
	for n := codec.Node(1); ; n++ {
		for len(open) > 0 && n >= v.tree.End(open[len(open)-1].node) {
			if f := &open[len(open)-1]; f.typ != nil && !f.nilled && (f.next == nil || !f.next.complete) {
				return v.fail(f.node, "<%s> ends too soon; %s", v.path(f.node).Name(), v.describeExpected(f, nil))
			}
			open = open[:len(open)-1]
		}
		if len(open) == 0 {
			return nil
		}
		parent := &open[len(open)-1]
		switch p := v.path(n); {
		case p.Kind == codec.Element:
			child, err := v.enter(parent, n)
			if err != nil {
				return err
			} else if child.typ == nil {
				n = v.tree.End(n) - 1
			} else {
				open = append(open, child)
			}
		case p.Kind != codec.Text || parent.typ.Text && !parent.nilled:
		case parent.typ.Empty() || parent.nilled:
			return v.fail(parent.node, "<%s> must be empty, and has text", v.path(parent.node).Name())
		case len(bytes.Trim(v.tree.Value(n), " \t\r\n")) > 0:
			return v.fail(parent.node, "<%s> may hold only elements, and has the text %.40q", v.path(parent.node).Name(), bytes.TrimSpace(v.tree.Value(n)))
		}
	}
}

// enter checks a start tag.
func (v *validator) enter(parent *openElement, n codec.Node) (openElement, error) {
	p, f := v.path(n), openElement{node: n}
	next := v.step(parent.next, v.names[v.tree.Path(n)])
	switch {
	case v.exhausted():
		return f, v.fail(n, "the schema's content models are too ambiguous to check this document")
	case parent.nilled:
		return f, v.fail(n, "<%s> is not allowed in an element with xsi:nil", p.Name())
	case next.to == nil && parent.node == 0:
		return f, v.fail(n, "<%s> is not allowed as the root element; %s", p.Name(), v.describeExpected(parent, p))
	case next.to == nil:
		return f, v.fail(n, "<%s> is not allowed here in <%s>; %s", p.Name(), v.path(parent.node).Name(), v.describeExpected(parent, p))
	}
	parent.next = next.to
	e, wildcard := next.matched.Element, next.matched.Wildcard
	if wildcard != nil && wildcard.Skip {
		return f, nil
	} else if wildcard != nil {
		e = v.schema.Element(p.Space, p.Local)
	}
	end := n + 1
	for ; end < v.tree.End(n) && (v.path(end).Kind == codec.Attribute || v.path(end).Kind == codec.Namespace); end++ {
		if d := v.path(end); d.Kind == codec.Namespace && v.schema.XSD {
			v.bindings[d.Local] = append(v.inScope(d.Local, n), binding{end, v.tree.End(n)})
		}
	}
	undeclared := e == nil
	if undeclared {
		strict := wildcard.Strict && !slices.Contains(v.schema.Missing, p.Space) && v.xsiAttribute(n, end, "type") == ""
		e = &schema.Element{Type: v.schema.AnyType(), Declared: !strict, Nillable: true}
	}
	if !e.Declared || e.Abstract {
		return f, v.fail(n, "<%s> is not declared", p.Name())
	}
	f.typ = e.Type
	if v.schema.XSD {
		if err := v.applyXSIAttributes(&f, e, end); err != nil {
			return f, err
		}
		f.nilled = f.nilled && !undeclared // xsi:nil speaks of a declaration
	}
	f.next = v.start(f.typ.Content)
	return f, v.attributes(&f, end)
}

// inScope drops the declarations of a prefix that ended before a node.
func (v *validator) inScope(prefix string, n codec.Node) []binding {
	all := v.bindings[prefix]
	for len(all) > 0 && all[len(all)-1].end <= n {
		all = all[:len(all)-1]
	}
	return all
}

// xsiAttribute returns the value of an xsi attribute in the tag from n to end.
func (v *validator) xsiAttribute(n, end codec.Node, local string) string {
	for n++; n < end; n++ {
		if p := v.path(n); p.Kind == codec.Attribute && p.Local == local && p.Space == schema.InstanceSpace {
			return string(bytes.TrimSpace(v.tree.Value(n)))
		}
	}
	return ""
}

// applyXSIAttributes follows xsi:type and xsi:nil.
func (v *validator) applyXSIAttributes(f *openElement, e *schema.Element, end codec.Node) error {
	tag := v.path(f.node)
	if writtenName := v.xsiAttribute(f.node, end, "type"); writtenName != "" {
		prefix, local, prefixed := strings.Cut(writtenName, ":")
		if !prefixed {
			prefix, local = "", writtenName
		}
		named := schema.Name{Local: local}
		if all := v.inScope(prefix, f.node); len(all) > 0 {
			named.Space = string(v.tree.Value(all[len(all)-1].node))
		}
		if f.typ = v.schema.Substitute(e.Type, named); f.typ == nil {
			return v.fail(f.node, "xsi:type %.80q is not a type that <%s> may have", writtenName, tag.Name())
		}
	}
	if f.typ.IsAbstract() {
		return v.fail(f.node, "the type of <%s> is abstract, so it needs an xsi:type that is not", tag.Name())
	}
	isNil := v.xsiAttribute(f.node, end, "nil")
	if f.nilled = isNil == "true" || isNil == "1"; isNil != "" && !e.Nillable {
		return v.fail(f.node, "<%s> is not nillable", tag.Name())
	}
	return nil
}

func (v *validator) attributeIndexOf(t *schema.Type) *attributeIndex {
	u := v.attributeIndexes[t]
	if u == nil {
		u = &attributeIndex{declared: map[string][]schema.Attribute{}}
		for _, a := range t.Attributes {
			key := cmp.Or(a.Written, a.Local)
			if u.declared[key] = append(u.declared[key], a); a.Required {
				u.required = append(u.required, a)
			}
		}
		v.attributeIndexes[t] = u
	}
	return u
}

// writtenName is an attribute's name, or a namespace declaration's.
func writtenName(p *codec.Path) string {
	if p.Kind == codec.Namespace {
		return strings.TrimSuffix("xmlns:"+p.Local, ":")
	}
	return p.Name()
}

func (v *validator) attributes(f *openElement, end codec.Node) error {
	if end == f.node+1 && len(f.typ.Attributes) == 0 {
		return nil
	}
	u, required := v.attributeIndexOf(f.typ), 0
	declaration := func(p *codec.Path) *schema.Attribute {
		key := p.Local
		if !v.schema.XSD {
			key = writtenName(p)
		}
		v.work -= len(u.declared[key])
		for i := range u.declared[key] {
			if a := &u.declared[key][i]; a.Declares() || p.Kind == codec.Attribute && (a.AnySpace || a.Space == p.Space) {
				return a
			}
		}
		return nil
	}
	for n := f.node + 1; n < end; n++ {
		p := v.path(n)
		admits := func(w *schema.Wildcard) bool {
			v.work--
			return v.schema.AdmitsAttribute(w, schema.Name{Space: p.Space, Local: p.Local})
		}
		switch a := declaration(p); {
		case a != nil && a.Required:
			required++
		case a != nil || v.schema.XSD && (p.Kind == codec.Namespace || p.Space == schema.InstanceSpace):
		case v.exhausted() || !slices.ContainsFunc(f.typ.AnyAttribute, admits):
			return v.fail(f.node, "<%s> may not have the attribute %s", v.path(f.node).Name(), writtenName(p))
		}
	}
	if required == len(u.required) {
		return nil
	}
	has := map[schema.Name]bool{}
	for n := f.node + 1; n < end; n++ {
		if a := declaration(v.path(n)); a != nil {
			has[a.Name] = true
		}
	}
	lacking := u.required[max(0, slices.IndexFunc(u.required, func(a schema.Attribute) bool { return !has[a.Name] }))]
	return v.fail(f.node, "<%s> lacks the attribute %s", v.path(f.node).Name(), cmp.Or(lacking.Written, lacking.String()))
}

// describeExpected says what may come next in an element, instead of found.
func (v *validator) describeExpected(f *openElement, found *codec.Path) string {
	const listed = 8
	var names []string
	for _, leaf := range expected(f.next, map[*term]bool{}, nil) {
		text := "an element that its wildcard admits"
		if e := leaf.Element; e != nil {
			text = "<" + cmp.Or(e.Written, e.Local) + ">"
			if found != nil && e.Local == found.Local && e.Space != found.Space && !e.AnySpace {
				return fmt.Sprintf("it is in the namespace %.200q, and the schema has it in %.200q", found.Space, e.Space)
			}
		}
		if len(names) == listed {
			names = append(names, "another")
		} else if len(names) < listed && !slices.Contains(names, text) {
			names = append(names, text)
		}
	}
	if f.next != nil && f.next.complete {
		names = append(names, "its end")
	}
	if len(names) == 0 {
		return "nothing can satisfy its declaration"
	}
	return "expected " + strings.Join(names, " or ")
}
