package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
)

const (
	// subscribeCost weighs a query that must be parsed, placed and stored.
	subscribeCost = 4
	maxChildren   = 1024
	maxNotices    = 64
)

// A session is one peer's control stream, and what is still to be told to it.
type session struct {
	peer       peer.ID
	ip         net.IP // where the server sees the peer
	addrs      []ma.Multiaddr
	invitation string
	budget     int
	transient  bool
	ctx        context.Context
	end        context.CancelFunc
	wake       wake.Signal
	// answering is held, before Server.mu, all through a request to subscribe. It
	// keeps news of a subscription from overtaking the answer that accepts it.
	answering sync.Mutex

	// Server.mu guards the rest.
	ended    bool // its subscriptions are offline, and it can get no more
	subs     map[wire.ID]*subscription
	channels map[string]*membership
	behind   map[*subscription]struct{}
	link     *link

	answers  []*wire.Subscribed
	moved    map[*subscription]struct{}
	children map[wire.ID]*childNews
	fetch    map[wire.ID]uint64
	notices  []*wire.Notice
	released bool
	refusal  string
}

// membership is a session's part in a channel.
type membership struct {
	channel *channel
	subs    int
	told    uint64 // the head in the last ping
}

func (se *session) answer(reply *wire.Subscribed) {
	se.answers = append(se.answers, reply)
	se.wake.Raise()
}

// notify sends advice. A peer with thousands of like queries needs only the first few.
func (se *session) notify(sub *subscription, text string) {
	if len(se.notices) < maxNotices {
		se.notices = append(se.notices, &wire.Notice{Subscription: uint64(sub.id), Text: text})
		se.wake.Raise()
	}
}

func (s *Server) serveControl(stream network.Stream) {
	// A dead peer's connection would otherwise count against it when it returns.
	defer stream.Conn().Close()
	conn := wire.NewConn(stream, s.pace.Silence(), &s.sent)
	defer context.AfterFunc(s.ctx, conn.Abort)()
	var first wire.Request
	if err := conn.ReadWithin(&first, wire.MaxHello, s.pace.Silence()); err != nil || first.GetHello() == nil {
		return
	}
	se := s.newSession(stream.Conn(), first.GetHello())
	defer se.end()
	if s.refreshRules(se.ctx) != nil {
		return // not a refusal: the peer tries another server, or later
	}
	if s.scope(se).Empty() {
		log.Warnw("refused a peer", "peer", se.peer, "from", se.ip)
		if conn.Write(&wire.Update{Refusal: notAdmitted(se)}) == nil && stream.CloseWrite() == nil {
			// A reset could overtake the refusal, so let the peer hang up.
			_, _ = io.CopyN(io.Discard, stream, wire.MaxRequest)
		}
		return
	}
	defer context.AfterFunc(se.ctx, conn.Abort)()
	s.open(se)
	log.Infow("peer joined", "peer", se.peer, "from", se.ip)
	s.spawn(func() {
		if s.writeUpdates(se, conn) != nil {
			se.end()
		}
	})
	err := s.readRequests(se, conn)
	s.mu.Lock()
	if se.ended {
		err = nil
	}
	s.dismissGently(se)
	if s.sessions[se.peer] == se {
		delete(s.sessions, se.peer)
	}
	s.mu.Unlock()
	if err != nil && s.ctx.Err() == nil {
		log.Infow("peer lost", "peer", se.peer, "cause", err)
	}
}

func (s *Server) newSession(conn network.Conn, hello *wire.Hello) *session {
	se := &session{
		peer: conn.RemotePeer(), invitation: hello.Invitation, transient: hello.Transient,
		budget: int(min(hello.MaxChildren, maxChildren)),
		wake:   wake.New(),
		subs:   map[wire.ID]*subscription{}, channels: map[string]*membership{}, behind: map[*subscription]struct{}{},
		moved: map[*subscription]struct{}{}, children: map[wire.ID]*childNews{}, fetch: map[wire.ID]uint64{},
	}
	se.ctx, se.end = context.WithCancel(s.ctx)
	se.ip, _ = manet.ToIP(conn.RemoteMultiaddr()) // TCP and QUIC always have one
	for _, raw := range hello.Addrs[:min(len(hello.Addrs), wire.MaxAddrs)] {
		if addr, err := ma.NewMultiaddrBytes(raw); err == nil {
			se.addrs = append(se.addrs, addr)
		}
	}
	return se
}

// open replaces any earlier session of the peer, which may not yet have timed out.
func (s *Server) open(se *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.sessions[se.peer]; old != nil {
		s.refuse(old, "another process has connected with this peer's identity")
	}
	s.sessions[se.peer] = se
	s.setBudget(se)
}

