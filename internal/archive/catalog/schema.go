package catalog

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Schema is what a DTD says of the children that an element may have, and how
// many of each. Proofs use no more of it than that, and Check enforces all of that.
// Elements are known by their local names.
type Schema struct {
	children map[string]map[string]schema.Occurs // by parent, then child
	mixed    map[string]bool                     // the elements that may hold text
}

func readSchema(name string, root xpath.Test) (*Schema, error) {
	d, err := schema.Read(os.DirFS(filepath.Dir(name)), filepath.Base(name), "")
	switch {
	case err != nil:
		return nil, fmt.Errorf("its schema: %w", err)
	case d.XSD:
		return nil, errors.New("its schema is an XSD, and a collection takes a DTD")
	case d.Element("", root.Local) == nil:
		return nil, fmt.Errorf("its schema does not declare %s", root.Local)
	}
	s := &Schema{map[string]map[string]schema.Occurs{}, map[string]bool{}}
	for _, e := range d.Elements {
		if e.Declared {
			s.children[e.Local], s.mixed[e.Local] = map[string]schema.Occurs{}, e.Text
			for child, occurs := range e.Occurrences() {
				s.children[e.Local][child.Local] = occurs
			}
		}
	}
	return s, nil
}

func (s *Schema) describe(w io.Writer) { fmt.Fprintln(w, s.children) }

// bounds says whether a node at path[:from] has at least one node at path, and
// whether it has at most one. It takes a nil schema.
func (s *Schema) bounds(path []xpath.Test, from int) (required, single bool) {
	required, single = true, true
	for i := max(from, 1); i < len(path); i++ {
		o := schema.Occurs{Repeats: path[i].Kind != xpath.Attribute}
		if s != nil && o.Repeats {
			o = s.children[path[i-1].Local][path[i].Local]
		}
		// The schema cannot tell which namespace a required child is in, but
		// Check holds every child to its parent's.
		required, single = required && o.Required && path[i].Space == path[i-1].Space, single && !o.Repeats
	}
	return required, single
}

// Check returns how a document breaks the schema, if it does.
func (s *Schema) Check(doc *codec.Document) error {
	tree, paths := doc.Tree(), doc.Paths()
	for id := range paths {
		parent := &paths[id]
		if parent.Kind != codec.Element {
			continue
		}
		allowed, declared := s.children[parent.Local]
		if !declared {
			return fmt.Errorf("the schema does not declare %s", parent.Local)
		}
		byName := map[string][]codec.PathID{} // a name has a path for each prefix
		for _, child := range parent.Children {
			if p := &paths[child]; p.Kind == codec.Element {
				if o, ok := allowed[p.Local]; !ok || o.Required && p.Space != parent.Space {
					return fmt.Errorf("the schema does not allow %s in %s", p.Name(), parent.Name())
				}
				byName[p.Local] = append(byName[p.Local], child)
			}
		}
		for _, name := range slices.Sorted(maps.Keys(allowed)) {
			var owners []codec.Node
			for _, child := range byName[name] {
				for _, n := range doc.Nodes(child) {
					owners = append(owners, tree.Parent(n))
				}
			}
			slices.Sort(owners)
			count, distinct := len(owners), len(slices.Compact(owners))
			if o := allowed[name]; o.Required && distinct < parent.Count {
				return fmt.Errorf("the schema requires a %s in each %s, and one has none", name, parent.Local)
			} else if !o.Repeats && distinct < count {
				return fmt.Errorf("the schema allows one %s in each %s, and one has several", name, parent.Local)
			}
		}
	}
	return nil
}
