package registry

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// A group's documents are evaluated outside the registry, in three calls a batch:
// Claim fixes the queries, Prepare readies the matches for signing, and Commit
// sets off the sending.

// maxHints bounds the new subscriptions that are examined for a hint on one batch.
const maxHints = 256

// A Claim brings a group's matcher up to date.
type Claim struct {
	Added, Removed []*Query
	Schema         *sxp.Schema // the channel's, or nil
	// Hints has new subscriptions, which may need to be told why they match nothing.
	Hints []PendingHint
}

// A PendingHint is a subscription that meets its first document.
type PendingHint struct {
	Query *Query
	// One of these is set, unless the hint is for all of the query's subscribers.
	sub    *subscription
	stream *Stream
}

// Claim fixes the set of queries that a group's documents up to last are evaluated for.
func (r *Registry) Claim(g *Group, last uint64) Claim {
	g.claimed = max(g.claimed, last)
	c := Claim{Schema: g.channel.schema}
	for q, came := range g.changes {
		if came {
			c.Added = append(c.Added, q)
		} else {
			c.Removed = append(c.Removed, q)
		}
	}
	for sub := range g.unhinted {
		if len(c.Hints) < maxHints && sub.Acked < last {
			c.Hints = append(c.Hints, PendingHint{Query: sub.query, sub: sub})
		}
	}
	for s := range g.unhintedStreams {
		if len(c.Hints) < maxHints {
			c.Hints = append(c.Hints, r.TakeHints(s)...)
		}
	}
	slices.SortFunc(c.Added, func(a, b *Query) int { return cmp.Compare(a.serial, b.serial) })
	g.changes, g.unhinted, g.unhintedStreams = nil, nil, nil
	return c
}

// HintForAll returns a hint that is meant for all of a query's subscribers.
func HintForAll(q *Query) PendingHint { return PendingHint{Query: q} }

// Hint sends the advice that was found for a pending hint.
func (r *Registry) Hint(h PendingHint, text string) {
	switch {
	case h.stream != nil:
		h.stream.notify(h.Query, text)
	case h.sub == nil:
		h.Query.notify(text)
	case h.sub.session != nil:
		h.sub.notify(text)
	}
}

// An Edge joins the queries of a parent and its child.
type Edge struct{ Parent, Child *Query }

// Prepare completes a batch's Matched, and puts them in the order of the delivery
// tree, which keeps the proofs of those below one relay short.
//
// It returns the edges on which the child's results may not lie inside the parent's:
// placement may have relied on the paths of earlier documents, and a query can fail,
// which is a result, where its parent's does not. seal says that the results must
// be sealed before Commit: one of them passes from one peer to another, or their sizes
// are wanted.
func (r *Registry) Prepare(b *Batch) (doubtful []Edge, seal bool) {
	b.sampled = len(b.Matched) > 0 && r.wantsSample(b.Matched[0].Query.group)
	anyParent := false
	for i := range b.Matched {
		m := &b.Matched[i]
		// Only a retry after a failed read finds a query whose last is not before the batch.
		m.After = min(m.Query.last, b.First()-1)
		anyParent = anyParent || m.Query.group.channel.relayed > 0
	}
	if !anyParent {
		slices.SortFunc(b.Matched, func(x, y Matched) int { return bytes.Compare(x.Query.ID[:], y.Query.ID[:]) })
		return nil, b.sampled
	}
	succeeded, paths := make(map[*Query]bool, len(b.Matched)), make(map[*Query][]wire.ID, len(b.Matched))
	for _, m := range b.Matched {
		succeeded[m.Query] = !m.Failed
	}
	var edges map[Edge]struct{}
	for _, m := range b.Matched {
		q := m.Query
		for _, sub := range q.subs {
			if sub.parent == nil {
				continue
			}
			seal = seal || sub.parent.session != sub.session
			parent := sub.parent.query
			if parent != q && (m.Failed || !succeeded[parent] || sub.bySchema || r.tree.Guessed(placement.ID(sub.id))) {
				put(&edges, Edge{parent, q}, struct{}{})
			}
		}
		if len(q.subs) > 0 {
			paths[q] = q.subs[0].pathFromServer()
		}
	}
	slices.SortFunc(b.Matched, func(x, y Matched) int { return slices.Compare(paths[x.Query], paths[y.Query]) })
	return slices.Collect(maps.Keys(edges)), seal || b.sampled
}

func (sub *subscription) pathFromServer() (path []wire.ID) {
	for ; sub != nil; sub = sub.parent {
		path = append(path, sub.id)
	}
	slices.Reverse(path)
	return path
}

// Commit takes a group's next batch, and the edges on which the parent cannot supply
// it. Its cost follows the subscriptions that match.
func (r *Registry) Commit(g *Group, b *Batch, broken map[Edge]bool, now time.Time) {
	r.now = now
	if !g.running() {
		return
	}
	if g.isDeleted(b) { // while it was being evaluated
		r.PassOver(g, b.Last(), true)
		return
	}
	g.head = b.Last()
	r.headMoves++
	r.cache(g, b)
	var stored int64
	for _, d := range b.Documents {
		stored += d.Stored
	}
	for _, m := range b.Matched {
		q := m.Query
		if q.group != g {
			continue
		}
		q.noteResults(m.First, m.Last)
		for _, sub := range q.subs {
			if sub.parent != nil && broken[Edge{sub.parent.query, q}] {
				sub.fetchFromServer(m.Last)
				continue
			}
			if now.Before(sub.settled) {
				sub.since = m.Last
			}
			if sub.parent != nil && g.Protocol < wire.Batches {
				r.savedBytes += int64(b.Results.Share(q.ID) * float64(stored))
			}
		}
	}
	g.channel.wakeWaitingStreams()
	// Whoever this moves gets the batch by way of the server, and so does not depend
	// on the news of the move outrunning it.
	r.learn(g, b.Documents[len(b.Documents)-1].Doc.Structure())
	r.placeMatched(b)
	if b.sampled {
		r.observe(g, b, stored)
	}
}

// noteResults records that a query's subscribers must get some of the documents
// from first to last.
func (q *Query) noteResults(first, last uint64) {
	if q.last >= last {
		return
	}
	for _, sub := range q.subs {
		if !sub.behind() {
			sub.Acked = max(sub.Acked, first-1)
		}
		if sub.Acked < last {
			sub.session.behind[sub] = struct{}{}
		}
		if sub.cursor != nil {
			sub.cursor.wake()
		}
	}
	for s := range q.streams {
		s.wake()
	}
	q.gapFrom, q.gapTo, q.last = q.last, first, last
}

// PassOver moves a group past documents that it will not evaluate, up to last. If
// they are lost, every subscriber is sent to ask for them, and so to be told.
func (r *Registry) PassOver(g *Group, last uint64, lost bool) {
	first := g.head + 1
	g.head, g.claimed = last, max(g.claimed, last)
	r.headMoves++
	if lost {
		g.lostAt = last
	}
	for _, q := range g.channel.queries {
		if q.group != g {
			continue
		}
		if q.since = max(q.since, last); lost {
			q.noteResults(first, last)
		}
		for _, sub := range q.subs {
			if sub.parent != nil {
				sub.fetchFromServer(last)
			}
		}
		for s := range q.streams {
			s.wake()
		}
	}
}
