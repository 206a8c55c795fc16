package matcher

import (
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// batches divides evaluated documents into the batches that are signed and sent. In
// protocol 1, and for a large document, a batch has only one.
func batches(docs []registry.Document, protocol wire.Version) (all []*registry.Batch) {
	for len(docs) > 0 {
		n := 0
		for total := 0; n < len(docs) && total < delivery.MaxBatchLoad; n++ {
			load, ok := batchLoad(&docs[n], protocol)
			if total += load; !ok {
				break
			}
		}
		b := newBatch(docs[:max(n, 1):max(n, 1)])
		all, docs = append(all, b), docs[len(b.Documents):]
	}
	return all
}

// batchLoad reports false for a document that must be sent by itself.
func batchLoad(d *registry.Document, protocol wire.Version) (load int, ok bool) {
	if protocol < wire.Batches || d.Partial || !delivery.Small(d.Doc) {
		return 0, false
	}
	load = delivery.Load(d.Doc)
	for _, m := range d.Matches {
		load += delivery.ResultLoad(m.Result)
	}
	return load, load <= delivery.MaxDocumentLoad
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
	if _, small := batchLoad(&b.Documents[0], g.Protocol); small {
		m.gather(g, b)
		return nil
	}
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
	if d.Huge {
		sealed, err := d.Sealer.Seal(m.config.Key, answers)
		b.Results, d.Sealer = sealed, nil
		return err
	}
	sealed, err := delivery.Seal(m.config.Key, g.Channel, d.Seq, d.Doc, answers)
	if err != nil {
		return &LostError{Cause: err}
	}
	b.Results = sealed
	return nil
}

// gather is seal for small documents. They are signed only once a proof is needed.
func (m *Matcher) gather(g *registry.Group, b *registry.Batch) {
	results := delivery.NewBatch(m.config.Key, g.Channel, b.First(), b.Last())
	for _, matched := range b.Matched {
		if !matched.Query.ForStreams {
			results.AddQuery(matched.Query.ID, matched.After)
			b.Results = results
		}
	}
	for _, d := range b.Documents {
		for _, match := range d.Matches {
			if !match.Query.ForStreams {
				results.AddResult(match.Query.ID, d.Seq, d.Doc, match.Result)
			}
		}
	}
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
