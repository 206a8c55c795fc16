// Package relay is a peer's side as a parent: the children that the server has
// assigned to it, their requests, and the cache of results that they are served from.
//
// It is a state machine with no I/O, clock or lock. Nothing is queued for a child,
// and nothing waits for one. Its link is woken and asks [Relay.Next] what to send; a
// child that falls behind the cache is refused, and turns to the server.
//
// The peer's own subscriptions can be children too, on a link to itself.
package relay

import (
	"fmt"
	"maps"
	"slices"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Config describes a relay. Its functions must neither block nor call the relay.
type Config struct {
	Self libp2p.ID
	// CacheBytes bounds the memory of the results kept for children.
	CacheBytes int64
	// Position returns the last document that one of the peer's subscriptions has received.
	Position func(wire.ID) uint64
	// Assigned says that a peer has become a child; see IsChild.
	Assigned func()
}

// A Relay is for one goroutine at a time.
type Relay struct {
	config   Config
	sources  map[wire.ID]*source
	children map[wire.ID]*child
	assigned map[libp2p.ID]int // children, by their peer
	links    map[libp2p.ID]*Link
	cache    cache.Cache[*held, struct{}]
	newest   *held
}

// A source is one of the peer's subscriptions, as a parent. It exists while it has a
// child or a result in the cache.
type source struct {
	id       wire.ID
	children map[delivery.QueryID][]*child
	held     []*held // ascending; only the last can still be arriving
	// awaiting has the children whose ticket is for a document still to come.
	awaiting []*child
}

// A child is a subscription that the server has placed under one of this peer's.
type child struct {
	id     wire.ID
	peer   libp2p.ID
	source *source
	query  delivery.QueryID
	below  map[delivery.QueryID]struct{}
	// subtree is about how many subscriptions wait for its results, itself included.
	subtree int
	cursor  *cursor // nil until it asks
	awaits  bool    // it is in source.awaiting
	// dropped is the last document with a result for it that has left the cache.
	dropped uint64
}

// New returns a relay without children.
func New(config Config) *Relay {
	r := &Relay{config: config}
	r.EmptyCache()
	return r
}

// EmptyCache forgets everything. It is for a peer that has changed servers, since
// children accept only their own server's signature.
func (r *Relay) EmptyCache() {
	r.sources, r.newest = map[wire.ID]*source{}, nil
	r.cache = cache.Cache[*held, struct{}]{Limit: r.config.CacheBytes, Evicted: r.evicted, Keep: func(h *held, _ struct{}) bool { return h == r.newest }}
	r.EndSession()
}

// EndSession forgets the children and their links, and keeps the cache.
func (r *Relay) EndSession() {
	for _, s := range r.sources {
		s.children, s.awaiting = nil, nil
		r.Abandon(s.id)
	}
	r.children, r.assigned, r.links = map[wire.ID]*child{}, map[libp2p.ID]int{}, map[libp2p.ID]*Link{}
}

func (r *Relay) source(id wire.ID) *source {
	s := r.sources[id]
	if s == nil {
		s = &source{id: id}
		r.sources[id] = s
	}
	return s
}

func (r *Relay) dropIfUnused(s *source) {
	if len(s.children)+len(s.held) == 0 && r.sources[s.id] == s {
		delete(r.sources, s.id)
	}
}

// Children counts the subscriptions that the peer relays to.
func (r *Relay) Children() int { return len(r.children) }

// HasChildren reports whether one of the peer's subscriptions is a parent.
func (r *Relay) HasChildren(id wire.ID) bool {
	return r.sources[id] != nil && len(r.sources[id].children) > 0
}

// IsChild reports whether the server has assigned some subscription of a peer.
func (r *Relay) IsChild(peer libp2p.ID) bool { return r.assigned[peer] > 0 }

// UpdateChild applies the server's news of a child. hasParent says whether the peer
// still has the subscription that the news names as the parent.
func (r *Relay) UpdateChild(u *wire.Child, hasParent bool) error {
	isNew := len(u.Peer) > 0
	for _, q := range slices.Concat(u.Add, u.Remove) {
		if len(q) != len(delivery.QueryID{}) {
			return fmt.Errorf("%w: a query ID of %d bytes", wire.ErrMalformed, len(q))
		}
	}
	if isNew && len(u.Query) != len(delivery.QueryID{}) {
		return fmt.Errorf("%w: a child without a query", wire.ErrMalformed)
	}
	c := r.children[wire.ID(u.Subscription)]
	if c != nil && (isNew || !hasParent) {
		r.dropChild(c)
		c = nil
	}
	if isNew && hasParent {
		c = &child{id: wire.ID(u.Subscription), peer: libp2p.ID(u.Peer), source: r.source(wire.ID(u.Parent)), query: delivery.QueryID(u.Query), subtree: 1}
		r.addChild(c)
	}
	if c == nil {
		return nil
	}
	if u.Subtree > 0 {
		c.subtree = int(min(u.Subtree, wire.MaxSubscriptions))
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

func (r *Relay) addChild(c *child) {
	s := c.source
	if s.children == nil {
		s.children = map[delivery.QueryID][]*child{}
	}
	s.children[c.query], r.children[c.id] = append(s.children[c.query], c), c
	if r.assigned[c.peer]++; r.assigned[c.peer] == 1 && r.config.Assigned != nil {
		r.config.Assigned()
	}
	// The child may have heard from the server before this peer did.
	if l := r.links[c.peer]; l != nil {
		c.cursor = l.cursors[c.id]
		c.wake()
	}
}

func (r *Relay) dropChild(c *child) {
	byQuery := c.source.children
	byQuery[c.query] = slices.DeleteFunc(byQuery[c.query], func(other *child) bool { return other == c })
	if len(byQuery[c.query]) == 0 {
		delete(byQuery, c.query)
	}
	if c.awaits {
		c.source.awaiting = slices.DeleteFunc(c.source.awaiting, func(other *child) bool { return other == c })
	}
	r.dropIfUnused(c.source)
	c.cursor = nil
	delete(r.children, c.id)
	if r.assigned[c.peer]--; r.assigned[c.peer] == 0 {
		delete(r.assigned, c.peer)
	}
}

// Release drops the children of a subscription that has ended.
func (r *Relay) Release(id wire.ID) {
	if s := r.sources[id]; s != nil {
		for _, c := range slices.Concat(slices.Collect(maps.Values(s.children))...) {
			r.dropChild(c)
		}
	}
}

func (c *child) wake() {
	if c.cursor != nil {
		c.cursor.wake()
	}
}

// queriesBelow returns the queries below the child, or those of them that have one
// of some results, whichever is quicker to list.
func (c *child) queriesBelow(h *held) (queries []delivery.QueryID) {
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
