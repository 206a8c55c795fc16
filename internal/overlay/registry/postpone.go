package registry

import (
	"cmp"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
)

// Finding a subscription's place in the delivery tree is most of what subscribing
// costs, and is of no use until its query has a result. So where queries are very many,
// a new one stays under the server, unknown to placement, until it has a result or a
// second subscriber. Nobody lacks it as a parent meanwhile, since what it covers has no
// result either. The price is that the server itself sends each such query's first results.
const (
	placedQueries = 2048 // of a channel: so many are placed at once
	placedPerPeer = 16   // and so many of each peer, whatever their channel
)

// placeOrPostpone is for a subscription that has just come online.
func (r *Registry) placeOrPostpone(sub *subscription) {
	q := sub.query
	if len(q.subs) == 1 {
		q.postponed = len(q.group.channel.queries) > placedQueries && len(sub.session.subs) > placedPerPeer
		if q.postponed {
			sub.reassign()
			return
		}
	} else if q.postponed {
		q.postponed = false
		r.placeLate(q.subs[0])
	}
	r.place(sub)
}

// placeMatched queues the placing of the postponed queries that have a result in a batch.
func (r *Registry) placeMatched(b *Batch) {
	var due []*subscription
	for _, m := range b.Matched {
		if q := m.Query; q.postponed {
			q.postponed, due = false, append(due, q.subs...)
		}
	}
	if len(due) == 0 {
		return
	}
	// Short queries tend to be general. If they come first, few have to move again.
	slices.SortStableFunc(due, func(a, b *subscription) int { return cmp.Compare(len(a.XPath), len(b.XPath)) })
	r.start(&r.reviews, inSteps(func() []*subscription { return due }, func(subs []*subscription) {
		for _, sub := range subs {
			r.placeLate(sub)
		}
	}, nil))
}

// placeLate does nothing for a subscription that has left. Placement ignores one that
// it has been given meanwhile, as when the channel's schema changed.
func (r *Registry) placeLate(sub *subscription) {
	if se := sub.session; se != nil && !se.ended {
		r.tree.Locate(string(se.Peer), p2p.Site(se.IP)) // it forgets a peer that has nothing placed
		r.place(sub)
	}
}
