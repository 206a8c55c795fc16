package server

import (
	"cmp"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A round sends one document to the cursors of a link that want it next. Those
// that are catching up may go on to later ones, up to last.
type round struct {
	channel   *channel
	seq, last uint64
	cursors   []*cursor
}

// An errand is what a round does for one cursor.
type errand struct {
	cursor *cursor
	query  *query
	parent *query // set when a ticket will do
	below  []delivery.QueryID
}

func (s *Server) serve(l *link, r *round) error {
	s.mu.Lock()
	ed := s.cache.editions[editionKey{r.channel.name, r.seq}]
	live, again := r.errands(ed)
	s.mu.Unlock()
	for _, e := range live {
		if err := s.run(l, r.seq, e, ed.sealed); err != nil {
			return err
		}
	}
	if len(again) == 0 {
		return nil
	}
	return s.catchUp(l, r, again)
}

// errands returns those for which the cached edition has a result, and those
// whose query must be evaluated again. The other cursors just move on.
func (r *round) errands(ed *edition) (live, again []errand) {
	for _, c := range r.cursors {
		if !c.stands() {
			continue
		}
		sub := c.sub
		e := errand{cursor: c, query: sub.query}
		if c.tickets && sub.parent != nil {
			e.parent = sub.parent.query
		}
		if !ed.answers(e.query) {
			again = append(again, e)
			continue
		}
		if !hasResult(ed.sealed, e.query) {
			c.position = r.seq
			continue
		}
		if e.below = sub.needs(ed); e.parent != nil && !ed.answers(e.parent) {
			if len(e.below) == 0 {
				again = append(again, e)
				continue
			}
			e.parent = nil // evaluating both again would lose the subindex of those below
		}
		live = append(live, e)
	}
	sortErrands(live)
	return live, again
}

// sortErrands puts a peer's results in the order in which it asked.
func sortErrands(errands []errand) {
	slices.SortFunc(errands, func(a, b errand) int { return cmp.Compare(a.cursor.slot, b.cursor.slot) })
}

// run sends a result that source has, or a ticket for it.
func (s *Server) run(l *link, seq uint64, e errand, source *delivery.Delivery) error {
	var ticket []byte
	if e.parent != nil {
		if t, ok := source.Ticket(e.parent.id, e.query.id, e.below); ok && len(t) <= wire.MaxTicket {
			ticket = t
		}
	}
	c := e.cursor
	s.mu.Lock()
	stands := c.stands()
	if c.position, c.told = seq, seq; ticket != nil {
		c.close()
	}
	s.mu.Unlock()
	switch {
	case !stands:
		return nil
	case ticket != nil:
		return l.conn.Queue(&wire.Push{Slot: c.slot, Ticket: &wire.Ticket{Seq: seq, Data: ticket}})
	}
	out, _ := source.Narrow(e.query.id, e.below)
	return wire.Send(l.ctx, l.conn, c.slot, out, &l.model, false)
}
