package server

import (
	"context"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A link carries all that one peer pulls from the server: its subscriptions at
// the top of the tree, and those that are catching up.
type link struct {
	session *session
	conn    *wire.Conn
	model   delivery.Link
	indexes map[*channel]*catchUpIndex
	ctx     context.Context
	end     context.CancelFunc
	work    wake.Signal

	// ready has the cursors that may have something to be sent. Server.mu guards it.
	ready map[*cursor]struct{}
}

// A cursor is a subscription's standing request. Server.mu guards it.
type cursor struct {
	link    *link
	sub     *subscription
	slot    uint64
	until   uint64
	tickets bool
	// Documents up to position are dealt with, and the peer knows so up to told.
	position, told uint64
}

func (c *cursor) wake() {
	if c.link.ctx.Err() == nil {
		c.link.ready[c] = struct{}{}
		c.link.work.Raise()
	}
}

func (c *cursor) stands() bool { return c.sub.cursor == c }

func (c *cursor) close() {
	if delete(c.link.ready, c); c.stands() {
		c.sub.cursor = nil
	}
}

func (s *Server) serveLink(stream network.Stream) {
	s.mu.Lock()
	se := s.sessions[stream.Conn().RemotePeer()]
	if se == nil || se.ended {
		s.mu.Unlock()
		return
	}
	l := &link{session: se, conn: wire.NewConn(stream, s.pace.Blocked(), &s.sent), work: wake.New(), ready: map[*cursor]struct{}{}, indexes: map[*channel]*catchUpIndex{}}
	l.ctx, l.end = context.WithCancel(se.ctx)
	if se.link != nil {
		se.link.end()
	}
	se.link = l
	s.mu.Unlock()
	defer l.end()
	context.AfterFunc(l.ctx, l.conn.Abort)
	s.spawn(func() {
		defer l.end()
		log.Debugw("link ended", "peer", se.peer, "cause", s.push(l))
	})
	for limiter := wire.NewLimiter(); ; {
		var pull wire.Pull
		if l.conn.Read(&pull, wire.MaxPull) != nil || limiter.Charge(l.ctx, len(pull.Cancel)+len(pull.Follow)) != nil {
			return
		}
		s.pull(l, &pull)
	}
}

func (s *Server) pull(l *link, pull *wire.Pull) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.ctx.Err() != nil {
		return
	}
	cancel := func(id uint64) *subscription {
		sub := l.session.subs[wire.ID(id)]
		if sub != nil && sub.cursor != nil {
			sub.cursor.close()
		}
		return sub
	}
	for _, id := range pull.Cancel {
		cancel(id)
	}
	for _, f := range pull.Follow {
		if sub := cancel(f.Subscription); sub != nil {
			sub.cursor = &cursor{link: l, sub: sub, slot: f.Slot, until: f.Until, tickets: f.Tickets, position: f.Position, told: f.Position}
			sub.cursor.wake()
		}
	}
}

func (s *Server) push(l *link) error {
	for l.work.Wait(l.ctx) {
		s.mu.Lock()
		skips, rounds := s.plan(l)
		s.mu.Unlock()
		if err := skips.send(l.conn, false); err != nil {
			return err
		}
		for _, r := range rounds {
			if err := s.serve(l, r); err != nil {
				return err
			}
		}
		if err := l.conn.Flush(); err != nil {
			return err
		}
	}
	return nil
}

// skips has slots by the position that they move to.
type skips map[uint64][]uint64

// tell notes that the peer must hear of a cursor's position.
func (sk skips) tell(c *cursor) {
	if c.told < c.position {
		c.told, sk[c.position] = c.position, append(sk[c.position], c.slot)
	}
}

func (sk skips) send(conn *wire.Conn, dropped bool) error {
	for _, position := range slices.Sorted(maps.Keys(sk)) {
		for slots := range slices.Chunk(sk[position], wire.Batch) {
			if err := conn.Queue(&wire.Push{Skip: &wire.Skip{Slots: slots, Position: position, Dropped: dropped}}); err != nil {
				return err
			}
		}
	}
	return nil
}

// tellEvery is how many documents without a result may pass before a peer that
// is catching up hears of its progress.
const tellEvery = 256

// plan settles the cursors that need no document, and picks two documents of
// each channel for the rest: the oldest wanted, so that those who are behind
// gather and are evaluated together, and the newest, so that they hold up nobody
// who is not.
func (s *Server) plan(l *link) (skips, []*round) {
	told := skips{}
	wanted := map[*channel]map[uint64][]*cursor{}
	for c := range l.ready {
		if !c.stands() {
			c.close()
			continue
		}
		if c.until == 0 && c.sub.parent != nil {
			delete(l.ready, c) // its peer is about to hear of the move
			continue
		}
		q := c.sub.query
		if c.position >= q.before && c.position < q.last {
			c.position = q.last - 1
		}
		if done := c.until > 0 && c.position >= c.until; done || c.position >= q.last {
			if delete(l.ready, c); c.until > 0 {
				c.position = max(c.position, min(c.until, q.channel.head))
				c.close()
			}
			told.tell(c)
			continue
		}
		if c.position-c.told >= tellEvery && c.position+1 < q.last {
			told.tell(c)
		}
		seq := c.position + 1
		if wanted[q.channel] == nil {
			wanted[q.channel] = map[uint64][]*cursor{}
		}
		wanted[q.channel][seq] = append(wanted[q.channel][seq], c)
	}
	var rounds []*round
	for ch, cursors := range wanted {
		seqs := slices.Sorted(maps.Keys(cursors))
		newest := seqs[len(seqs)-1]
		if rounds = append(rounds, &round{ch, newest, ch.head, cursors[newest]}); len(seqs) > 1 {
			rounds = append(rounds, &round{ch, seqs[0], seqs[1] - 1, cursors[seqs[0]]})
		}
	}
	if len(rounds) > 0 {
		l.work.Raise()
	} else {
		clear(l.indexes)
		l.ready = map[*cursor]struct{}{} // walking a map costs as much as it ever held
	}
	return told, rounds
}
