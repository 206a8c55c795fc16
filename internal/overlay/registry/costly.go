package registry

import (
	"slices"
	"time"
)

// A costly query is taken out of its shared group, and evaluated by itself with
// the full budget. It is served by the server and relays to nobody, since it may
// fall far behind. What it costs from then on decides whether it goes back, stays,
// or is suspended.
const (
	failuresToSuspend = 3
	cheapToReturn     = 16

	suspendedNotice = "the query is suspended, since it exceeded its budget of work on 3 documents in a row: " +
		"it gets no results of further documents until all of its subscribers have disconnected or removed it"
)

// Cost is what evaluating an isolated query on one document took.
type Cost int

const (
	Cheap      Cost = iota // it would have fitted the shared group's budget
	Costly                 // it needed the full budget
	OverBudget             // it failed even so
)

// costRecord counts an isolated query's latest outcomes of one kind in a row.
type costRecord struct {
	failures, cheap uint8
	suspended       bool
}

// Isolate moves queries of a group into groups of their own, which evaluate them
// from a document on. Queries that have left the group meanwhile are passed over.
func (r *Registry) Isolate(from *Group, queries []*Query, seq uint64, now time.Time) {
	r.now = now
	for _, q := range queries {
		if q.active(from) && !from.Isolated() {
			q.since, q.last, q.gapFrom, q.gapTo, q.cost = seq-1, min(q.last, seq-1), 0, 0, costRecord{}
			r.moveQuery(q, r.startGroup(from.channel, from.class, q, seq-1))
		}
	}
}

// NoteCost is told, after Commit, what an isolated group's latest document cost.
// It reports whether the query is now suspended, and need not be evaluated again.
func (r *Registry) NoteCost(g *Group, cost Cost, now time.Time) (suspended bool) {
	r.now = now
	q := g.only
	if !q.active(g) {
		return false
	}
	switch cost {
	case Cheap:
		q.cost = costRecord{cheap: min(q.cost.cheap+1, cheapToReturn)}
	case Costly:
		q.cost = costRecord{}
	case OverBudget:
		q.cost = costRecord{failures: q.cost.failures + 1}
	}
	switch {
	case q.cost.failures == failuresToSuspend:
		q.cost.suspended = true
		q.notify(suspendedNotice)
	case q.cost.cheap == cheapToReturn && g.head >= g.channel.head():
		shared := r.sharedGroup(g.channel, g.class, g.head)
		if q.since = max(g.head, shared.claimed); q.since > g.head {
			q.last = q.since
		}
		r.moveQuery(q, shared)
	}
	return q.cost.suspended
}

func (r *Registry) moveQuery(q *Query, to *Group) {
	from, subs := q.group, sortByID(slices.Clone(q.subs))
	r.unplace(subs)
	for _, sub := range subs {
		sub.leaveGroup()
	}
	to.add(q)
	r.removeFromGroup(from, q)
	for _, sub := range subs {
		sub.joinGroup()
		r.place(sub)
	}
	for s := range q.streams {
		s.wake()
	}
}
