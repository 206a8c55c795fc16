// Package placement decides which subscription gets its results from which. It
// is a deterministic state machine with no I/O and no clock, shared by the server
// and the simulator.
//
// A subscription goes under one whose query covers its own: by proof, or on the
// paths that the channel's documents have had so far. The second is a guess that
// a later document may break, which costs the server bandwidth and nothing else.
//
// The aim is the fewest bytes from the server or, if its uplink is known, the shortest
// waits (balance.go).
//
// These always hold: the parents form a forest; no peer serves more subscriptions
// of other peers than its budget; no peer is under one that it refused; and no
// subscription has more than MaxDepth relays above it.
package placement

import (
	"cmp"
	"slices"

	"github.com/twigcast/twigcast/sxp"
)

// ID names a subscription.
type ID uint64

// Server is the parent of last resort. No subscription has its ID.
const Server ID = 0

// MaxDepth is the most relays that a result passes through.
const MaxDepth = 16

// A Move gives a subscription a parent. An operation returns at most one for
// each subscription, in an order that never makes a cycle on the way.
type Move struct{ Sub, To ID }

// A Tree places the subscriptions of all channels, since they share their peers'
// budgets. It is for one goroutine at a time.
type Tree struct {
	subs     map[ID]*sub
	peers    map[string]*peer
	channels map[string]*channel
	// refusals has, by child, the peers that it must not be placed under. It goes by
	// names, so that leaving and coming back clears nothing.
	refusals map[string]map[string]bool
	serial   uint64
	moved    []priorPlace // by the operation under way
	// uplink is the bytes a second that the server may send, or 0; spent is those planned.
	uplink, spent float64
}

// A priorPlace records where a subscription was before the operation under way.
type priorPlace struct {
	sub, parent *sub
	joined      bool
}

type peer struct {
	name, site   string
	budget, used int
	lagging      bool
	Measures
	subs    []*sub
	byGroup map[*group]*sub
	refuses map[string]bool // its entry in Tree.refusals
	// parked has the offers that were withdrawn while the budget was spent.
	parked []parkedOffer
}

type sub struct {
	id       ID
	serial   uint64 // order of joining, which breaks every tie
	peer     *peer
	group    *group
	parent   *sub // nil under the server
	children []*sub
	// Indexes in peer.subs, group.subs, and parent.children or class.underServer.
	peerSlot, groupSlot, slot int32
	subtree                   int32 // counts itself and all below it
	shortenedAt               int32 // the subtree when Tree.shorten last saw it
	height                    int8
	guessed                   bool // the parent covers it only on the known paths
	leaf                      bool // it can be nobody's parent
	placed                    bool // false while it is detached, between two places
	inMoved                   bool // Tree.moved has it
	gone                      bool
}

// New returns an empty tree.
func New() *Tree {
	return &Tree{subs: map[ID]*sub{}, peers: map[string]*peer{}, channels: map[string]*channel{}, refusals: map[string]map[string]bool{}}
}

func (t *Tree) peer(name string) *peer {
	p := t.peers[name]
	if p == nil {
		p = &peer{name: name, byGroup: map[*group]*sub{}, refuses: t.refusals[name]}
		t.peers[name] = p
	}
	return p
}

func (t *Tree) forgetIdle(p *peer) {
	if p.budget == 0 && len(p.subs) == 0 {
		delete(t.peers, p.name)
	}
}

// SetBudget sets how many subscriptions of other peers a peer serves: none at
// first. A peer with no budget and no subscription is forgotten.
func (t *Tree) SetBudget(name string, children int) []Move {
	p := t.peer(name)
	before := p.budget
	p.budget = max(children, 0)
	if p.used > p.budget {
		var served []*sub
		for _, s := range p.subs {
			for _, c := range s.children {
				if c.peer != p {
					served = append(served, c)
				}
			}
		}
		t.placeAgain(heaviestFirst(served)[p.budget:])
	} else if p.budget > before {
		t.offerRoom(p)
	}
	t.forgetIdle(p)
	return t.moves()
}

// Join places a new subscription, for which it always returns a move. It goes
// under a covering subscription of the same peer, free of budget, where there is
// one. An ID that is in use is ignored.
func (t *Tree) Join(id ID, peerName, channelName string, q *sxp.Query) []Move {
	return t.join(id, peerName, channelName, q, false)
}

// JoinAsLeaf is Join for a subscription that holds no slice, and so can serve
// nobody, not even its own peer.
func (t *Tree) JoinAsLeaf(id ID, peerName, channelName string, q *sxp.Query) []Move {
	return t.join(id, peerName, channelName, q, true)
}

