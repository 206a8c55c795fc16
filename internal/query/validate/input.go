package validate

import (
	"errors"
	"io"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// Input reads a document and validates it. If it is not valid, and original can
// give the XML that it was made from, the violation has its line and column.
func Input(s *schema.Schema, r io.Reader, o codec.Options, original func() (io.Reader, error)) error {
	doc, err := codec.Read(r, o)
	if err != nil {
		return err
	}
	err = Document(s, doc)
	if violation, ok := errors.AsType[*Violation](err); ok && original != nil {
		if xml, err := original(); err == nil {
			violation.locate(xml)
		}
	}
	return err
}

// Paths reports whether a schema allows each of a document's paths. That is less
// than validity, and needs no node to be read.
func Paths(s *schema.Schema, paths []codec.Path) bool {
	shapes, work := make([][]*schema.Shape, len(paths)), 1<<24
	shapes[0] = s.Shapes[:1]
	for i := 1; i < len(paths); i++ {
		p := &paths[i]
		allowed := p.Kind != codec.Element && p.Kind != codec.Attribute && p.Kind != codec.Text
		for _, parent := range shapes[p.Parent] {
			var candidates []schema.Child
			switch p.Kind {
			case codec.Element:
				candidates = parent.Children
			case codec.Attribute:
				candidates = parent.Attributes
			case codec.Text:
				allowed = allowed || !parent.NoText
			}
			for _, c := range candidates {
				if c.Wildcard != nil && c.Wildcard.Admits(p.Space) || c.Local == p.Local && (c.AnySpace || c.Space == p.Space) {
					if allowed, work = true, work-len(shapes[i]); c.Shape != nil && !slices.Contains(shapes[i], c.Shape) {
						shapes[i] = append(shapes[i], c.Shape)
					}
				}
			}
			if work -= len(candidates); work < 0 {
				return false
			}
		}
		if !allowed {
			return false
		}
	}
	return true
}
