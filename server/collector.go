package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// maxChannels is how many channels one peer may subscribe to.
const maxChannels = 1024

// A channel exists in memory while it has a subscriber online.
type channel struct {
	name string
	stop context.CancelFunc
	// head is the last document evaluated. claimed is the one being evaluated,
	// or else head: a query that arrives now is too late for it.
	head, claimed uint64
	queries       map[string]*query // by Form.Key
	demand        demand
	// stale has the queries that came or went since the evaluator, which alone
	// touches its index, last looked.
	stale map[*query]struct{}
	// unhinted has the subscriptions that have not yet met a document.
	unhinted map[*subscription]struct{}
	// schema is what its queries are rewritten with: all of them, unless mixed.
	schema           *registered
	mixed, hadSchema bool
}

// A query is shared by a channel's subscriptions with one canonical key and form.
type query struct {
	*sxp.Query
	rewriting
	id      delivery.QueryID
	form    delivery.Form
	channel *channel
	subs    []*subscription // most have one, for which a map would be dear
	// The evaluator includes the query for every document after since. No
	// document after last, up to the channel's head, has a result for it, and
	// none between before and last.
	since, before, last uint64

	// These belong to the evaluator's goroutine.
	indexed bool
	entry   sqit.ID
}

func (q *query) remove(sub *subscription) {
	last := len(q.subs) - 1
	q.subs[sub.slot], q.subs[last].slot = q.subs[last], sub.slot
	q.subs = slices.Delete(q.subs, last, last+1)
}

// A subscription is online while it has a session; otherwise only its record counts.
type subscription struct {
	id wire.ID
	record
	session *session
	query   *query
	slot    int     // in query.subs
	cursor  *cursor // set while it pulls from the server
	node
}

// behind reports whether a result may be outstanding.
func (sub *subscription) behind() bool { return sub.Acked < sub.query.last }

// acked is the last document of which nothing is outstanding. A subscription
// that does not match thus advances without being touched.
func (sub *subscription) acked() uint64 {
	if sub.session == nil || sub.behind() {
		return sub.Acked
	}
	return max(sub.Acked, sub.query.channel.head)
}

// subscribe takes all of a request's queries, or none. Only the session's end or a
// collision of IDs can stop it midway.
func (s *Server) subscribe(se *session, req *wire.Subscribe) error {
	form := delivery.Form{NotifyOnly: req.NotifyOnly}
	if !form.NotifyOnly {
		form.MaxFragment = int(req.MaxFragment)
	}
	if err := errors.Join(wire.CheckChannel(req.Channel), form.Check()); err != nil {
		return err
	}
	queries := make([]*sxp.Query, len(req.Queries))
	ids := make([]wire.ID, len(req.Queries))
	for i, q := range req.Queries {
		var err error
		if queries[i], err = sxp.Parse(q.Xpath, q.Namespaces, sxp.MaxBytes(s.config.MaxQueryBytes)); err != nil {
			return fmt.Errorf("query %.200q: %w", q.Xpath, err)
		}
		ids[i] = wire.NewID(string(se.peer), req.Channel, queries[i].Key())
	}
	rewritten, err := s.rewriteAll(req.Channel, queries)
	if err != nil {
		return err
	}
	extent, err := s.log.Extent(se.ctx, req.Channel)
	if err != nil {
		return err
	}
	start := extent.Head
	if !req.OnlyNew && start > 0 {
		start--
	}

	se.answering.Lock()
	defer se.answering.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.admitQueries(se, req.Channel, ids); err != nil {
		return err
	}
	// The peer gets no ping meanwhile, so a busy server stops giving way after one.
	reply, turn, due := &wire.Subscribed{}, s.newTurn(), time.Now().Add(s.pace.Ping())
	for i, q := range queries {
		if time.Now().Before(due) {
			turn.yield()
		}
		if se.ended {
			return errClosed
		} else if err := s.checkOwner(ids[i], se, req.Channel); err != nil {
			return err
		}
		position := start
		if p := req.Queries[i].Position; p != nil {
			position = *p
		}
		sub := se.subs[ids[i]]
		if sub == nil {
			doubt := s.restored.doubt(req.Channel, position, s.subscriptions[ids[i]])
			sub = s.bringOnline(se, ids[i], s.openChannel(req.Channel, extent.Head), q, rewritten[i], form, position)
			if rewritten[i].never != "" {
				se.notify(sub, rewritten[i].never)
			}
			if doubt != "" && req.Queries[i].Position != nil {
				se.notify(sub, doubt)
			}
		}
		reply.Positions = append(reply.Positions, position)
		reply.Subscriptions, reply.Queries = append(reply.Subscriptions, uint64(sub.id)), append(reply.Queries, sub.query.id[:])
		if position > extent.Head {
			se.notify(sub, aheadOf(extent.Head, position))
		}
	}
	se.answer(reply)
	s.unsaved.Raise()
	return nil
}

