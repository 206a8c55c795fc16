package server

import (
	"cmp"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/internal/delivery"
	"github.com/twigcast/twigcast/internal/store"
	"github.com/twigcast/twigcast/internal/wire"
)

// A round sends one document to the cursors of a link that want it next.
type round struct {
	key     editionKey
	cursors []*cursor
}

// An errand is what a round does for one cursor.
type errand struct {
	cursor *cursor
	query  *query
	parent *query // set when a ticket will do
	below  []delivery.QueryID
	// live says that the cached edition has all that is needed.
	live bool
}

func (s *Server) serve(l *link, r *round) error {
	s.mu.Lock()
	ed := s.cache.editions[r.key]
	errands, again, unhinted := r.errands(ed)
	s.mu.Unlock()

	var live, afresh *delivery.Delivery
	if ed != nil {
		live = ed.sealed
	}
	if len(again) > 0 {
		var err error
		if afresh, err = s.reread(l, r.key, again, unhinted); isLost(err) {
			return s.reportLost(l, r, errands, err)
		} else if err != nil {
			log.Errorw("cannot read a document", "channel", r.key.channel, "seq", r.key.seq, "error", err)
			return err
		}
	}
	for _, e := range errands {
		source := afresh
		if e.live {
			source = live
		}
		if err := s.run(l, r.key.seq, e, source); err != nil {
			return err
		}
	}
	return nil
}

// errands also returns the queries that must be evaluated again.
func (r *round) errands(ed *edition) (errands []errand, again map[delivery.QueryID]*query, unhinted []hintee) {
	again = map[delivery.QueryID]*query{}
	slices.SortFunc(r.cursors, func(a, b *cursor) int { return cmp.Compare(a.slot, b.slot) })
	for _, c := range r.cursors {
		if !c.stands() {
			continue
		}
		sub := c.sub
		e := errand{cursor: c, query: sub.query, live: ed.answers(sub.query)}
		if e.live {
			e.below = sub.needs(ed)
		}
		if c.tickets && sub.parent != nil && (!e.live || hasResult(ed.sealed, e.query)) {
			e.parent = sub.parent.query
			if e.live && !ed.answers(e.parent) {
				// Evaluating both again would lose the subindex of those below.
				if e.live = len(e.below) > 0; e.live {
					e.parent = nil
				}
			}
		}
		if !e.live {
			if again[e.query.id] = e.query; e.parent != nil {
				again[e.parent.id] = e.parent
			}
			if _, ok := sub.query.channel.unhinted[sub]; ok && len(unhinted) < maxHints {
				delete(sub.query.channel.unhinted, sub)
				unhinted = append(unhinted, hintee{sub, sub.query})
			}
		}
		errands = append(errands, e)
	}
	return errands, again, unhinted
}

// reread waits its turn, so that peers who catch up cannot take all the memory.
func (s *Server) reread(l *link, key editionKey, queries map[delivery.QueryID]*query, unhinted []hintee) (*delivery.Delivery, error) {
	select {
	case s.rereading <- struct{}{}:
		defer func() { <-s.rereading }()
	case <-l.ctx.Done():
		return nil, l.ctx.Err()
	}
	ed, err := s.load(key)
	if err != nil {
		return nil, err
	}
	sealed, err := s.evaluateAgain(ed, queries)
	if err == nil {
		s.hint(unhinted, ed.doc, sealed)
	}
	return sealed, err
}

func (s *Server) run(l *link, seq uint64, e errand, source *delivery.Delivery) error {
	c, has := e.cursor, hasResult(source, e.query)
	var ticket []byte
	if has && e.parent != nil {
		if t, ok := source.Ticket(e.parent.id, e.query.id, e.below); ok && len(t) <= wire.MaxTicket {
			ticket = t
		}
	}
	s.mu.Lock()
	stands := c.stands()
	if c.position = seq; has {
		c.told = seq
	}
	if ticket != nil {
		c.close()
	}
	s.mu.Unlock()
	switch {
	case !stands || !has:
		return nil
	case ticket != nil:
		return l.conn.Queue(&wire.Push{Slot: c.slot, Ticket: &wire.Ticket{Seq: seq, Data: ticket}})
	}
	out, _ := source.Narrow(e.query.id, e.below)
	return wire.Send(l.ctx, l.conn, c.slot, out, &l.model, false)
}

// reportLost tells cursors exactly which documents they can no longer get: all
// that retention has dropped, or the one that is damaged.
func (s *Server) reportLost(l *link, r *round, errands []errand, cause error) error {
	extent, err := s.log.Extent(l.ctx, r.key.channel)
	if err != nil {
		return err
	}
	if !errors.Is(cause, store.ErrGone) {
		log.Errorw("a stored document is damaged", "channel", r.key.channel, "seq", r.key.seq, "error", cause)
	}
	before, lost := skips{}, skips{}
	s.mu.Lock()
	for _, e := range errands {
		if c := e.cursor; !e.live {
			before.tell(c)
			c.position = max(r.key.seq, min(extent.Dropped, e.query.last))
			lost.tell(c)
		}
	}
	s.mu.Unlock()
	if err := before.send(l.conn, false); err != nil {
		return err
	}
	return lost.send(l.conn, true)
}
