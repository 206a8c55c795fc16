package schema

import (
	"errors"
	"slices"
)

// A Shape is what is certain of an element's children and attributes, whatever
// their order, and whichever xsi:type or xsi:nil it has. It is all that queries
// are rewritten with, and validation enforces every part of it.
type Shape struct {
	Index      int // in Schema.Shapes
	Children   []Child
	Attributes []Child
	NoText     bool // it has no text node, not even of white space
	Mixed      bool // it may have text that is not white space
}

// A Child is a name, or a wildcard's names, that may stand in an element.
type Child struct {
	Name
	Wildcard *Wildcard
	Shape    *Shape // of an element
	Required bool   // every such parent has a child of this name
	Single   bool   // no such parent has two elements of this name
}

// Occurs says how often the elements of a name stand in their parent.
type Occurs struct{ Required, Repeats bool }

const maxWildcards = 8

var errTooLarge = errors.New("the schema is too large: its content models, written out, exceed the limit")

type shapeKey struct {
	typ      *Type
	nillable bool
}

// shapeBuilder derives shapes within a bound on its work.
type shapeBuilder struct {
	*Schema
	shapes map[shapeKey]*Shape
	keys   []shapeKey // by shape
	occurs map[*Particle]map[Name]Occurs
	work   int
}

func (s *Schema) buildShapes() error {
	o := shapeBuilder{Schema: s, shapes: map[shapeKey]*Shape{}, occurs: map[*Particle]map[Name]Occurs{}}
	o.shape(s.Document, false)
	for i := 0; i < len(s.Shapes) && o.work <= maxWork; i++ {
		o.fill(s.Shapes[i], o.keys[i])
	}
	if o.work > maxWork {
		return errTooLarge
	}
	s.Shapes[0].NoText, s.Shapes[0].Attributes = true, nil
	return nil
}

func (o *shapeBuilder) shape(t *Type, nillable bool) *Shape {
	key := shapeKey{t, nillable}
	if o.shapes[key] == nil {
		o.shapes[key] = &Shape{Index: len(o.Shapes)}
		o.Shapes, o.keys = append(o.Shapes, o.shapes[key]), append(o.keys, key)
	}
	return o.shapes[key]
}

// fill merges a type with all that derive from it.
func (o *shapeBuilder) fill(shape *Shape, key shapeKey) {
	seen, visited := map[Child]bool{}, map[*Particle]bool{}
	add := func(list *[]Child, c Child) {
		if o.work++; !seen[c] {
			seen[c], *list = true, append(*list, c)
		}
	}
	var visit func(p *Particle)
	visit = func(p *Particle) {
		if o.work++; p == nil || visited[p] || p.Max == 0 {
			return
		}
		visited[p] = true
		if e := p.Element; e != nil && e.Declared {
			add(&shape.Children, Child{Name: e.Name, Shape: o.shape(e.Type, e.Nillable)})
		} else if p.Wildcard != nil {
			add(&shape.Children, Child{Wildcard: p.Wildcard, Shape: o.shape(o.anyType, false)})
		}
		for _, part := range p.Parts {
			visit(part)
		}
	}

	shape.NoText = true
	concrete, children, attributes := 0, map[Name]int{}, map[Name]int{} // how many types require each
	repeats := map[Name]bool{}
	for pending := []*Type{key.typ}; len(pending) > 0 && o.work <= maxWork; o.work++ {
		t := pending[0]
		if pending = append(pending[1:], t.derived...); t.abstract {
			continue
		}
		concrete++
		shape.NoText = shape.NoText && t.Empty()
		shape.Mixed = shape.Mixed || t.Text
		visit(t.Content)
		for name, occurs := range o.occurrences(t.Content) {
			if o.work++; occurs.Required {
				children[name]++
			}
			repeats[name] = repeats[name] || occurs.Repeats
		}
		required := map[Name]bool{}
		for _, a := range t.Attributes {
			if a.Declares() {
				continue
			}
			if add(&shape.Attributes, Child{Name: a.Name}); a.Required && !required[a.Name] {
				required[a.Name] = true
				attributes[a.Name]++
			}
		}
		for _, w := range t.AnyAttribute {
			add(&shape.Attributes, Child{Wildcard: w})
		}
	}
	wildcards := slices.DeleteFunc(slices.Clone(shape.Children), func(c Child) bool { return c.Wildcard == nil })
	for i := 0; i < len(shape.Children) && o.work <= maxWork; i++ {
		c := &shape.Children[i]
		c.Required = !key.nillable && children[c.Name] == concrete
		// With many wildcards it is not worth the time, and false is always safe.
		c.Single = c.Wildcard == nil && !repeats[c.Name] && len(wildcards) <= maxWildcards &&
			!slices.ContainsFunc(wildcards, func(w Child) bool { return w.Wildcard.Admits(c.Space) })
	}
	for i := range shape.Attributes {
		shape.Attributes[i].Required = attributes[shape.Attributes[i].Name] == concrete
	}
	if o.XSD {
		shape.Attributes = append(shape.Attributes, Child{Wildcard: &Wildcard{Spaces: []string{InstanceSpace}}})
	}
}

// Occurrences says how often each name stands in the type, wildcards aside.
func (t *Type) Occurrences() map[Name]Occurs {
	o := shapeBuilder{occurs: map[*Particle]map[Name]Occurs{}}
	return o.occurrences(t.Content)
}

func (o *shapeBuilder) occurrences(p *Particle) map[Name]Occurs {
	if p == nil || p.Max == 0 || o.work > maxWork {
		return nil
	} else if p.Element != nil {
		return map[Name]Occurs{p.Element.Name: {!p.Optional(), p.Repeated()}}
	} else if all, ok := o.occurs[p]; ok {
		return all
	}
	all, required := map[Name]Occurs{}, map[Name]int{} // in how many of the parts
	for _, part := range p.Parts {
		for name, occurs := range o.occurrences(part) {
			before, seen := all[name]
			if o.work++; occurs.Required {
				required[name]++
			}
			all[name] = Occurs{
				Required: !p.Optional() && (required[name] == len(p.Parts) || required[name] > 0 && !p.Choice),
				Repeats:  p.Repeated() || before.Repeats || occurs.Repeats || seen && !p.Choice,
			}
		}
	}
	o.occurs[p] = all
	return all
}

// Spaces returns the namespaces in which the schema has elements of a local name.
func (s *Schema) Spaces(local string) (spaces []string) {
	const enough = 8
	for _, shape := range s.Shapes {
		for _, c := range shape.Children {
			if c.Local == local && !c.AnySpace && len(spaces) < enough && !slices.Contains(spaces, c.Space) {
				spaces = append(spaces, c.Space)
			}
		}
	}
	return spaces
}
