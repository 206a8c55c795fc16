package registry

import (
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// node is an online subscription's place in the delivery tree. Placement decides
// the edges; this adds what each relay must know of its subtree.
type node struct {
	parent *subscription // nil for the server
	// below counts, for each other query in the subtree, the children whose own
	// subtrees have it. A change thus travels up only as far as it is news.
	below map[*Query]int
	// descendants counts the subscriptions below it, of which its parent has heard toldBelow.
	descendants, toldBelow int32
	// since is the last document that the parent is not expected to have supplied.
	since uint64
	// settled is when the relays above will have heard of its latest move.
	settled   time.Time
	aborts    uint8 // reported of this parent
	redialled bool  // this parent, after it had restarted
	bySchema  bool  // see coveredBySchemaOnly
}

// depth counts the relays above.
func (sub *subscription) depth() (n int) {
	for above := sub.parent; above != nil; above = above.parent {
		n++
	}
	return n
}

func (r *Registry) place(sub *subscription) {
	se, q := sub.session, sub.query
	if len(se.subs) == 1 {
		r.tree.Locate(string(se.Peer), p2p.Site(se.IP))
		r.tellMeasures(se)
	}
	join := r.tree.Join
	if q.Form != (delivery.Form{}) || q.group.Isolated() {
		join = r.tree.JoinAsLeaf
	}
	r.move(join(placement.ID(sub.id), string(se.Peer), q.group.treeName(), q.rewriting.Placed))
}

func (r *Registry) unplace(subs []*subscription) {
	ids := make([]placement.ID, len(subs))
	for i, sub := range subs {
		ids[i] = placement.ID(sub.id)
		sub.detach()
	}
	slices.Sort(ids)
	r.move(r.tree.Leave(ids...))
	for _, sub := range subs {
		delete(sub.session.moved, sub)
	}
}

func (r *Registry) updateBudget(se *Session) {
	budget := se.usableBudget()
	if se.ended || r.reputation.barred(se.Peer) {
		budget = 0
	}
	r.move(r.tree.SetLagging(string(se.Peer), se.lagging))
	r.move(r.tree.SetBudget(string(se.Peer), budget))
}

// learn tells placement the paths of one of a group's documents. If that calls for
// a review of the tree, the review is queued.
func (r *Registry) learn(g *Group, paths []codec.Path) {
	if g.Isolated() {
		return
	}
	r.review(r.tree.Learn(g.treeName(), paths))
}

// review queues placement's second look at some subscriptions.
func (r *Registry) review(loose []placement.ID) {
	if len(loose) > 0 {
		list := func() []placement.ID { return loose }
		r.start(&r.reviews, inSteps(list, func(ids []placement.ID) { r.move(r.tree.Reconsider(ids...)) }, nil))
	}
}

// move applies placement's decisions, whose order never makes a cycle.
func (r *Registry) move(moves []placement.Move) {
	for _, m := range moves {
		sub := r.subscriptions[wire.ID(m.Sub)]
		sub.detach()
		sub.attach(r.subscriptions[wire.ID(m.To)])
		sub.bySchema = sub.coveredBySchemaOnly()
		sub.settled = r.now.Add(r.config.Pace.Ping() / 2)
	}
}

func (sub *subscription) detach() {
	if parent := sub.parent; parent != nil {
		sub.countInAncestors(-1)
		sub.parent = nil
		parent.session.noteChild(sub.id, &childNews{})
		sub.reassign()
	}
}

func (sub *subscription) attach(parent *subscription) {
	sub.parent, sub.aborts, sub.redialled = parent, 0, false
	if parent != nil {
		parent.session.noteChild(sub.id, &childNews{sub: sub, isNew: true})
		sub.countInAncestors(+1)
	} else if sub.cursor != nil {
		sub.cursor.wake()
	}
	sub.reassign()
}

func (se *Session) noteChild(id wire.ID, news *childNews) {
	put(&se.childNews, id, news)
	se.Wake()
}

// reassign has the subscription's peer told who its parent is.
func (sub *subscription) reassign() {
	sub.since = sub.query.last
	put(&sub.session.moved, sub, struct{}{})
	sub.session.Wake()
}

// fetchFromServer has a subscription told that its parent cannot supply a document.
func (sub *subscription) fetchFromServer(seq uint64) {
	sub.since = seq
	put(&sub.session.fetch, sub.id, seq)
	sub.session.Wake()
}

// countInAncestors adds a subtree's queries to its ancestors, or takes them away.
func (sub *subscription) countInAncestors(delta int) {
	sub.query.group.channel.relayed += delta
	if sub.parent.session != sub.session {
		sub.parent.session.children += delta
	}
	for above := sub.parent; above != nil; above = above.parent {
		above.descendants += int32(delta) * (sub.descendants + 1)
		if above.parent != nil && above.parent.session != above.session && above.subtreeIsNews() {
			above.parent.session.newsOf(above)
		}
	}
	sub.parent.countBelow(sub.query, delta)
	for q := range sub.below {
		sub.parent.countBelow(q, delta)
	}
}

// subtreeIsNews reports whether the subtree has grown or shrunk threefold since the parent
// heard of it. That is exact enough to order the parent's sending, and costs few messages.
func (sub *subscription) subtreeIsNews() bool {
	now, told := sub.descendants+1, sub.toldBelow+1
	return now >= 3*told || told >= 3*now
}

func (sub *subscription) countBelow(q *Query, delta int) {
	for ; sub != nil && sub.query != q; sub = sub.parent {
		before := sub.below[q]
		if before+delta == 0 {
			delete(sub.below, q)
		} else if put(&sub.below, q, before+delta); before != 0 {
			return
		}
		if sub.parent != nil {
			sub.parent.session.noteChangeBelow(sub, q)
		}
	}
}

// newsOf returns what a relay is to hear of a child, and makes sure that it hears something.
func (se *Session) newsOf(child *subscription) *childNews {
	news := se.childNews[child.id]
	if news == nil {
		news = &childNews{sub: child}
		se.noteChild(child.id, news)
	}
	return news
}

func (se *Session) noteChangeBelow(child *subscription, q *Query) {
	if news := se.newsOf(child); !news.isNew {
		put(&news.changed, q, struct{}{})
	}
}

// queriesBelow returns the queries in a subscription's subtree, or those of them
// that have a result in a batch, whichever is quicker to list.
func (sub *subscription) queriesBelow(b *Batch) (ids []delivery.QueryID) {
	if len(sub.below) <= len(b.Matched) {
		for q := range sub.below {
			ids = append(ids, q.ID)
		}
		return ids
	}
	for _, m := range b.Matched {
		if sub.below[m.Query] > 0 {
			ids = append(ids, m.Query.ID)
		}
	}
	return ids
}
