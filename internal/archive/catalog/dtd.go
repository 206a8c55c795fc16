package catalog

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// dtd is what a DTD says of the children that an element may have, and how many of
// each. Check enforces just that. Elements are known by their local names.
type dtd struct {
	children map[string]map[string]schema.Occurs // by parent, then child
	mixed    map[string]bool                     // the elements that may hold text
}

func newDTD(d *schema.Schema, root xpath.Test) (Schema, error) {
	if d.Element("", root.Local) == nil {
		return nil, fmt.Errorf("its schema does not declare %s", root.Local)
	}
	s := &dtd{map[string]map[string]schema.Occurs{}, map[string]bool{}}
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

func (s *dtd) describe(w io.Writer) { fmt.Fprintln(w, s.children) }

func (s *dtd) occurs(parent []xpath.Test, child xpath.Test) schema.Occurs {
	last := parent[len(parent)-1]
	o := s.children[last.Local][child.Local]
	// A DTD cannot tell which namespace a required child is in, but Check holds
	// it to its parent's.
	o.Required = o.Required && child.Space == last.Space
	return o
}

func (s *dtd) content(path []xpath.Test) (children []xpath.Test, more bool) {
	last := path[len(path)-1]
	for child := range s.children[last.Local] {
		children = append(children, xpath.Test{Space: last.Space, Local: child})
	}
	return children, s.mixed[last.Local]
}

func (s *dtd) Check(doc *codec.Document) error {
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
