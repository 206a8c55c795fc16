package peer

import (
	"fmt"
	"maps"
	"slices"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// family is what a subscription has as a parent, in the current session.
type family struct {
	childrenByQuery map[delivery.QueryID][]*child
	// redeeming has the children whose ticket is for a document still to come.
	redeeming []*child
}

// A child is a subscription that the server has placed under one of this peer's.
type child struct {
	id     wire.ID
	peer   libp2p.ID
	parent *subscription
	query  delivery.QueryID
	below  map[delivery.QueryID]struct{}
	cursor *cursor // nil until it asks
	// dropped is the last document with a result for it that has left the cache.
	dropped uint64
}

func (c *child) wake() {
	if c.cursor != nil {
		c.cursor.wake()
	}
}

func (sub *subscription) wakeRedeeming() {
	for _, c := range sub.redeeming {
		c.wake()
	}
	sub.redeeming = nil
}

// needs returns the queries below the child, or those of them that a delivery
// has a leaf for, whichever is quicker to list.
func (c *child) needs(h *held) (queries []delivery.QueryID) {
	if len(c.below) <= len(h.queries) {
		return slices.Collect(maps.Keys(c.below))
	}
	for _, q := range h.queries {
		if _, ok := c.below[q]; ok {
			queries = append(queries, q)
		}
	}
	return queries
}

func (se *session) updateChild(u *wire.Child) error {
	isNew := len(u.Peer) > 0
	for _, q := range slices.Concat(u.Add, u.Remove) {
		if len(q) != len(delivery.QueryID{}) {
			return fmt.Errorf("%w: a query ID of %d bytes", wire.ErrMalformed, len(q))
		}
	}
	if isNew && len(u.Query) != len(delivery.QueryID{}) {
		return fmt.Errorf("%w: a child without a query", wire.ErrMalformed)
	}
	c, parent := se.children[wire.ID(u.Subscription)], se.accepted(wire.ID(u.Parent))
	if c != nil && (isNew || parent == nil) {
		se.dropChild(c)
		c = nil
	}
	if isNew && parent != nil {
		c = &child{id: wire.ID(u.Subscription), peer: libp2p.ID(u.Peer), parent: parent, query: delivery.QueryID(u.Query)}
		se.addChild(c)
	}
	if c == nil {
		return nil
	}
	for _, q := range u.Remove {
		delete(c.below, delivery.QueryID(q))
	}
	if c.below == nil && len(u.Add) > 0 {
		c.below = map[delivery.QueryID]struct{}{}
	}
	for _, q := range u.Add {
		c.below[delivery.QueryID(q)] = struct{}{}
	}
	return nil
}

func (se *session) addChild(c *child) {
	if c.parent.childrenByQuery == nil {
		c.parent.childrenByQuery = map[delivery.QueryID][]*child{}
	}
	c.parent.childrenByQuery[c.query] = append(c.parent.childrenByQuery[c.query], c)
	se.children[c.id] = c
	if se.assigned[c.peer]++; se.assigned[c.peer] == 1 {
		close(se.assignment)
		se.assignment = make(chan struct{})
	}
	// The child may have heard from the server before this peer did.
	if d := se.downlinks[c.peer]; d != nil {
		c.cursor = d.cursors[c.id]
		c.wake()
	}
}

func (se *session) dropChild(c *child) {
	byQuery := c.parent.childrenByQuery
	if byQuery[c.query] = slices.DeleteFunc(byQuery[c.query], func(other *child) bool { return other == c }); len(byQuery[c.query]) == 0 {
		delete(byQuery, c.query)
	}
	c.cursor = nil
	delete(se.children, c.id)
	if se.assigned[c.peer]--; se.assigned[c.peer] == 0 {
		delete(se.assigned, c.peer)
	}
}
