package matcher

import (
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// batches divides evaluated documents into the batches that are signed and sent.
func batches(docs []registry.Document, _ wire.Version) (all []*registry.Batch) {
	for i := range docs {
		all = append(all, newBatch(docs[i:i+1:i+1]))
	}
	return all
}

func newBatch(docs []registry.Document) *registry.Batch {
	b := &registry.Batch{Documents: docs}
	places := map[*registry.Query]int{}
	for _, d := range docs {
		for _, m := range d.Matches {
			i, ok := places[m.Query]
			if !ok {
				i, places[m.Query] = len(b.Matched), len(b.Matched)
				b.Matched = append(b.Matched, registry.Matched{Query: m.Query, First: d.Seq, After: docs[0].Seq - 1})
			}
			b.Matched[i].Last = d.Seq
			b.Matched[i].Failed = b.Matched[i].Failed || m.Result.Err != nil
		}
	}
	return b
}

// seal sets a batch's Results, with the queries in the order of its Matched.
func (m *Matcher) seal(g *registry.Group, b *registry.Batch) error {
	d := &b.Documents[0]
	places := make(map[*registry.Query]int, len(b.Matched))
	var answers []delivery.Answer
	for _, matched := range b.Matched {
		if q := matched.Query; !q.ForStreams {
			places[q] = len(answers)
			answers = append(answers, delivery.Answer{Query: q.ID, After: matched.After, MaxFragment: q.Form.MaxFragment})
		}
	}
	if len(answers) == 0 {
		return nil
	}
	for _, match := range d.Matches {
		if i, ok := places[match.Query]; ok {
			answers[i].Result = match.Result
		}
	}
	sealed, err := delivery.Seal(m.config.Key, g.Channel, d.Seq, d.Doc, answers)
	if err != nil {
		return &LostError{Cause: err}
	}
	b.Results = sealed
	return nil
}

// brokenEdges finds those of some edges on which the child's results in a batch do
// not lie inside the parent's.
func brokenEdges(b *registry.Batch, edges []registry.Edge) map[registry.Edge]bool {
	if len(edges) == 0 {
		return nil
	}
	broken, children := map[registry.Edge]bool{}, map[*registry.Query][]*registry.Query{}
	for _, e := range edges {
		children[e.Parent] = append(children[e.Parent], e.Child)
	}
	for parent, queries := range children {
		ids := make([]delivery.QueryID, len(queries))
		for i, q := range queries {
			ids[i] = q.ID
		}
		for i, supplied := range b.Results.Supplies(parent.ID, ids) {
			broken[registry.Edge{Parent: parent, Child: queries[i]}] = !supplied
		}
	}
	return broken
}
