package catalog

import (
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Schema is a collection's DTD or XSD. Proofs rely only on what Check enforces.
type Schema interface {
	// Check returns how a document breaks the schema, if it does.
	Check(doc *codec.Document) error

	// occurs says how often an element at a path from the root has a child.
	occurs(parent []xpath.Test, child xpath.Test) schema.Occurs
	// content returns the children that an element at a path may have, and whether
	// it may have more than those: text, or elements that a wildcard admits.
	content(path []xpath.Test) (children []xpath.Test, more bool)
	// describe writes what stored fragments depend on.
	describe(w io.Writer)
}

// readSchema reads a schema, with an XML catalog for its imports unless that is "".
func readSchema(file, xmlCatalog string, root xpath.Test) (Schema, error) {
	var mapping schema.Mapping
	if xmlCatalog != "" {
		if err := mapping.AddCatalog(xmlCatalog); err != nil {
			return nil, fmt.Errorf("its xml_catalog: %w", err)
		}
	}
	bundle, err := mapping.Gather(file, "")
	if err != nil {
		return nil, fmt.Errorf("its schema: %w", err)
	}
	model, err := bundle.Parse()
	if err != nil {
		return nil, fmt.Errorf("its schema: %w", err)
	} else if model.XSD {
		return newXSD(bundle, model, root)
	}
	return newDTD(model, root)
}

// bounds says whether a node at path[:from] has at least one node at path, and
// whether it has at most one.
func (c *Collection) bounds(path []xpath.Test, from int) (required, single bool) {
	required, single = true, true
	for i := max(from, 1); i < len(path); i++ {
		o := schema.Occurs{Repeats: path[i].Kind != xpath.Attribute}
		if c.Schema != nil && o.Repeats {
			o = c.Schema.occurs(path[:i], path[i])
		}
		required, single = required && o.Required, single && !o.Repeats
	}
	return required, single
}
