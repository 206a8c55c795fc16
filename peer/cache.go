package peer

import (
	"sort"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
)

// held is a delivery that children can be served from. A subscription's list of
// them ascends, and only the last can still be arriving.
type held struct {
	*delivery.Delivery
	sub     *subscription
	queries []delivery.QueryID // those with a leaf
	size    int64              // 0 while arriving
}

// cache bounds what all subscriptions hold together, dropping the oldest first.
// Nothing waits for a child: one that falls behind the cache is refused, and
// turns to the server.
type cache struct {
	limit, bytes int64
	order        []*held
}

func (sub *subscription) arriving() *held {
	if n := len(sub.held); n > 0 && sub.held[n-1].size == 0 {
		return sub.held[n-1]
	}
	return nil
}

// heldAfter returns the deliveries after a position.
func (sub *subscription) heldAfter(position uint64) []*held {
	return sub.held[sort.Search(len(sub.held), func(i int) bool { return sub.held[i].Seq() > position }):]
}

// begin offers a delivery to the children that it has a leaf for.
func (c *cache) begin(sub *subscription, d *delivery.Delivery) *held {
	c.abandon(sub)
	h := &held{Delivery: d, sub: sub, queries: d.Queries()}
	sub.held = append(sub.held, h)
	h.eachChild((*child).wake)
	return h
}

// eachChild visits the children that the delivery has a leaf for.
func (h *held) eachChild(visit func(*child)) {
	for _, q := range h.queries {
		for _, c := range h.sub.childrenByQuery[q] {
			visit(c)
		}
	}
}

// abandon gives up the delivery that is arriving, if any.
func (c *cache) abandon(sub *subscription) {
	if h := sub.arriving(); h != nil {
		h.Abort()
		sub.held[len(sub.held)-1] = nil
		sub.held = sub.held[:len(sub.held)-1]
	}
}

// finish counts a complete delivery. It stays at least until the next one, for
// a further query of this peer's own, and longer if there can be children.
func (c *cache) finish(h *held, size int64, forChildren bool) {
	h.size = size + 1
	c.order, c.bytes = append(c.order, h), c.bytes+h.size
	for len(c.order) > 1 && (c.bytes > c.limit || !forChildren) {
		old := c.order[0]
		c.order[0], c.order, c.bytes = nil, c.order[1:], c.bytes-old.size
		old.sub.held[0], old.sub.held = nil, old.sub.held[1:]
		old.eachChild(func(c *child) { c.dropped = old.Seq() })
	}
}
