package matcher

import (
	"context"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/registry"
)

// reread evaluates an index on documents that may be old, from first on and at most
// up to last. It waits its turn, so that those who catch up cannot take all the
// memory. It isolates the queries of the group that prove too costly for the index.
func (m *Matcher) reread(ctx context.Context, g *registry.Group, ix *index, first, last uint64) ([]registry.Document, evaluation, error) {
	turns := m.rereading
	if ix.fullBudget {
		turns, last = m.costly, first
	}
	if err := turns.Acquire(ctx, 1); err != nil {
		return nil, evaluation{}, err
	}
	defer turns.Release(1)
	docs, err := m.read(ctx, g.Channel, first, ReadOptions{Most: int(min(last-first+1, MaxBatch)), MaxSize: maxInMemory})
	if err != nil {
		return nil, evaluation{}, err
	}
	ev, err := m.evaluate(ctx, g, ix, docs, nil, func(*codec.Document) bool { return true })
	if len(ev.costly) > 0 {
		m.withRegistry(func(r *registry.Registry) { r.Isolate(g, ev.costly, first, m.config.Now()) })
	}
	return docs, ev, err
}

// read returns documents that the caller may give matches to.
func (m *Matcher) read(ctx context.Context, channel string, first uint64, o ReadOptions) ([]registry.Document, error) {
	var cached *registry.Document
	if o.Most == 1 {
		m.withRegistry(func(r *registry.Registry) { cached = r.CachedDocument(channel, first) })
	}
	if cached != nil {
		return []registry.Document{*cached}, nil
	}
	docs, err := m.config.Log.Read(ctx, channel, first, o)
	return slices.Clone(docs), err
}

// WithDocument runs work on a whole stored document, as one of a bounded number at a time.
func (m *Matcher) WithDocument(ctx context.Context, channel string, seq uint64, work func(registry.Document)) error {
	if err := m.rereading.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.rereading.Release(1)
	docs, err := m.read(ctx, channel, seq, ReadOptions{Most: 1})
	if err != nil {
		return err
	}
	work(docs[0])
	return docs[0].Doc.Err()
}
