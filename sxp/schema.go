package sxp

import (
	"slices"
	"strings"
	"sync"

	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// A Schema is the structure that some documents are known to have. It is safe
// for concurrent use.
type Schema struct {
	model    *schema.Schema
	parents  [][]*schema.Shape // by shape
	loose    bool
	loosened *Schema

	mu    sync.Mutex
	leads map[Test][]bool // by shape: whether the test can pass somewhere below
	bytes int             // of leads
}

// ParseSchema reads a DTD or an XSD that needs no other file, or a bundle as
// `twigcast schema bundle` writes it.
func ParseSchema(data []byte) (*Schema, error) {
	bundle, err := schema.Decode(data)
	if err != nil {
		return nil, err
	}
	model, err := bundle.Parse()
	if err != nil {
		return nil, err
	}
	s := &Schema{model: model, parents: make([][]*schema.Shape, len(model.Shapes)), leads: map[Test][]bool{}}
	for _, shape := range model.Shapes {
		for _, c := range shape.Children {
			s.parents[c.Shape.Index] = append(s.parents[c.Shape.Index], shape)
		}
	}
	s.loosened = &Schema{model: model, parents: s.parents, leads: map[Test][]bool{}, loose: true}
	s.loosened.loosened = s.loosened
	return s, nil
}

// Loose returns the schema with nothing required: it says only which names and
// text may stand in which elements. A document's paths show whether it obeys that.
func (s *Schema) Loose() *Schema { return s.loosened }

// Model returns the declarations, for validation. Its type is internal and no
// part of this package's stable interface.
func (s *Schema) Model() *schema.Schema { return s.model }

// Rewrite returns a query that gives the same result as q on every document that
// is valid by the schema. Wildcards and // are resolved up to where the schema
// recurses, and branches and predicates that it decides are dropped. [Covers] on
// rewritten queries speaks of valid documents only, and proves more.
//
// If no valid document can have a result, never says why. Then, and when there is
// nothing to gain within a bound on work and size, the query returned is q.
func (s *Schema) Rewrite(q *Query) (rewritten *Query, never string) {
	q = q.original()
	patterns, reason, never := s.resolve(q)
	if len(patterns) == 0 {
		return q, never
	}
	rewritten = &Query{text: q.text, key: q.key, bindings: q.bindings, source: q}
	keyedByPatterns := reason == "" && !q.keyedBySyntax
	if keyedByPatterns {
		rewritten.key = string(appendUnion(nil, patterns))
	} else if reason != "" {
		rewritten.inexact = &inexact{q.Syntax(), reason}
	}
	if rewritten.key == q.key && (keyedByPatterns || string(appendUnion(nil, patterns)) == string(appendUnion(nil, q.Patterns()))) {
		return q, ""
	}
	rewritten.patterns.Store(&patterns)
	return rewritten, ""
}

func (q *Query) original() *Query {
	if q.source != nil {
		return q.source
	}
	return q
}

// resolve returns q's patterns under the schema, and why they are not exact. It
// returns none when the query can never match, or when it gives up.
func (s *Schema) resolve(q *Query) (patterns []Pattern, reason, never string) {
	given := q.Patterns()
	if q.inexact != nil { // the schema may decide the part that made it inexact
		room := scratchPool.Get().(*scratch)
		defer room.release()
		r := rewriter{scratch: room, schema: s}
		given, reason = r.rewrite(q.reparse(&room.syntax))
		if reason == reasonNothing {
			return nil, "", "the schema allows nothing that it selects"
		}
	}
	r := s.newResolver(len(q.key))
	for _, p := range given {
		patterns = append(patterns, r.pattern(p, max(1, maxBranches/len(given)))...)
	}
	if r.work < 0 {
		return nil, "", ""
	} else if len(patterns) == 0 {
		return nil, "", r.explainEmpty()
	}
	return sortedByKey(patterns, Pattern.String), reason, ""
}

// leadsTo tells, for each shape, whether a node that passes a test can lie below.
func (s *Schema) leadsTo(t Test) []bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.leads[t]; known != nil {
		return known
	}
	leads := make([]bool, len(s.parents))
	var pending []*schema.Shape
	for _, shape := range s.model.Shapes {
		if holdsLeaf(shape, t) || slices.ContainsFunc(shape.Children, func(c schema.Child) bool { return mayPass(&c, Element, t) }) {
			leads[shape.Index], pending = true, append(pending, shape)
		}
	}
	for ; len(pending) > 0; pending = pending[1:] {
		for _, parent := range s.parents[pending[0].Index] {
			if !leads[parent.Index] {
				leads[parent.Index], pending = true, append(pending, parent)
			}
		}
	}
	const room = 4 << 20 // subscribers choose the tests
	if s.bytes += len(leads) + len(t.Space) + len(t.Local) + 128; s.bytes > room {
		clear(s.leads)
		s.bytes = 0
	}
	t.Space, t.Local = strings.Clone(t.Space), strings.Clone(t.Local) // not the whole query's text
	s.leads[t] = leads
	return leads
}

func testFor(c *schema.Child, kind Kind) Test {
	return Test{Space: c.Space, Local: c.Local, Kind: kind, AnySpace: c.AnySpace}
}

// mayPass reports whether an element or attribute of the schema can pass a test.
func mayPass(c *schema.Child, kind Kind, t Test) bool {
	switch {
	case t.Kind != kind:
		return t.Kind == AnyChild && kind == Element
	case c.Wildcard != nil:
		return t.AnySpace || c.Wildcard.Admits(t.Space)
	}
	return (t.Local == "" || t.Local == c.Local) && (t.AnySpace || c.AnySpace || t.Space == c.Space)
}

// holdsLeaf reports whether a node that is no element can pass a test in a shape.
func holdsLeaf(shape *schema.Shape, t Test) bool {
	switch t.Kind {
	case Element:
		return false
	case Attribute:
		return slices.ContainsFunc(shape.Attributes, func(c schema.Child) bool { return mayPass(&c, Attribute, t) })
	case Text:
		return !shape.NoText // white space may stand between any elements
	}
	return true
}

// requires reports whether every element of a shape has a node that passes a test.
func requires(shape *schema.Shape, t Test) bool {
	list, kind := shape.Children, Element
	if t.Kind == Attribute {
		list, kind = shape.Attributes, Attribute
	}
	return slices.ContainsFunc(list, func(c schema.Child) bool { return c.Required && t.includes(testFor(&c, kind)) })
}
