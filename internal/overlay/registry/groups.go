package registry

import (
	"fmt"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A channel exists in the registry while it has a subscriber online.
type channel struct {
	name    string
	queries map[queryKey]*Query
	groups  map[*Group]struct{}
	shared  map[class]*Group
	deleted *wire.Deleted // nil if nothing was
	// schema is what its queries are rewritten with: all of them, unless mixed.
	schema           *sxp.Schema
	mixed, hadSchema bool
	demands          []sqit.Demand
	demandsUntil     time.Time
	online, relayed  int          // subscriptions; and those of them that have a parent
	lastOwner        *recordOwner // of the newest subscription, for the next to share
	// waitingStreams are to be woken by the next batch, whatever matches in it.
	waitingStreams map[*Stream]struct{}
}

// head is the last document that any of the channel's groups has evaluated.
func (ch *channel) head() (head uint64) {
	for g := range ch.groups {
		head = max(head, g.head)
	}
	return head
}

// A class is what keeps subscriptions to one channel in different shared groups. The
// protocol versions are signed differently. Subscriptions with priority are kept apart
// so that they need not wait until the others are evaluated and signed.
type class struct {
	Protocol wire.Version
	Priority bool
}

// A Group is some of a channel's queries that are evaluated together and share one
// delivery tree. A channel has a shared group for each class in use. A query that is
// too costly for its shared group is isolated in a group of its own, where it delays
// nobody.
type Group struct {
	Channel string
	class

	channel *channel
	only    *Query // set when the group is isolated
	queries int
	stop    func()
	// head is the last document evaluated. claimed is the last of those being
	// evaluated, or else head: a query that arrives now is too late for them.
	head, claimed uint64
	// changes has the queries that came (true) or went (false) since the last claim.
	changes map[*Query]bool
	// unhinted has the subscriptions that have not yet met a document.
	unhinted map[*subscription]struct{}
	// unhintedStreams is the same for event streams.
	unhintedStreams map[*Stream]struct{}
	cached          []*Batch // ascending
	sampled         sampling
	// lostAt is its head when a deleted or lost document last sent subscribers to the server.
	lostAt uint64
}

// Isolated reports whether the group is that of one costly query.
func (g *Group) Isolated() bool { return g.only != nil }

// treeName keeps the groups apart in placement.
func (g *Group) treeName() string {
	name := fmt.Sprintf("%s/%d", g.Channel, g.Protocol)
	if g.Priority {
		name += "/priority"
	}
	if g.Isolated() {
		name += fmt.Sprintf("/%x", g.only.ID)
	}
	return name
}

type queryKey struct {
	key    string // delivery.Form.Key
	class  class
	stream bool
}

// A Query is shared by a channel's subscriptions with one canonical key, form and
// class. Its exported fields never change, and may be read by any goroutine.
type Query struct {
	*sxp.Query
	ID   delivery.QueryID
	Form delivery.Form
	// ForStreams is set when event streams, and no peers, take its results.
	ForStreams bool

	serial    uint64 // in order of coming
	rewriting Rewriting
	group     *Group
	subs      []*subscription // most have one, for which a map would be dear
	streams   map[*Stream]struct{}
	// The query is evaluated on every document after since. No document after last,
	// up to the group's head, has a result for it, and none between gapFrom and gapTo.
	since, last    uint64
	gapFrom, gapTo uint64
	cost           costRecord
	postponed      bool // its only subscription awaits a place; see placeOrPostpone
}

// nextWanted returns the first document after a position that may have a result,
// and false if there is none so far.
func (q *Query) nextWanted(position uint64) (uint64, bool) {
	if q.gapFrom <= position && position < q.gapTo {
		return q.gapTo, true
	}
	return position + 1, position < q.last
}

// warnings are for each new subscriber to the query.
func (q *Query) warnings() (texts []string) {
	if q.rewriting.Never != "" {
		texts = append(texts, q.rewriting.Never)
	}
	if warning := xpath.Warning(q.String(), q.Syntax); warning != "" {
		texts = append(texts, warning)
	}
	if q.cost.suspended {
		texts = append(texts, suspendedNotice)
	}
	return texts
}

// query returns the query that a new subscriber joins, which it may have to make.
func (r *Registry) query(req *Request, c class, asked Asked, forStream bool) *Query {
	ch := r.channels[req.Channel]
	if ch == nil {
		ch = &channel{name: req.Channel, deleted: r.deleted[req.Channel], queries: map[queryKey]*Query{}, groups: map[*Group]struct{}{}, shared: map[class]*Group{}}
		r.channels[req.Channel] = ch
	}
	key := queryKey{req.Form.Key(asked.Query), c, forStream}
	q := ch.queries[key]
	if q == nil {
		g := r.sharedGroup(ch, c, req.Head)
		r.queriesMade++
		q = &Query{serial: r.queriesMade, Query: asked.Query, ID: req.Form.ID(asked.Query), Form: req.Form, ForStreams: forStream, since: g.claimed, last: g.claimed}
		ch.queries[key] = q
		g.add(q)
		r.setRewriting(q, asked.Rewriting)
	}
	return q
}

// sharedGroup is given the head for a group that has to be started.
func (r *Registry) sharedGroup(ch *channel, c class, head uint64) *Group {
	if ch.shared[c] == nil {
		ch.shared[c] = r.startGroup(ch, c, nil, head)
	}
	return ch.shared[c]
}

func (r *Registry) startGroup(ch *channel, c class, only *Query, head uint64) *Group {
	g := &Group{Channel: ch.name, class: c, channel: ch, only: only, head: head, claimed: head}
	ch.groups[g] = struct{}{}
	if r.config.StartGroup != nil {
		g.stop = r.config.StartGroup(g, head)
	}
	return g
}

// running reports false once the group has lost its last query.
func (g *Group) running() bool { return g.queries > 0 }

func (g *Group) add(q *Query) {
	q.group = g
	g.queries++
	g.noteChange(q, true)
}

// noteChange lets a query's coming and going cancel out.
func (g *Group) noteChange(q *Query, came bool) {
	if _, opposite := g.changes[q]; opposite {
		delete(g.changes, q)
	} else {
		put(&g.changes, q, came)
	}
}

// releaseQuery removes a query that has no subscriber left.
func (r *Registry) releaseQuery(q *Query) {
	if len(q.subs)+len(q.streams) > 0 {
		return
	}
	g := q.group
	delete(g.channel.queries, queryKey{q.Form.Key(q.Query), g.class, q.ForStreams})
	r.removeFromGroup(g, q)
}

func (r *Registry) removeFromGroup(g *Group, q *Query) {
	g.noteChange(q, false)
	if g.queries--; g.running() {
		return
	}
	call(g.stop)
	for _, b := range g.cached {
		r.batches.Delete(b)
	}
	g.cached = nil
	ch := g.channel
	delete(ch.groups, g)
	if !g.Isolated() {
		delete(ch.shared, g.class)
	}
	if len(ch.groups) == 0 {
		delete(r.channels, ch.name)
	}
}

// active reports whether the query still has subscribers, and is in a group.
func (q *Query) active(in *Group) bool { return q.group == in && len(q.subs)+len(q.streams) > 0 }

// notify sends advice to all of a query's subscribers.
func (q *Query) notify(text string) {
	for _, sub := range q.subs {
		sub.notify(text)
	}
	for s := range q.streams {
		s.notify(q, text)
	}
}

// SetStandingNotices replaces what each peer and event stream is told on subscribing
// to a channel.
func (r *Registry) SetStandingNotices(byChannel map[string][]string) { r.standingNotices = byChannel }

// StandingNotices returns what every new subscriber to a channel is told.
func (r *Registry) StandingNotices(channel string) []string { return r.standingNotices[channel] }

// Announce sends a notice to each peer and event stream that subscribes to a channel.
func (r *Registry) Announce(channel, text string) {
	ch := r.channels[channel]
	if ch == nil {
		return
	}
	sessions, streams := map[*Session]*subscription{}, map[*Stream]struct{}{}
	for _, q := range ch.queries {
		for _, sub := range q.subs {
			if first := sessions[sub.session]; first == nil || sub.id < first.id {
				sessions[sub.session] = sub
			}
		}
		for s := range q.streams {
			streams[s] = struct{}{}
		}
	}
	for _, sub := range sessions {
		sub.notify(text)
	}
	for s := range streams {
		s.notify(nil, text)
	}
}

// Demands returns a channel's queries, and how many subscribe to each. With very many
// queries it counts them seldom: each makes the last count hold a little longer.
func (r *Registry) Demands(channel string, now time.Time) []sqit.Demand {
	const perQuery = 5 * time.Microsecond
	ch := r.channels[channel]
	if ch == nil {
		return nil
	}
	if now.After(ch.demandsUntil) {
		ch.demands, ch.demandsUntil = make([]sqit.Demand, 0, len(ch.queries)), now.Add(time.Duration(len(ch.queries))*perQuery)
		for _, q := range ch.queries {
			ch.demands = append(ch.demands, sqit.Demand{Query: q.Query, Frequency: len(q.subs) + len(q.streams)})
		}
	}
	return ch.demands
}
