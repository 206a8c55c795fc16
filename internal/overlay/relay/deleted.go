package relay

import (
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Forget drops what the cache has of deleted documents, given all of the peer's
// subscriptions to their channel. Call it again for a result that was still arriving.
//
// A child that has yet to get any of what is dropped is sent to the server by the server
// itself. Its request ends without a refusal, which it would report.
func (r *Relay) Forget(ids []wire.ID, deleted *wire.Deleted) {
	isDeleted := func(h *held) bool { return h.arriving == nil && deleted.Overlaps(h.first, h.last) }
	for _, id := range ids {
		s := r.sources[id]
		if s == nil {
			continue
		}
		for _, h := range s.held {
			if isDeleted(h) {
				r.drop(s, h)
			}
		}
		s.held = slices.DeleteFunc(s.held, isDeleted)
		r.dropIfUnused(s)
	}
}

func (r *Relay) drop(s *source, h *held) {
	r.cache.Delete(h)
	if r.newest == h {
		r.newest = nil
	}
	s.eachChild(h, func(c *child) {
		span, _ := h.results.Span(c.query)
		if cur := c.cursor; cur != nil && cur.ticket == nil && cur.position < span.Last {
			r.endCursor(cur.link, cur.id)
		}
	})
}
