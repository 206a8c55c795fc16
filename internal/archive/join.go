package archive

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// join rebuilds as much of a collection as a query can tell from all of it. All
// calls of collection() share the documents, so that nodes keep their identity.
type join struct {
	col     *catalog.Collection
	sources []*source
	// probes choose documents: those that all the probes of some source find.
	// Without any, every document is chosen.
	probes  [][]*scan
	first   []*catalog.Fragment // those of the first layer that are needed
	fetches []*scan             // by layer; nil where the placeholders stay
	whole   []bool              // by layer: every placeholder in a chosen document is to be filled
}

func (p *Plan) planJoins() {
	var seen []*xquery.Expr
	add := func(s *source) {
		if s == nil || slices.Contains(seen, s.call) {
			return
		}
		i := slices.IndexFunc(p.joins, func(j *join) bool { return j.col == s.col })
		if i < 0 {
			i, p.joins = len(p.joins), append(p.joins, &join{col: s.col})
		}
		seen, p.joins[i].sources = append(seen, s.call), append(p.joins[i].sources, s)
	}
	p.query.Body.Walk(func(e *xquery.Expr) {
		add(p.sourceOf(e, 0))
		for i := 1; i < len(e.Args) && e.Kind == xquery.FLWOR; i++ {
			add(p.sourceOf(e, i))
		}
	})
	for _, j := range p.joins {
		j.first = mayHold(j.col.Layers[0], j.sources)
		j.planProbes()
	}
	t := newTracer()
	copied(t.trace(p.query.Body, nil))
	for _, j := range p.joins {
		for _, s := range j.sources {
			s.footprint = t.sources[s.call]
		}
		j.planFetches()
	}
}

// planProbes sends each condition to the first layer that can test it alone.
func (j *join) planProbes() {
	var decided []*xquery.Expr
	for _, s := range j.sources {
		var probes []*scan
		var sent []*xquery.Expr
		for _, l := range j.col.Layers {
			if l.Repeats {
				continue
			}
			test, tested := s.selection(l)
			if slices.ContainsFunc(tested, func(e *xquery.Expr) bool { return !slices.Contains(sent, e) }) {
				sent, probes = append(sent, tested...), append(probes, newScan(j.col, l, s.fragments(l), func(print func(*xquery.Expr) string) string {
					return "for $part in $batch/part where " + print(test) + " return <r>{$part/@doc}</r>"
				}))
			}
		}
		if len(probes) == 0 {
			j.probes = nil
			return
		}
		j.probes = append(j.probes, probes)
		// A document has one root element, so a condition on that is true in all
		// that were chosen, and what only the condition reads need not be fetched.
		if len(j.sources) == 1 && len(s.steps) <= 1 {
			decided = sent
		}
	}
	for _, e := range decided {
		*e = xquery.Expr{Kind: xquery.Call, Name: "true"}
	}
}

func (j *join) planFetches() {
	for _, l := range j.col.Layers {
		users := slices.DeleteFunc(slices.Clone(j.sources), func(s *source) bool { return l.Index > 0 && !s.footprint.touches(l) })
		if len(users) == 0 {
			j.fetches, j.whole = append(j.fetches, nil), append(j.whole, false)
			continue
		}
		selective := l.Repeats && !slices.ContainsFunc(users, func(s *source) bool { return !s.partsAreIndependent(l) })
		fragments := l.Fragments
		if l.Index == 0 {
			fragments = j.first
		} else if selective {
			fragments = mayHold(l, users)
		}
		j.whole = append(j.whole, !selective)
		j.fetches = append(j.fetches, newScan(j.col, l, fragments, func(print func(*xquery.Expr) string) string {
			text := "for $part in $batch/part"
			if j.probes != nil {
				text += " where $part/@doc = $docs"
			}
			if selective {
				var tests []string
				for _, s := range users {
					test, _ := s.selection(l)
					tests = append(tests, print(test))
				}
				text += " where " + strings.Join(tests, " or ")
			}
			return text + " return $part"
		}))
	}
}

// mayHold returns the fragments of a layer that any of the sources may need.
func mayHold(l *catalog.Layer, sources []*source) []*catalog.Fragment {
	var needed []*catalog.Fragment
	for _, s := range sources {
		needed = append(needed, s.fragments(l)...)
	}
	return slices.DeleteFunc(slices.Clone(l.Fragments), func(f *catalog.Fragment) bool { return !slices.Contains(needed, f) })
}

// choose returns the fetches that are due, now that the probes have been answered.
func (j *join) choose() (due []*scan) {
	chosen := map[string]bool{}
	for _, probes := range j.probes {
		found := map[string]int{}
		for _, probe := range probes {
			for _, r := range probe.rows {
				if found[r.partID.doc]++; found[r.partID.doc] == len(probes) {
					chosen[r.partID.doc] = true
				}
			}
		}
	}
	docs := slices.Sorted(maps.Keys(chosen))
	for _, fetch := range j.fetches {
		if fetch != nil && (j.probes == nil || len(docs) > 0) {
			fetch.query.Docs, due = docs, append(due, fetch)
		}
	}
	return due
}

// compose returns the fetched documents, whose placeholders are filled when they are read.
func (j *join) compose() (documents []xquery.Document) {
	parts := map[partID]row{}
	for _, fetch := range j.fetches[1:] {
		if fetch != nil {
			for _, r := range fetch.rows {
				parts[r.partID] = r
			}
		}
	}
	for _, r := range j.fetches[0].rows {
		origin := fmt.Sprintf("document %q of %q", r.partID.doc, j.col.Name)
		documents = append(documents, xquery.Document{
			Name: r.partID.doc, Origin: origin, Number: r.number(),
			Time: r.time,
			Read: func() (doc *codec.Document, err error) {
				var xml []byte
				for n := range children(r.doc.Tree(), firstElement(r.doc, r.node)) {
					xml = j.fill(xml, r, n, 0, parts, &err)
				}
				if err == nil {
					doc, err = codec.Read(bytes.NewReader(xml), codec.Options{Limits: wire.AcceptedLimits()})
				}
				if err != nil {
					return nil, fmt.Errorf("%s: %w", origin, err)
				}
				return doc, nil
			},
		})
	}
	return documents
}

// fill writes a subtree of a part in the given layer. A placeholder whose part was not
// fetched stays: the query cannot see it, but it keeps the texts around it apart.
func (j *join) fill(xml []byte, r row, top codec.Node, layer int, parts map[partID]row, failed *error) []byte {
	return appendTree(xml, r.doc, top, func(xml []byte, n codec.Node) []byte {
		if p := pathOf(r.doc, n); p.Kind != codec.Instruction || p.Local != placeholderTarget {
			return nil
		}
		var below int
		id := partID{doc: r.partID.doc}
		if _, err := fmt.Sscan(string(r.doc.Tree().Value(n)), &below, &id.at); err != nil || below <= layer || below >= len(j.whole) {
			*failed = errors.New("it is damaged")
			return nil
		}
		l := j.col.Layers[below]
		inner, ok := parts[id]
		if ok = ok && inner.sum == r.sum; !ok && j.whole[below] {
			*failed = fmt.Errorf("no site has one of its parts at %s; load it again", l.Path())
		}
		if !ok {
			return nil
		}
		element := firstElement(inner.doc, inner.node)
		for range l.Steps {
			element = firstElement(inner.doc, element)
		}
		return j.fill(xml, inner, element, below, parts, failed)
	})
}
