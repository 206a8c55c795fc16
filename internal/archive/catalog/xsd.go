package catalog

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// xsd is a schema that documents are validated against as on a channel. In an XSD
// what an element may hold depends on its place, so it is looked up by its path.
type xsd struct {
	model   *schema.Schema
	digests []string // of its files, sorted
}

func newXSD(bundle *schema.Bundle, model *schema.Schema, root xpath.Test) (Schema, error) {
	s := &xsd{model: model}
	if len(s.shapes([]xpath.Test{root})) == 0 {
		if spaces := model.Spaces(root.Local); len(spaces) > 0 && !slices.Contains(spaces, root.Space) {
			return nil, fmt.Errorf(`its schema has %s in the namespace %.200q; add namespaces = { "" = %.200[2]q }`, root.Local, spaces[0])
		}
		return nil, fmt.Errorf("its schema does not declare %s", root.Local)
	}
	for _, data := range bundle.Files {
		s.digests = append(s.digests, fmt.Sprintf("%x", sha256.Sum256(data)))
	}
	slices.Sort(s.digests)
	return s, nil
}

func (s *xsd) Check(doc *codec.Document) error { return validate.Document(s.model, doc) }

func (s *xsd) describe(w io.Writer) { fmt.Fprintln(w, "xsd", s.digests) }

func admits(c schema.Child, t xpath.Test) bool {
	if c.Wildcard != nil {
		return t.Kind == xpath.Element && c.Wildcard.Admits(t.Space)
	}
	return t.Kind == xpath.Element && c.Space == t.Space && c.Local == t.Local
}

// shapes returns every shape that an element at a path may have.
func (s *xsd) shapes(path []xpath.Test) []*schema.Shape {
	shapes := s.model.Shapes[:1]
	for _, step := range path {
		var below []*schema.Shape
		for _, shape := range shapes {
			for _, c := range shape.Children {
				if admits(c, step) && !slices.Contains(below, c.Shape) {
					below = append(below, c.Shape)
				}
			}
		}
		shapes = below
	}
	return shapes
}

func (s *xsd) occurs(parent []xpath.Test, child xpath.Test) schema.Occurs {
	shapes := s.shapes(parent)
	o := schema.Occurs{Required: len(shapes) > 0}
	for _, shape := range shapes {
		required := false
		for _, c := range shape.Children {
			if admits(c, child) {
				required, o.Repeats = required || c.Required, o.Repeats || !c.Single
			}
		}
		o.Required = o.Required && required
	}
	return o
}

func (s *xsd) content(path []xpath.Test) (children []xpath.Test, more bool) {
	for _, shape := range s.shapes(path) {
		more = more || shape.Mixed
		for _, c := range shape.Children {
			if c.Wildcard != nil {
				return nil, true
			}
			children = append(children, xpath.Test{Space: c.Space, Local: c.Local})
		}
	}
	return children, more
}
