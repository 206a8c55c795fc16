package server

import (
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// node is an online subscription's place in the delivery tree. Package placement
// decides the edges; this adds what each relay must know of its subtree.
type node struct {
	parent *subscription // nil for the server
	// below counts, for each other query in the subtree, the children whose own
	// subtrees have it. A change thus travels up only as far as it is news.
	below map[*query]int
	// since is the last document that the parent is not expected to have supplied.
	since uint64
	// settled is when the relays above will have heard of its latest move.
	settled  time.Time
	aborts   int  // reported of this parent
	bySchema bool // see leansOnSchema
}

// childNews is what a relay has yet to hear of one child.
type childNews struct {
	sub     *subscription // nil when it is a child no more
	isNew   bool
	changed map[*query]struct{}
}

// An edge joins the queries of a parent and its child.
type edge struct{ parent, child *query }

// brokenEdges finds the children whose result in an edition does not lie inside
// their parent's. Placement may have relied on the paths of earlier documents,
// and a query can fail, which is a result, where its parent's finds nothing.
func (s *Server) brokenEdges(ed *edition) map[edge]bool {
	broken, children := map[edge]bool{}, map[*query][]*query{}
	s.mu.Lock()
	for _, q := range ed.matched {
		for _, sub := range q.subs {
			if sub.parent == nil || sub.parent.query == q {
				continue
			}
			if hasResult(ed.sealed, sub.parent.query) && !sub.bySchema && !s.places.Guessed(placement.ID(sub.id)) {
				continue // proved to cover it, so there is no need to cut and look
			}
			if e := (edge{sub.parent.query, q}); !broken[e] {
				broken[e], children[e.parent] = true, append(children[e.parent], q)
			}
		}
	}
	s.mu.Unlock()
	for parent, queries := range children {
		ids := make([]delivery.QueryID, len(queries))
		for i, q := range queries {
			ids[i] = q.id
		}
		for i, supplied := range ed.sealed.Supplies(parent.id, ids) {
			broken[edge{parent, queries[i]}] = !supplied
		}
	}
	return broken
}

// disseminate sets off the sending of a new edition. Its cost follows the
// subscriptions that match.
func (s *Server) disseminate(ed *edition, broken map[edge]bool, now time.Time) {
	for _, q := range ed.matched {
		s.advance(q, ed.key.seq)
		for _, sub := range q.subs {
			if sub.parent != nil && broken[edge{sub.parent.query, q}] {
				sub.fetchFromServer(ed.key.seq)
				continue
			}
			if now.Before(sub.settled) {
				sub.since = ed.key.seq
			}
			if sub.parent != nil {
				s.saved.Add(int64(ed.sealed.Share(q.id) * float64(ed.stored)))
			}
		}
	}
	// Whoever this moves gets the document by ticket, and so does not depend on
	// the news of the move outrunning it.
	s.move(s.places.Learn(ed.key.channel, ed.doc.Structure()))
}

// advance records that a query's subscriptions must get a document.
func (s *Server) advance(q *query, seq uint64) {
	if q.last >= seq {
		return
	}
	for _, sub := range q.subs {
		if !sub.behind() {
			sub.Acked = max(sub.Acked, seq-1)
		}
		if sub.Acked < seq {
			sub.session.behind[sub] = struct{}{}
		}
		if sub.cursor != nil {
			sub.cursor.wake()
		}
	}
	q.before, q.last = q.last, seq
}

func (sub *subscription) fetchFromServer(seq uint64) {
	sub.since, sub.session.fetch[sub.id] = seq, seq
	sub.session.wake.Raise()
}

// needs returns the queries below a subscription, or those of them that an
// edition has a result for, whichever is quicker to list.
func (sub *subscription) needs(ed *edition) (ids []delivery.QueryID) {
	if len(sub.below) <= len(ed.matched) {
		for q := range sub.below {
			ids = append(ids, q.id)
		}
		return ids
	}
	for _, q := range ed.matched {
		if sub.below[q] > 0 {
			ids = append(ids, q.id)
		}
	}
	return ids
}

func (s *Server) place(sub *subscription) {
	se := sub.session
	if len(se.subs) == 1 {
		s.places.Locate(string(se.peer), p2p.Site(se.ip))
	}
	join := s.places.Join
	if sub.query.form != (delivery.Form{}) {
		join = s.places.JoinAsLeaf
	}
	s.move(join(placement.ID(sub.id), string(se.peer), sub.Channel, sub.query.placed))
}

func (s *Server) unplace(subs []*subscription) {
	ids := make([]placement.ID, len(subs))
	for i, sub := range subs {
		ids[i] = placement.ID(sub.id)
		sub.detach()
	}
	slices.Sort(ids)
	s.move(s.places.Leave(ids...))
	for _, sub := range subs {
		delete(sub.session.moved, sub)
	}
}

func (s *Server) setBudget(se *session) {
	budget := se.budget
	if se.ended || s.standing.barred(se.peer) {
		budget = 0
	}
	s.move(s.places.SetBudget(string(se.peer), budget))
}

// move applies placement's decisions, whose order never makes a cycle.
func (s *Server) move(moves []placement.Move) {
	for _, m := range moves {
		sub := s.subscriptions[wire.ID(m.Sub)]
		sub.detach()
		sub.attach(s.subscriptions[wire.ID(m.To)])
		sub.bySchema = sub.leansOnSchema()
		sub.settled = time.Now().Add(s.pace.Ping() / 2)
	}
}

func (sub *subscription) detach() {
	if parent := sub.parent; parent != nil {
		sub.count(-1)
		sub.parent, parent.session.children[sub.id] = nil, &childNews{}
		parent.session.wake.Raise()
		sub.reassign()
	}
}

func (sub *subscription) attach(parent *subscription) {
	if sub.parent, sub.aborts = parent, 0; parent != nil {
		parent.session.children[sub.id] = &childNews{sub: sub, isNew: true}
		parent.session.wake.Raise()
		sub.count(+1)
	} else if sub.cursor != nil {
		sub.cursor.wake()
	}
	sub.reassign()
}

// reassign has the subscription's peer told who its parent is.
func (sub *subscription) reassign() {
	sub.since = sub.query.last
	sub.session.moved[sub] = struct{}{}
	sub.session.wake.Raise()
}

// count adds a subtree's queries to its ancestors, or takes them away.
func (sub *subscription) count(delta int) {
	sub.parent.countQuery(sub.query, delta)
	for q := range sub.below {
		sub.parent.countQuery(q, delta)
	}
}

func (sub *subscription) countQuery(q *query, delta int) {
	for ; sub != nil && sub.query != q; sub = sub.parent {
		if sub.below == nil {
			sub.below = map[*query]int{}
		}
		before := sub.below[q]
		if sub.below[q] += delta; sub.below[q] == 0 {
			delete(sub.below, q)
		} else if before != 0 {
			return
		}
		if sub.parent != nil {
			sub.parent.session.childChanged(sub, q)
		}
	}
}

func (se *session) childChanged(child *subscription, q *query) {
	news := se.children[child.id]
	if news == nil {
		news = &childNews{sub: child, changed: map[*query]struct{}{}}
		se.children[child.id] = news
		se.wake.Raise()
	}
	if !news.isNew {
		news.changed[q] = struct{}{}
	}
}

func (se *session) childUpdates() (updates []*wire.Update) {
	if len(se.children) == 0 {
		return nil
	}
	const perUpdate = 64 * wire.Batch // query IDs, with a child counting as several
	room := 0
	add := func(c *wire.Child) {
		if room <= 0 {
			updates, room = append(updates, &wire.Update{}), perUpdate
		}
		last := updates[len(updates)-1]
		last.Children, room = append(last.Children, c), room-8-len(c.Add)-len(c.Remove)
	}
	for id, news := range se.children {
		c, sub := &wire.Child{Subscription: uint64(id)}, news.sub
		if sub == nil {
			add(c)
			continue
		}
		c.Parent = uint64(sub.parent.id)
		changed := maps.Keys(news.changed)
		if news.isNew {
			c.Peer, c.Query, changed = []byte(sub.Peer), sub.query.id[:], maps.Keys(sub.below)
		}
		// Removals go first: a query that left and came back has the same ID.
		var added [][]byte
		for q := range changed {
			if sub.below[q] > 0 {
				added = append(added, q.id[:])
			} else {
				c.Remove = append(c.Remove, q.id[:])
			}
		}
		for {
			removed := c.Remove[min(len(c.Remove), perUpdate):]
			if c.Remove = c.Remove[:len(c.Remove)-len(removed)]; len(removed) == 0 {
				n := min(len(added), perUpdate)
				c.Add, added = added[:n], added[n:]
			}
			if add(c); len(removed)+len(added) == 0 {
				break
			}
			c = &wire.Child{Subscription: c.Subscription, Parent: c.Parent, Remove: removed}
		}
	}
	se.children = map[wire.ID]*childNews{}
	return updates
}

func (se *session) assignmentUpdates() (updates []*wire.Update) {
	if len(se.moved) == 0 {
		return nil
	}
	open := map[*session]*wire.Assignment{}
	for sub := range se.moved {
		var relay *session
		if sub.parent != nil {
			relay = sub.parent.session
		}
		a := open[relay]
		if a == nil || len(a.Depths) == wire.Batch {
			a = &wire.Assignment{Since: &wire.Positions{}}
			if relay != nil {
				a.Parent = []byte(relay.peer)
				for _, addr := range p2p.Dialable(relay.addrs, relay.ip, se.ip) {
					a.Addrs = append(a.Addrs, addr.Bytes())
				}
			}
			open[relay], updates = a, append(updates, &wire.Update{Assignments: []*wire.Assignment{a}})
		}
		a.Since.Add(sub.id, sub.since)
		a.Depths = append(a.Depths, uint32(sub.depth()))
	}
	se.moved = map[*subscription]struct{}{}
	return updates
}
