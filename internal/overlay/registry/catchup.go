package registry

import (
	"cmp"
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A CatchUp takes some of a link's subscriptions through documents that must be
// read and evaluated again. The caller goes through as many of them as it likes,
// from First on, sends what Registry.CatchUpSend gives for each batch, and then
// calls Registry.CaughtUp or Registry.Lost.
type CatchUp struct {
	Group       *Group
	First, Last uint64
	// Queries has those to evaluate. Parents has further ones, whose results are
	// needed only to make tickets.
	Queries, Parents []*Query
	// Subscriptions is how many the peer has in all.
	Subscriptions int
	Hints         []PendingHint

	link  *Link
	tasks map[*Query]SendTask
}

func newCatchUp(l *Link, g *Group, tasks []SendTask, first, limit uint64) *CatchUp {
	u := &CatchUp{Group: g, First: first, Subscriptions: len(l.session.subs), link: l, tasks: make(map[*Query]SendTask, len(tasks))}
	since := uint64(math.MaxUint64)
	for _, t := range tasks {
		q, c := t.Query, t.cursor
		u.tasks[q], u.Queries = t, append(u.Queries, q)
		if t.Parent != nil {
			u.Parents = append(u.Parents, t.Parent)
		}
		since, u.Last = min(since, q.since), max(u.Last, min(q.last, cmp.Or(c.until, q.last)))
		if _, ok := g.unhinted[c.sub]; ok && len(u.Hints) < maxHints {
			delete(g.unhinted, c.sub)
			u.Hints = append(u.Hints, PendingHint{Query: q, sub: c.sub})
		}
	}
	// A cached batch is better, where it applies: it has the subindexes.
	for _, b := range g.cached[g.cachedFrom(max(first, since)+1):] {
		if b.First() > max(first, since) {
			limit = min(limit, b.First()-1)
			break
		}
	}
	if len(u.Parents) > 0 && g.Protocol < wire.Batches {
		limit = first // every result may end in a ticket, and what was read after it is wasted
	}
	u.Last = max(first, min(u.Last, limit))
	return u
}

// CatchUpSend returns what to send of a batch, and whether any request still stands.
func (r *Registry) CatchUpSend(u *CatchUp, b *Batch) (send Send, goOn bool) {
	if u.Group.isDeleted(b) { // since it was read; the next plan reads it again
		return Send{}, false
	}
	send = Send{Results: b.Results, Proof: u.link.session.children > 0}
	for _, m := range b.Matched {
		t, ok := u.tasks[m.Query]
		if !ok {
			continue
		}
		if c := t.cursor; !c.stands() || m.Query.group != u.Group {
			delete(u.tasks, m.Query)
		} else if m.Last > c.position && (c.until == 0 || m.First <= c.until) {
			t.Position = c.position
			send.Tasks, c.position, c.told = append(send.Tasks, t), m.Last, m.Last
		}
	}
	slices.SortFunc(send.Tasks, func(a, b SendTask) int { return cmp.Compare(a.Slot, b.Slot) })
	return send, len(u.tasks) > 0
}

// CaughtUp records that every result up to a document has been sent.
func (r *Registry) CaughtUp(u *CatchUp, seq uint64) {
	for q, t := range u.tasks {
		if c := t.cursor; q.group == u.Group { // else it was isolated, and not evaluated
			c.position = max(c.position, min(seq, cmp.Or(c.until, seq)))
		}
	}
}

// Lost is CaughtUp for the documents before seq, which itself cannot be read.
// Retention has dropped those up to dropped. The frames that it returns tell each
// subscription exactly which documents it has missed.
func (r *Registry) Lost(u *CatchUp, seq, dropped uint64) []*wire.Push {
	r.CaughtUp(u, seq-1)
	var before, lost skips
	for q, t := range u.tasks {
		if c := t.cursor; c.stands() && c.position == seq-1 && seq <= q.last {
			before.tell(c)
			c.position = max(seq, min(dropped, q.last))
			lost.tell(c)
		}
	}
	return append(before.frames(false), lost.frames(true)...)
}
