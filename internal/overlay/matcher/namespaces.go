package matcher

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
)

const (
	// maxNamespaces bounds what is remembered of a channel, and with it how often all
	// of its queries are examined for a hint.
	maxNamespaces = 64
	// maxHintsOnChange bounds the queries that are examined each time.
	maxHintsOnChange = 20_000
)

// A namespaceSet has the namespaces of the elements that a channel's documents have had.
type namespaceSet struct{ known []string }

// add reports whether a document, other than the first, brings a new namespace.
func (s *namespaceSet) add(doc *codec.Document) bool {
	before, paths := len(s.known), doc.Structure()
	for i := 1; i < len(paths); i++ {
		p := &paths[i]
		inherited := p.Parent != 0 && p.Space == paths[p.Parent].Space
		if p.Kind == codec.Element && !inherited && len(s.known) < maxNamespaces && !slices.Contains(s.known, p.Space) {
			s.known = append(s.known, p.Space)
		}
	}
	return before > 0 && len(s.known) > before
}