// refuse ends a session for good.
func (s *Server) refuse(se *session, why string) {
	s.dismiss(se)
	if se.link != nil {
		se.link.end()
	}
	se.refusal = why
	se.wake.Raise()
}

func (s *Server) readRequests(se *session, conn *wire.Conn) error {
	for limiter := wire.NewLimiter(); ; {
		var req wire.Request
		if err := conn.ReadWithin(&req, wire.MaxRequest, s.pace.Silence()); err != nil {
			return err
		}
		queries := len(req.GetSubscribe().GetQueries())
		if queries > wire.Batch {
			return fmt.Errorf("%w: more than %d queries", wire.ErrMalformed, wire.Batch)
		}
		named := len(req.GetUnsubscribe().GetSubscriptions()) + len(req.GetAck().GetSeqs()) + len(req.GetReport().GetWanted().GetSeqs())
		if err := limiter.Charge(se.ctx, subscribeCost*queries+named); err != nil {
			return err
		}
		var refused error
		if req.GetSubscribe() != nil {
			refused = s.subscribe(se, req.GetSubscribe())
		}
		if errors.Is(refused, store.ErrUnavailable) {
			return refused // a refusal would be final
		}
		s.mu.Lock()
		switch {
		case se.ended:
		case refused != nil:
			se.answer(&wire.Subscribed{Refusal: refused.Error()})
		case req.GetUnsubscribe() != nil:
			s.unsubscribe(se, req.GetUnsubscribe().Subscriptions)
		case req.GetAck() != nil:
			s.acknowledge(se, req.GetAck())
		case req.GetReport() != nil:
			s.judge(se, req.GetReport())
		case req.GetLeave():
			log.Infow("peer left", "peer", se.peer)
			s.dismissGently(se)
			se.released = true
			se.wake.Raise()
		}
		s.mu.Unlock()
	}
}

var errFarewell = errors.New("the session is over")

func (s *Server) writeUpdates(se *session, conn *wire.Conn) error {
	welcome := &wire.Welcome{PingMillis: uint32(s.pace.Ping().Milliseconds()), Circuits: s.circuits, Cluster: s.cluster.id}
	if err := conn.Write(&wire.Update{Welcome: welcome}); err != nil {
		return err
	}
	ticker := time.NewTicker(s.pace.Ping())
	defer ticker.Stop()
	for {
		ping := false
		select {
		case <-ticker.C:
			ping = true
		case <-se.wake:
		case <-se.ctx.Done():
			return nil
		}
		se.answering.Lock()
		s.mu.Lock()
		updates := se.updates(ping)
		s.mu.Unlock()
		se.answering.Unlock()
		for _, u := range updates {
			if err := conn.Queue(u); err != nil {
				return err
			}
		}
		if err := conn.Flush(); err != nil {
			return err
		}
		if n := len(updates); n > 0 && (updates[n-1].Released || updates[n-1].Refusal != "") {
			wake.Sleep(se.ctx, s.pace.Silence()) // for the peer to read it and hang up
			return errFarewell
		}
	}
}

// updates takes all that the peer is still to be told. A ping comes last, so
// it speaks only of subscriptions that the peer knows were accepted.
func (se *session) updates(ping bool) (updates []*wire.Update) {
	if se.released || se.refusal != "" {
		return []*wire.Update{{Released: se.released, Refusal: se.refusal}}
	} else if se.ended {
		return nil // a ping would say of those already offline that they have no results
	}
	for _, reply := range se.answers {
		updates = append(updates, &wire.Update{Subscribed: reply})
	}
	updates = append(updates, se.childUpdates()...)
	updates = append(updates, se.assignmentUpdates()...)
	if len(se.fetch) > 0 {
		fetch := &wire.Positions{}
		for id, seq := range se.fetch {
			fetch.Add(id, seq)
		}
		se.fetch = map[wire.ID]uint64{}
		updates = append(updates, &wire.Update{Fetch: fetch})
	}
	if len(se.notices) > 0 {
		updates = append(updates, &wire.Update{Notices: se.notices})
	}
	se.answers, se.notices = nil, nil
	if ping {
		updates = append(updates, &wire.Update{Ping: se.ping()})
	}
	return updates
}

func (se *session) ping() *wire.Ping {
	ping := &wire.Ping{Heads: map[string]uint64{}}
	for name, m := range se.channels {
		if m.told != m.channel.head {
			m.told, ping.Heads[name] = m.channel.head, m.channel.head
		}
	}
	if len(se.behind) > 0 {
		ping.Behind = &wire.Positions{}
		for sub := range se.behind {
			ping.Behind.Add(sub.id, sub.query.last)
		}
	}
	return ping
}
