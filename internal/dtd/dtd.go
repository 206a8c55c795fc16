// Package dtd reads the element structure that a DTD file declares.
package dtd

// A DTD is a set of element declarations.
type DTD struct {
	Elements []*Element // in order of first mention
	byName   map[string]*Element
}

// An Element is what may stand in an element of some name.
type Element struct {
	Name       string
	Declared   bool
	Text       bool      // its content is mixed
	Any        bool      // its content is ANY
	Content    *Particle // nil when no element may stand in it
	Attributes []Attribute
}

// A Particle is an element, a sequence or a choice, and how often it occurs.
type Particle struct {
	Element            *Element
	Parts              []*Particle
	Choice             bool
	Optional, Repeated bool
}

// An Attribute is an attribute's declaration.
type Attribute struct {
	Name, Type      string   // the type is empty for an enumeration
	Values          []string // of an enumeration, or the one that is fixed
	Required, Fixed bool
}

// Element returns the declared element with a name, or nil.
func (d *DTD) Element(name string) *Element {
	if e := d.byName[name]; e != nil && e.Declared {
		return e
	}
	return nil
}

// Root guesses the root element: the first that no other may hold, or else the
// first that is declared. It is nil for a DTD without elements.
func (d *DTD) Root() (root *Element) {
	held := map[*Element]bool{}
	for _, e := range d.Elements {
		e.Content.each(func(child *Element) { held[child] = held[child] || child != e })
	}
	for _, e := range d.Elements {
		if e.Declared && (root == nil || held[root] && !held[e]) {
			root = e
		}
	}
	return root
}

func (p *Particle) each(visit func(*Element)) {
	if p == nil {
		return
	}
	if p.Element != nil {
		visit(p.Element)
	}
	for _, part := range p.Parts {
		part.each(visit)
	}
}

func (d *DTD) mention(name string) *Element {
	e := d.byName[name]
	if e == nil {
		e = &Element{Name: name}
		d.Elements, d.byName[name] = append(d.Elements, e), e
	}
	return e
}