func aheadOf(head, position uint64) string {
	return fmt.Sprintf("the channel has only %d documents, so nothing comes until document %d", head, position+1)
}

func (s *Server) admitQueries(se *session, channel string, ids []wire.ID) error {
	if se.ended {
		return errClosed
	}
	if !s.scope(se).Has(channel) {
		return fmt.Errorf("peer %s is not admitted to channel %q", se.peer, channel)
	}
	if se.channels[channel] == nil && len(se.channels) >= maxChannels {
		return fmt.Errorf("a peer may subscribe to at most %d channels", maxChannels)
	}
	added, unknown := 0, 0
	for _, id := range ids {
		if err := s.checkOwner(id, se, channel); err != nil {
			return err
		}
		switch sub := s.subscriptions[id]; {
		case sub == nil:
			added++
			unknown++
		case sub.session == nil:
			added++
		}
	}
	if len(se.subs)+added > s.config.MaxSubscriptions {
		return fmt.Errorf("a peer may hold at most %d subscriptions", s.config.MaxSubscriptions)
	}
	if s.held[se.peer]+unknown > 2*s.config.MaxSubscriptions {
		// What a peer has abandoned must neither pile up nor lock it out.
		for _, sub := range s.subscriptions {
			if sub.Peer == se.peer && sub.session == nil {
				s.forget(sub)
			}
		}
	}
	return nil
}

// checkOwner fails only where the hashes of two subscriptions collide.
func (s *Server) checkOwner(id wire.ID, se *session, channel string) error {
	if sub := s.subscriptions[id]; sub != nil && (sub.Peer != se.peer || sub.Channel != channel) {
		return fmt.Errorf("subscription ID %s is taken", id)
	}
	return nil
}

func (s *Server) openChannel(name string, head uint64) *channel {
	ch := s.channels[name]
	if ch == nil {
		ctx, stop := context.WithCancel(s.ctx)
		ch = &channel{name: name, stop: stop, head: head, claimed: head,
			queries: map[string]*query{}, stale: map[*query]struct{}{}, unhinted: map[*subscription]struct{}{}}
		s.channels[name] = ch
		s.spawn(func() { s.evaluateChannel(ctx, ch, head) })
	}
	return ch
}

func (s *Server) bringOnline(se *session, id wire.ID, ch *channel, parsed *sxp.Query, r rewriting, form delivery.Form, position uint64) *subscription {
	key := form.Key(parsed)
	q := ch.queries[key]
	if q == nil {
		q = &query{Query: parsed, id: form.ID(parsed), form: form, channel: ch, since: ch.claimed, before: ch.claimed, last: ch.claimed}
		ch.queries[key] = q
		s.adopt(q, r)
		ch.stale[q] = struct{}{}
	}
	if s.subscriptions[id] == nil {
		s.held[se.peer]++
	}
	sub := &subscription{id: id, session: se, query: q, slot: len(q.subs), record: record{Peer: se.peer, Channel: ch.name, XPath: parsed.String(), Acked: position, Restored: s.restored.Time}}
	s.subscriptions[id], se.subs[id] = sub, sub
	q.subs, ch.unhinted[sub], s.changed[id] = append(q.subs, sub), struct{}{}, struct{}{}
	if se.channels[ch.name] == nil {
		se.channels[ch.name] = &membership{channel: ch}
	}
	se.channels[ch.name].subs++
	if sub.behind() {
		se.behind[sub] = struct{}{}
	}
	s.place(sub)
	return sub
}

// takeOffline takes subscriptions out of the tree and of evaluation, and keeps
// their records.
func (s *Server) takeOffline(subs []*subscription) {
	s.unplace(subs)
	now := time.Now()
	for _, sub := range subs {
		se, q, ch := sub.session, sub.query, sub.query.channel
		sub.Acked, sub.Left = sub.acked(), now
		sub.session, sub.query, sub.cursor = nil, nil, nil
		s.changed[sub.id] = struct{}{}
		delete(se.subs, sub.id)
		delete(se.behind, sub)
		if se.channels[ch.name].subs--; se.channels[ch.name].subs == 0 {
			delete(se.channels, ch.name)
		}
		delete(ch.unhinted, sub)
		if q.remove(sub); len(q.subs) > 0 {
			continue
		}
		delete(ch.queries, q.form.Key(q.Query))
		if _, unseen := ch.stale[q]; unseen {
			delete(ch.stale, q)
		} else {
			ch.stale[q] = struct{}{}
		}
		if len(ch.queries) == 0 {
			ch.stop()
			delete(s.channels, ch.name)
		}
	}
	s.unsaved.Raise()
}

func (s *Server) acknowledge(se *session, positions *wire.Positions) {
	for id, seq := range positions.All() {
		if sub := se.subs[id]; sub != nil && seq > sub.Acked {
			sub.Acked = seq
			s.changed[id] = struct{}{}
			if !sub.behind() {
				delete(se.behind, sub)
			}
		}
	}
}