func (t *Tree) join(id ID, peerName, channelName string, q *sxp.Query, leaf bool) []Move {
	if id == Server || t.subs[id] != nil {
		return nil
	}
	p, g := t.peer(peerName), t.channel(channelName).group(q)
	t.serial++
	s := &sub{id: id, serial: t.serial, peer: p, group: g, leaf: leaf, subtree: 1, inMoved: true, peerSlot: int32(len(p.subs)), groupSlot: int32(len(g.subs))}
	t.subs[id], p.subs, g.subs = s, append(p.subs, s), append(g.subs, s)
	t.moved = append(t.moved, priorPlace{sub: s, joined: true})
	if t.place(s); leaf {
		return t.moves()
	}
	if p.byGroup[g] == nil {
		p.byGroup[g] = s
	}
	g.offers.add(s)
	if g.selectsWholeClass() {
		g.class().offers.add(s)
	}
	t.adopt(s)
	t.shortenAbove(s)
	return t.moves()
}

// Leave removes subscriptions, and returns the moves of those that stay.
func (t *Tree) Leave(ids ...ID) []Move {
	var leavers []*sub
	for _, id := range ids {
		if s := t.subs[id]; s != nil {
			s.gone, leavers = true, append(leavers, s)
			delete(t.subs, id)
		}
	}
	var orphans, withRoom []*sub
	for _, s := range leavers {
		// A child of the same peer used no budget, so it leaves no room to offer.
		if s.parent != nil && !s.parent.gone && s.parent.peer != s.peer {
			withRoom = append(withRoom, s.parent)
		}
		orphans = append(orphans, t.detachLeaver(s)...)
	}
	for _, s := range leavers {
		s.peer.subs = remove(s.peer.subs, s, func(s *sub) *int32 { return &s.peerSlot })
		if s.peer.byGroup[s.group] == s {
			delete(s.peer.byGroup, s.group)
		}
		t.forgetIdle(s.peer)
		if ch := s.group.channel; ch.release(s) {
			delete(t.channels, ch.name)
		}
	}
	t.placeAgain(slices.DeleteFunc(orphans, func(s *sub) bool { return s.gone || s.placed }))
	for _, s := range withRoom {
		t.adopt(s)
	}
	return t.moves()
}

// Refuse keeps one peer's subscriptions from under another's until Forgive, whether
// or not either peer is in the tree now.
func (t *Tree) Refuse(childPeer, parentPeer string) []Move {
	if childPeer == parentPeer {
		return nil
	}
	if t.refusals[childPeer] == nil {
		t.refusals[childPeer] = map[string]bool{}
	}
	t.refusals[childPeer][parentPeer] = true
	child, parent := t.peers[childPeer], t.peers[parentPeer]
	if child == nil {
		return nil
	}
	child.refuses = t.refusals[childPeer]
	var under []*sub
	for _, s := range child.subs {
		if s.parent != nil && s.parent.peer == parent {
			under = append(under, s)
		}
	}
	t.placeAgain(under)
	return t.moves()
}

// Forgive undoes Refuse. Only what the server had to take over moves back.
func (t *Tree) Forgive(childPeer, parentPeer string) []Move {
	refused := t.refusals[childPeer]
	if !refused[parentPeer] {
		return nil
	}
	if delete(refused, parentPeer); len(refused) == 0 {
		delete(t.refusals, childPeer)
	}
	child := t.peers[childPeer]
	if child == nil {
		return nil
	}
	for _, s := range child.subs {
		if s.parent == nil {
			t.detach(s)
			t.place(s)
		}
	}
	return t.moves()
}

// Parent returns a subscription's parent.
func (t *Tree) Parent(id ID) ID {
	if s := t.subs[id]; s != nil && s.parent != nil {
		return s.parent.id
	}
	return Server
}

// Guessed reports whether a subscription's parent covers it only on the known
// paths, so that each document must be checked for what the parent lacks.
func (t *Tree) Guessed(id ID) bool {
	s := t.subs[id]
	return s != nil && s.guessed
}

// Children returns the subscriptions that one serves.
func (t *Tree) Children(id ID) []ID {
	var ids []ID
	if s := t.subs[id]; s != nil {
		for _, c := range s.children {
			ids = append(ids, c.id)
		}
	}
	return ids
}

// Depth returns the number of relays above a subscription.
func (t *Tree) Depth(id ID) int {
	if s := t.subs[id]; s != nil {
		return s.depth()
	}
	return 0
}

// moves ends an operation. Shallow moves come first, so that a new parent's own
// ancestors are final by the time that it gets a child.
func (t *Tree) moves() []Move {
	var moves []Move
	slices.SortStableFunc(t.moved, func(a, b priorPlace) int { return cmp.Compare(a.sub.depth(), b.sub.depth()) })
	for _, o := range t.moved {
		o.sub.inMoved = false
		if !o.sub.gone && (o.joined || o.sub.parent != o.parent) {
			moves = append(moves, Move{o.sub.id, t.Parent(o.sub.id)})
		}
	}
	t.moved = nil
	return moves
}
