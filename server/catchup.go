package server

import (
	"errors"
	"math"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
)

// A catchUpIndex has the queries of one link and channel that are evaluated on
// old documents. It lasts until the link has caught up, so that each further
// document costs what its matches cost.
type catchUpIndex struct {
	*sqit.Index
	queries map[sqit.ID]*query
	has     map[*query]bool
}

// indexFor returns an index with at least the errands' queries and their
// parents'. It starts afresh once it has many more than the peer could need.
func (l *link) indexFor(ch *channel, errands []errand, subscriptions int) *catchUpIndex {
	ix := l.indexes[ch]
	if ix == nil || len(ix.has) > 4*subscriptions {
		ix = &catchUpIndex{sqit.New(), map[sqit.ID]*query{}, map[*query]bool{}}
		l.indexes[ch] = ix
	}
	for _, e := range errands {
		for _, q := range [...]*query{e.query, e.parent} {
			if q != nil && !ix.has[q] {
				ix.has[q], ix.queries[ix.Insert(q.Query)] = true, q
			}
		}
	}
	return ix
}

// A catchUp takes cursors through documents that must be evaluated again.
type catchUp struct {
	*Server
	link     *link
	channel  *channel
	index    *catchUpIndex
	errands  map[*query]errand
	unhinted []hintee
}

// catchUp goes through a round's documents until the link's other cursors
// deserve a turn.
func (s *Server) catchUp(l *link, r *round, errands []errand) error {
	u := catchUp{Server: s, link: l, channel: r.channel, errands: make(map[*query]errand, len(errands))}
	since, needed := uint64(math.MaxUint64), uint64(0)
	s.mu.Lock()
	subscriptions := len(l.session.subs)
	for _, e := range errands {
		u.errands[e.query], since, needed = e, min(since, e.query.since), max(needed, e.query.last)
		if _, ok := r.channel.unhinted[e.cursor.sub]; ok && len(u.unhinted) < maxHints {
			delete(r.channel.unhinted, e.cursor.sub)
			u.unhinted = append(u.unhinted, hintee{e.cursor.sub, e.query})
		}
	}
	s.mu.Unlock()
	u.index = l.indexFor(r.channel, errands, subscriptions)

	for seq, start := r.seq, time.Now(); ; seq++ {
		sealed, matched, err := u.evaluate(seq)
		if isLost(err) {
			return u.reportLost(seq, err)
		} else if err != nil {
			if l.ctx.Err() == nil {
				log.Errorw("cannot read a document", "channel", r.channel.name, "seq", seq, "error", err)
			}
			return err
		}
		for _, e := range matched {
			if err := s.run(l, seq, e, sealed); err != nil {
				return err
			}
			if e.parent != nil {
				needed = seq // a ticket's cursor comes straight back
			}
		}
		s.mu.Lock()
		// A cached edition is better, where it applies: it has the subindexes.
		cached := seq >= since && s.cache.editions[editionKey{r.channel.name, seq + 1}] != nil
		done := cached || seq >= min(r.last, needed) || time.Since(start) > s.pace.Ack()
		if done {
			u.reach(seq)
		}
		s.mu.Unlock()
		if done {
			return nil
		}
	}
}

// reach records that every result up to a document has been sent.
func (u *catchUp) reach(seq uint64) {
	for _, e := range u.errands {
		if c := e.cursor; c.until > 0 {
			c.position = max(c.position, min(seq, c.until))
		} else {
			c.position = max(c.position, seq)
		}
	}
}

// evaluate signs a document's results afresh, and returns the errands that have
// one. It waits its turn, so that peers who catch up cannot take all the memory.
func (u *catchUp) evaluate(seq uint64) (sealed *delivery.Delivery, matched []errand, err error) {
	select {
	case u.rereading <- struct{}{}:
		defer func() { <-u.rereading }()
	case <-u.link.ctx.Done():
		return nil, nil, u.link.ctx.Err()
	}
	ed, err := u.load(editionKey{u.channel.name, seq})
	if err != nil {
		return nil, nil, err
	}
	matches, wanted := deliverable(u.index.Evaluate(ed.doc), u.index.queries), map[delivery.QueryID]bool{}
	for _, m := range matches {
		if e, ok := u.errands[u.index.queries[m.ID]]; ok && (e.cursor.until == 0 || seq <= e.cursor.until) {
			if matched, wanted[e.query.id] = append(matched, e), true; e.parent != nil {
				wanted[e.parent.id] = true
			}
		}
	}
	var answers []delivery.Answer
	for _, m := range matches {
		if q := u.index.queries[m.ID]; wanted[q.id] {
			wanted[q.id] = false
			answers = append(answers, delivery.Answer{Query: q.id, After: seq - 1, Result: m.Result, MaxFragment: q.form.MaxFragment})
		}
	}
	if sealed, err = u.seal(ed.key, ed.doc, answers); err != nil {
		return nil, nil, err
	}
	u.hint(u.unhinted, ed.doc, sealed)
	u.unhinted = nil
	sortErrands(matched)
	return sealed, matched, nil
}

// reportLost tells cursors exactly which documents they can no longer get: all
// that retention has dropped, or the one that is damaged.
func (u *catchUp) reportLost(seq uint64, cause error) error {
	extent, err := u.log.Extent(u.link.ctx, u.channel.name)
	if err != nil {
		return err
	}
	if !errors.Is(cause, store.ErrGone) {
		log.Errorw("a stored document is damaged", "channel", u.channel.name, "seq", seq, "error", cause)
	}
	before, lost := skips{}, skips{}
	u.mu.Lock()
	u.reach(seq - 1)
	for _, e := range u.errands {
		if c := e.cursor; c.stands() && c.position == seq-1 && seq <= e.query.last {
			before.tell(c)
			c.position = max(seq, min(extent.Dropped, e.query.last))
			lost.tell(c)
		}
	}
	u.mu.Unlock()
	if err := before.send(u.link.conn, false); err != nil {
		return err
	}
	return lost.send(u.link.conn, true)
}
