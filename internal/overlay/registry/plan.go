package registry

import (
	"cmp"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// tellEvery is how many documents without a result may pass before a peer that
// is catching up hears of its progress.
const tellEvery = 256

// A Plan is what a link does next, in the order of the fields.
type Plan struct {
	Skips    []*wire.Push
	Sends    []Send
	CatchUps []*CatchUp
	// Idle says that there is nothing more to do until the link is woken again.
	Idle bool
}

// A Send is some of a batch's results, for one link.
type Send struct {
	Results delivery.Results
	Tasks   []SendTask
	// Proof says that the peer relays, and needs the signature for its children.
	Proof bool
}

// A SendTask is one subscription's share of a Send.
type SendTask struct {
	delivery.Target
	Query *Query
	// Parent, if set, is the query of a relay that may hold the result. A ticket for
	// that relay will then do in its place; see Registry.TicketSent.
	Parent *Query
	cursor *cursor
}

// Plan settles the cursors that need no document, and picks two batches of each
// group for the rest: the oldest wanted, so that those who are behind gather and
// are evaluated together, and the newest, so that they hold up nobody who is not.
// The caller must carry a plan out before it asks for the next.
func (r *Registry) Plan(l *Link) (plan Plan) {
	var told skips
	var groups []*Group
	wanting := map[*Group][]*cursor{}
	ready := l.ready
	l.ready = nil
	for _, c := range ready {
		if c.queued = false; !c.wantsDocument(&told) {
			continue
		}
		c.queued, l.ready = true, append(l.ready, c)
		g := c.sub.query.group
		if wanting[g] == nil {
			groups = append(groups, g)
		}
		wanting[g] = append(wanting[g], c)
	}
	plan.Skips, plan.Idle = told.frames(false), len(groups) == 0
	for _, g := range groups {
		plan.addGroup(l, g, wanting[g])
	}
	return plan
}

// wantsDocument moves a cursor up to the next document that may have a result for
// it, and reports whether there is one.
func (c *cursor) wantsDocument(told *skips) bool {
	if !c.stands() || c.until == 0 && c.sub.parent != nil { // its peer is about to hear of the move
		return false
	}
	q := c.sub.query
	next, ok := q.nextWanted(c.position)
	if ok && q.cost.suspended && !q.group.cachedAt(next).answers(q) {
		next, ok = q.last+1, false
	}
	c.position = next - 1
	if ok && (c.until == 0 || next <= c.until) {
		if c.position-c.told >= tellEvery && next < q.gapTo {
			told.tell(c)
		}
		return true
	}
	if c.until > 0 {
		c.position = max(c.position, min(c.until, q.group.head))
		c.end()
	}
	told.tell(c)
	return false
}

func (p *Plan) addGroup(l *Link, g *Group, cursors []*cursor) {
	// A cursor's start is that of the cached batch which it wants, or else its next document.
	byStart := map[uint64][]*cursor{}
	for _, c := range cursors {
		start := c.position + 1
		if b := g.cachedAt(start); b.answers(c.sub.query) {
			start = b.First()
		}
		byStart[start] = append(byStart[start], c)
	}
	starts := slices.Sorted(maps.Keys(byStart))
	newest := starts[len(starts)-1]
	p.addCursors(l, g, byStart[newest], newest, g.claimed)
	if len(starts) > 1 {
		p.addCursors(l, g, byStart[starts[0]], starts[0], starts[1]-1)
	}
}

// addCursors serves cursors from the cache where it can. The others catch up, at
// most to the document limit.
func (p *Plan) addCursors(l *Link, g *Group, cursors []*cursor, start, limit uint64) {
	slices.SortFunc(cursors, func(a, b *cursor) int { return cmp.Compare(a.slot, b.slot) }) // as the peer asked
	b := g.cachedAt(start)
	var tasks, again []SendTask
	for _, c := range cursors {
		t := c.task()
		switch {
		case !b.answers(t.Query):
			again = append(again, t)
			continue
		case b.lastResult(t.Query) > c.position:
			t.Below = c.sub.queriesBelow(b)
			if t.Parent != nil && !b.answers(t.Parent) {
				if len(t.Below) == 0 && b.Results.HasTickets() {
					again = append(again, t)
					continue
				}
				t.Parent = nil // evaluating both again would lose the subindex of those below
			}
			tasks, c.told = append(tasks, t), b.lastResult(t.Query)
		}
		c.position = b.Last()
		if c.told < c.position && c.until == 0 && c.position >= t.Query.last {
			c.position = max(c.told, t.Query.last) // a ping will take it the rest of the way
		}
	}
	if len(tasks) > 0 {
		p.Sends = append(p.Sends, Send{b.Results, tasks, l.session.children > 0})
	}
	if len(again) > 0 {
		p.CatchUps = append(p.CatchUps, newCatchUp(l, g, again, start, limit))
	}
}

func (c *cursor) task() SendTask {
	sub := c.sub
	t := SendTask{Target: delivery.Target{Slot: c.slot, Query: sub.query.ID, Peers: int(sub.descendants) + 1, Position: c.position, Base: c.base}, Query: sub.query, cursor: c}
	if c.tickets && sub.parent != nil {
		t.Parent = sub.parent.query
	}
	return t
}

// Stands reports whether a task is still wanted. It is worth asking before
// sending something large.
func (r *Registry) Stands(t SendTask) bool { return t.cursor.stands() }

// TicketSent ends a task's request, which was answered with a ticket.
func (r *Registry) TicketSent(t SendTask) { t.cursor.end() }
