// Package schema is the project's one model of document structure: which
// elements and attributes may stand where, and in what order. It is read from a
// DTD or an XSD, and says nothing of values. Package validate holds documents to
// it, and package sxp rewrites queries with its [Shape] values.
package schema

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Well-known namespaces.
const (
	InstanceSpace = "http://www.w3.org/2001/XMLSchema-instance"
	xsdSpace      = "http://www.w3.org/2001/XMLSchema"
	xmlSpace      = "http://www.w3.org/XML/1998/namespace"
	xlinkSpace    = "http://www.w3.org/1999/xlink"
)

// Unbounded is the Max of a particle that may repeat without end.
const Unbounded = math.MaxInt32

// Limits on a hostile schema.
const (
	maxParts   = 500_000   // particles and attribute uses
	maxWork    = 4_000_000 // entries of all shapes, and visits on the way to them
	maxNesting = 256
)

// A Schema never changes once it is read.
type Schema struct {
	// XSD is false for a DTD, which knows names as written, prefix and all, and
	// takes namespace declarations for attributes.
	XSD      bool
	Elements []*Element // the global ones, in order of first mention
	Document *Type      // of the root node: a choice of the root elements
	// Missing lists the namespaces that were imported without a local file. What
	// they would have declared may hold anything.
	Missing []string
	// Shapes has the root node's shape first.
	Shapes []*Shape

	elements   map[Name]*Element
	types      map[Name]*Type
	attributes map[Name]bool // the global ones
	anyType    *Type
	simple     *Type // stands for every simple type
}

// A Name is a namespace URI and a local name.
type Name struct {
	Space, Local string
	AnySpace     bool // a DTD leaves the namespace to the document
}

func (n Name) String() string {
	if n.Space == "" {
		return n.Local
	}
	return "{" + n.Space + "}" + n.Local
}

// An Element is an element's declaration.
type Element struct {
	Name
	Written string // in a DTD, the name with its prefix
	*Type
	Declared, Nillable, Abstract bool
}

// A Type is what an element may hold.
type Type struct {
	Text         bool      // more than white space
	Any          bool      // a DTD's ANY, for which Content lists every element
	Content      *Particle // nil when no element may stand in it
	Attributes   []Attribute
	AnyAttribute []*Wildcard
	Base         *Type // xsi:type may put this type in the place of its bases
	abstract     bool
	derived      []*Type
}

// A Particle is an element, a wildcard or a group, and how often it occurs.
// Particles may be shared, but never contain themselves.
type Particle struct {
	Element     *Element
	Wildcard    *Wildcard
	Parts       []*Particle // in sequence, unless Choice or All is set
	Choice, All bool
	Min, Max    int
}

// Optional reports whether the particle may be left out.
func (p *Particle) Optional() bool { return p.Min == 0 }

// Repeated reports whether the particle may occur more than once.
func (p *Particle) Repeated() bool { return p.Max > 1 }

// A Wildcard admits names by their namespace.
type Wildcard struct {
	Spaces []string
	Except bool // it admits all but Spaces
	// With Skip nothing is checked inside. With Strict the element or attribute
	// must have a global declaration. Otherwise it is checked if it has one.
	Skip, Strict bool
}

// Admits reports whether the wildcard takes names in a namespace.
func (w *Wildcard) Admits(space string) bool { return slices.Contains(w.Spaces, space) != w.Except }

// An Attribute is an attribute's declaration.
type Attribute struct {
	Name
	Required bool

	// These come from a DTD only.
	Written, Type string   // the type is empty for an enumeration
	Values        []string // of an enumeration, or the one that is fixed
	Default       string
	Fixed         bool
}

// Empty reports whether not even white space may stand in the type.
func (t *Type) Empty() bool { return !t.Text && t.Content == nil }

// IsAbstract reports whether an element needs an xsi:type in place of this one.
func (t *Type) IsAbstract() bool { return t.abstract }

// Element returns the global declaration of a name, or nil. A DTD's names are
// as written, and have no namespace.
func (s *Schema) Element(space, name string) *Element {
	if e := s.elements[Name{Space: space, Local: name}]; e != nil && e.Declared {
		return e
	}
	return nil
}

// AdmitsAttribute reports whether an attribute wildcard takes a name. A strict one
// needs a global declaration, which a missing namespace is assumed to have.
func (s *Schema) AdmitsAttribute(w *Wildcard, name Name) bool {
	return w.Admits(name.Space) && (!w.Strict || s.attributes[name] || slices.Contains(s.Missing, name.Space))
}

// AnyType returns the type that holds anything.
func (s *Schema) AnyType() *Type { return s.anyType }

// Substitute returns the type that an xsi:type names, if it may stand in the
// place of the declared one.
func (s *Schema) Substitute(declared *Type, name Name) *Type {
	named := s.namedType(name)
	for t := named; t != nil; t = t.Base {
		if t == declared || declared == s.anyType {
			return named
		}
	}
	return nil
}

func (s *Schema) namedType(name Name) *Type {
	switch {
	case s.types[name] != nil:
		return s.types[name]
	case name == Name{Space: xsdSpace, Local: "anyType"} || slices.Contains(s.Missing, name.Space):
		return s.anyType
	case name.Space == xsdSpace:
		return s.simple
	}
	return nil
}

// Roots returns the elements that a document may start with.
func (s *Schema) Roots() (roots []*Element) {
	for _, p := range s.Document.Content.Parts {
		roots = append(roots, p.Element)
	}
	return roots
}

func newSchema() *Schema {
	anything := &Wildcard{Except: true}
	return &Schema{
		elements: map[Name]*Element{}, types: map[Name]*Type{}, attributes: map[Name]bool{}, simple: &Type{Text: true},
		anyType: &Type{Text: true, Content: &Particle{Wildcard: anything, Max: Unbounded}, AnyAttribute: []*Wildcard{anything}},
	}
}

func choiceOf(elements []*Element) *Particle {
	p := &Particle{Choice: true, Min: 1, Max: 1}
	for _, e := range elements {
		p.Parts = append(p.Parts, &Particle{Element: e, Min: 1, Max: 1})
	}
	return p
}

// finish fixes the root elements: the candidates, unless one is named.
func (s *Schema) finish(candidates []*Element, root string) error {
	if root != "" {
		candidates = slices.DeleteFunc(slices.Clone(s.Elements), func(e *Element) bool {
			return !e.Declared || e.Abstract || root != e.Local && root != e.Written && root != e.String()
		})
	}
	if len(candidates) == 0 && root != "" {
		return fmt.Errorf("the schema does not declare the root element %.80q", root)
	} else if len(candidates) == 0 {
		return errors.New("the schema declares no root element")
	}
	s.Document = &Type{Content: choiceOf(candidates)}
	return s.buildShapes()
}
