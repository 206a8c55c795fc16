// Package filter writes a document with only the records that some queries select.
//
// It knows no feed format. The records are whatever the queries would select
// without their predicates: for //item[category='x'] they are all the items. Those
// that the queries themselves do not select are left out, and everything else
// stays as the publisher wrote it.
package filter

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// ErrMeaningless is wrapped by every error that says why a query makes no feed.
var ErrMeaningless = errors.New("a filtered feed needs a query that selects whole records, such as //item[category='x']")

// Queries returns the queries to evaluate for a feed: those given, and then each
// again without its predicates. A [Writer] takes their matches, with each one's
// place in this list as its ID.
func Queries(wanted []*sxp.Query) ([]*sxp.Query, error) {
	all := slices.Clone(wanted)
	for _, q := range wanted {
		if cause := whyNoRecords(q.Syntax()); cause != "" {
			return nil, fmt.Errorf("%w, but %.200q %s", ErrMeaningless, q, cause)
		}
		bare, err := sxp.Parse(withoutPredicates(q.String()), q.Namespaces(), sxp.MaxBytes(math.MaxInt), sxp.MaxDepth(math.MaxInt))
		if err != nil {
			return nil, err
		}
		all = append(all, bare)
	}
	return all, nil
}

// whyNoRecords returns "" if an expression is a path to elements, or a union of such.
func whyNoRecords(e xpath.Expr) string {
	if e.Type() != xpath.NodeSet {
		return "gives a " + e.Type().String()
	}
	switch e := e.(type) {
	case *xpath.Filter:
		return whyNoRecords(e.Nodes)
	case *xpath.List:
		for _, arg := range e.Args {
			if cause := whyNoRecords(arg); cause != "" {
				return cause
			}
		}
		return ""
	case *xpath.Path:
		return whyPathHasNoRecords(e)
	}
	return "selects by id(), which does not tell what the other records are"
}

const selectsRoot = "selects the root element, which cannot be left out"

func whyPathHasNoRecords(p *xpath.Path) string {
	steps := p.Steps
	for len(steps) > 0 && steps[len(steps)-1].Axis == xpath.Self && steps[len(steps)-1].Test.Kind == xpath.AnyNode {
		steps = steps[:len(steps)-1]
	}
	switch {
	case len(steps) == 0 && p.Start != nil:
		return whyNoRecords(p.Start)
	case len(steps) == 0:
		return "selects the whole document"
	}
	last := steps[len(steps)-1]
	switch {
	case last.Test.Kind == xpath.Attribute || last.Axis == xpath.AttributeAxis:
		return "selects attributes"
	case last.Test.Kind != xpath.Element && last.Axis != xpath.Parent:
		return "selects nodes that are not elements"
	case len(steps) == 1 && p.Start == nil && last.Axis == xpath.Child:
		return selectsRoot
	}
	return ""
}

// withoutPredicates removes everything in square brackets from a valid query.
func withoutPredicates(query string) string {
	var bare strings.Builder
	depth, quote := 0, rune(0)
	for _, c := range query {
		switch {
		case quote != 0 && c == quote:
			quote = 0
		case quote != 0:
		case c == '\'' || c == '"':
			quote = c
		case c == '[':
			depth++
		case c == ']':
			depth--
			continue
		}
		if depth == 0 {
			bare.WriteRune(c)
		}
	}
	return bare.String()
}

// A Writer writes one filtered document.
type Writer struct {
	queries []*sxp.Query
	xml     record.XMLWriter
}

// NewWriter returns a writer for the list that [Queries] gave.
func NewWriter(w io.Writer, queries []*sxp.Query, indent bool) *Writer {
	return &Writer{queries, record.XMLWriter{Out: w, Indent: indent}}
}

// WritePart writes the document, or its next part, given the matches there. No
// record, and no value, may be divided between two parts.
func (w *Writer) WritePart(part *codec.Document, matches []sqit.Match) error {
	tree, wanted := part.Tree(), len(w.queries)/2
	var selected, records []codec.Node
	for _, m := range matches {
		q := w.queries[int(m.ID)%wanted]
		if m.Err != nil {
			return fmt.Errorf("query %.200q: %w", q, m.Err)
		}
		if slices.ContainsFunc(m.Nodes, func(p codec.PathRuns) bool { return part.Paths()[p.Path].Depth <= 1 }) {
			return fmt.Errorf("%w, but here %.200q %s", ErrMeaningless, q, selectsRoot)
		}
		if int(m.ID) < wanted {
			selected = append(selected, tree.Expand(m.Nodes)...)
		} else {
			records = append(records, tree.Expand(m.Nodes)...)
		}
	}
	slices.Sort(selected)
	slices.Sort(records)
	// Where records lie inside one another, those around a selected one stay too.
	leftOut := slices.DeleteFunc(records, func(n codec.Node) bool {
		i, _ := slices.BinarySearch(selected, n)
		return i < len(selected) && selected[i] < tree.End(n)
	})
	if err := w.xml.WritePart(part, leftOut); err != nil {
		return err
	}
	return part.Err()
}

// Close ends the document.
func (w *Writer) Close() error { return w.xml.Close() }

// MediaType returns the type under which to serve a document, given its paths.
func MediaType(paths []codec.Path) string {
	for i := range paths {
		switch p := &paths[i]; {
		case p.Depth != 1 || p.Kind != codec.Element:
		case p.Local == "rss":
			return "application/rss+xml; charset=utf-8"
		case p.Local == "feed" && p.Space == "http://www.w3.org/2005/Atom":
			return "application/atom+xml; charset=utf-8"
		}
	}
	return "application/xml; charset=utf-8"
}
