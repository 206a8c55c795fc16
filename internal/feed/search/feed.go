package search

import (
	"io"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/sqit"
)

// writeFeed writes a document, or its next part, in the feed format. Every part of
// a pass must go to the same writer.
func (p *pass) writeFeed(w io.Writer, queries *Queries, doc *codec.Document, matches []sqit.Match) error {
	if p.feed == nil {
		p.feed = filter.NewWriter(w, queries.list, p.Printer.Pretty)
		p.MediaType = filter.MediaType(doc.Paths())
	}
	// The queries without predicates are no business of the user's.
	p.QueryCount = len(queries.list) / 2
	p.Answers = slices.DeleteFunc(p.Answers, func(a Answer) bool { return a.Index >= p.QueryCount })
	return p.feed.WritePart(doc, matches)
}

// mayDivideTagOrValue reports whether a part may end within a start tag or a value,
// as it can in a document that was cut into fragments.
func mayDivideTagOrValue(part *codec.Document) bool {
	tree := part.Tree()
	last := codec.Node(tree.Len() - 1)
	if kind := part.Paths()[tree.Path(last)].Kind; kind == codec.Attribute || kind == codec.Namespace {
		last = tree.Parent(last)
	}
	return tree.Unfinished(last)
}
