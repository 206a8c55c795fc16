package relay

import (
	"slices"
	"sort"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// held is results that children can be served from.
type held struct {
	results     delivery.Results
	first, last uint64             // the documents that they are of
	queries     []delivery.QueryID // those with a result
	sources     []*source          // that received them
	// arriving is set until the last part of a large result has come.
	arriving *delivery.Delivery
}

// Begin offers a large result to a subscription's children while its parts are still
// coming. It is followed by Finish or Abandon.
func (r *Relay) Begin(id wire.ID, d *delivery.Delivery) {
	r.Abandon(id)
	r.offer(&held{results: d, first: d.Seq(), last: d.Seq(), queries: d.Queries(), arriving: d}, id)
}

// Finish says that the result which was arriving is complete. It stays at least until
// the next one, for a further query of this peer's own. With keep it stays longer.
func (r *Relay) Finish(id wire.ID, keep bool) {
	if h := r.arriving(id); h != nil {
		h.arriving = nil
		r.add(h, keep)
	}
}

// Abandon gives up the result that is arriving for a subscription, if any.
func (r *Relay) Abandon(id wire.ID) {
	s := r.sources[id]
	if s == nil {
		return
	}
	if h := r.arriving(id); h != nil {
		h.arriving.Abort()
		s.held = slices.Delete(s.held, len(s.held)-1, len(s.held))
	}
	r.dropIfUnused(s)
}

// Arriving reports whether a subscription is between Begin and Finish.
func (r *Relay) Arriving(id wire.ID) bool { return r.arriving(id) != nil }

func (r *Relay) arriving(id wire.ID) *held {
	if s := r.sources[id]; s != nil && len(s.held) > 0 && s.held[len(s.held)-1].arriving != nil {
		return s.held[len(s.held)-1]
	}
	return nil
}

// Hold is Begin and Finish for a batch, which came whole for some subscriptions.
func (r *Relay) Hold(ids []wire.ID, b *delivery.Batch, keep bool) {
	h := &held{results: b, first: b.First(), last: b.Last(), queries: b.Queries()}
	for _, id := range ids {
		r.offer(h, id)
	}
	if len(h.sources) > 0 {
		r.add(h, keep)
	}
}

func (r *Relay) offer(h *held, id wire.ID) {
	s := r.source(id)
	if n := len(s.held); n > 0 && s.held[n-1].last >= h.last {
		return // the subscription is fetching again what its consumer could not take
	}
	s.held, h.sources = append(s.held, h), append(h.sources, s)
	s.eachChild(h, (*child).wake)
}

func (r *Relay) add(h *held, keep bool) {
	r.newest, r.cache.Limit = h, 0
	if keep {
		r.cache.Limit = r.config.CacheBytes
	}
	r.cache.Put(h, struct{}{}, int64(h.results.Size()+1)*h.results.CacheWeight())
}

// evicted is always given each source's oldest.
func (r *Relay) evicted(h *held, _ struct{}) {
	for _, s := range h.sources {
		s.held[0], s.held = nil, s.held[1:]
		s.eachChild(h, func(c *child) {
			span, _ := h.results.Span(c.query)
			c.dropped = span.Last
		})
		r.dropIfUnused(s)
	}
}

// eachChild visits the children that have one of some results.
func (s *source) eachChild(h *held, visit func(*child)) {
	if len(s.children) == 0 {
		return
	}
	for _, q := range h.queries {
		for _, c := range s.children[q] {
			visit(c)
		}
	}
}

// heldAfter returns the results of documents after a position.
func (s *source) heldAfter(position uint64) []*held {
	return s.held[sort.Search(len(s.held), func(i int) bool { return s.held[i].last > position }):]
}

// Reached says that a subscription's position has moved.
func (r *Relay) Reached(id wire.ID) {
	if s := r.sources[id]; s != nil {
		for _, c := range s.awaiting {
			c.awaits = false
			c.wake()
		}
		s.awaiting = nil
	}
}
