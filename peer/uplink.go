package peer

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// fairRate, in bytes a second, is the speed at which a link counts as busy.
const fairRate = 64 << 10

// An uplink carries all the subscriptions that one parent serves. The parent
// may be the server, or this very peer.
type uplink struct {
	parent libp2p.AddrInfo
	ctx    context.Context
	end    context.CancelCauseFunc
	wake   wake.Signal

	// Peer.mu guards the rest.
	conn     *wire.Conn // nil while dialling
	slots    map[uint64]*subscription
	lastSlot uint64
	unsent   map[wire.ID]*wire.Follow // nil cancels
	// blocked says that the link waits for the consumer; held, that it has
	// done so since the last ping.
	blocked, held bool
	received      int64
	idle          time.Duration // of the time between the last two pings
	unused        bool          // at the last ping
}

func (se *session) uplinkTo(parent libp2p.AddrInfo) *uplink {
	l := se.uplinks[parent.ID]
	if l == nil {
		l = &uplink{parent: parent, wake: wake.New(), slots: map[uint64]*subscription{}, unsent: map[wire.ID]*wire.Follow{}}
		l.ctx, l.end = context.WithCancelCause(se.ctx)
		se.uplinks[parent.ID] = l
		se.tasks.Go(func() { se.runUplink(l) })
	}
	l.unused = false
	return l
}

func (se *session) runUplink(l *uplink) {
	conn, err := se.dial(l)
	opened := time.Now()
	if err == nil {
		context.AfterFunc(l.ctx, conn.Abort)
		se.mu.Lock()
		l.conn = conn
		se.mu.Unlock()
		se.tasks.Go(func() { l.end(se.writePulls(l, conn)) })
		err = se.receive(l, conn)
	}
	l.end(err)

	se.mu.Lock()
	defer se.mu.Unlock()
	if se.ctx.Err() != nil || se.uplinks[l.parent.ID] != l {
		return
	}
	delete(se.uplinks, l.parent.ID)
	invalid := errors.Is(err, wire.ErrMalformed) || errors.Is(err, delivery.ErrInvalid)
	// A parent hangs up on a consumer that has not read for long, so a link that
	// worked for a while gets a second try.
	retry := !invalid && time.Since(opened) > se.pace.Ping()
	log.Debugw("link ended", "parent", l.parent.ID, "cause", err)
	switch {
	case l.parent.ID == se.server.ID && invalid:
		se.stop(refusedf("cannot accept what the server sent: %w", err))
		return
	case l.parent.ID == se.server.ID && !retry:
		if !se.departing {
			// The server may be ending the session, and its reason should come first.
			se.tasks.Go(func() { wake.Sleep(se.ctx, se.pace.Ping()); se.end(err) })
			se.uplinks[l.parent.ID] = l
		}
		return
	}
	for _, sub := range slices.Collect(maps.Values(l.slots)) {
		switch {
		case retry:
			se.unfollow(sub)
			se.steer(sub)
		case invalid:
			se.report(sub, wire.Fault_FAULT_INVALID, sub.position+1)
		default:
			se.report(sub, wire.Fault_FAULT_UNREACHABLE, sub.position+1)
		}
	}
}

func (se *session) dial(l *uplink) (*wire.Conn, error) {
	if l.parent.ID == se.host.ID() {
		near, far := net.Pipe()
		var local atomic.Int64
		se.tasks.Go(func() { se.serveChild(l.parent.ID, wire.NewConn(far, se.pace.Blocked(), &local)) })
		return wire.NewConn(near, se.pace.Blocked(), &local), nil
	}
	if se.circuits && l.parent.ID != se.server.ID {
		p2p.AwaitPunching(l.ctx, se.host, se.server.ID, se.began.Add(time.Second))
	}
	stream, err := p2p.Open(l.ctx, se.host, l.parent, wire.LinkProtocol, se.pace.Dial())
	if err != nil {
		return nil, err
	}
	return wire.NewConn(stream, se.pace.Blocked(), &se.sent), nil
}

func (se *session) writePulls(l *uplink, conn *wire.Conn) error {
	for l.wake.Wait(l.ctx) {
		se.mu.Lock()
		unsent := l.unsent
		l.unsent = map[wire.ID]*wire.Follow{}
		se.mu.Unlock()
		var cancel []uint64
		var follow []*wire.Follow
		for id, req := range unsent {
			if req == nil {
				cancel = append(cancel, uint64(id))
			} else {
				follow = append(follow, req)
			}
		}
		for _, pull := range wire.Pulls(cancel, follow) {
			if err := conn.Queue(pull); err != nil {
				return err
			}
		}
		if err := conn.Flush(); err != nil {
			return err
		}
	}
	return nil
}

// waitForRoom holds a link back while the consumer is behind.
func (se *session) waitForRoom(l *uplink) {
	block := func(blocked bool) {
		se.mu.Lock()
		defer se.mu.Unlock()
		l.blocked, l.held = blocked, true
	}
	for room := se.queue.full(); room != nil && l.ctx.Err() == nil; room = se.queue.full() {
		block(true)
		select {
		case <-room:
		case <-l.ctx.Done():
		}
		block(false)
	}
}

// measure works out for how much of the time since the last ping the link was
// neither busy nor held back by the consumer.
func (l *uplink) measure(elapsed time.Duration) {
	if l.idle = 0; l.conn == nil {
		return // dialling has its own limit
	}
	before := l.received
	if l.received = l.conn.Received(); !l.blocked && !l.held {
		l.idle = max(0, elapsed-time.Duration(l.received-before)*(time.Second/fairRate))
	}
	l.held = false
}

// closeIdleLinks hangs up on relays that have served nothing for a whole ping.
func (se *session) closeIdleLinks() {
	for id, l := range se.uplinks {
		if id == se.server.ID || len(l.slots) > 0 {
			continue
		}
		if !l.unused {
			l.unused = true
			continue
		}
		l.end(nil)
		delete(se.uplinks, id)
		if se.downlinks[id] == nil && se.assigned[id] == 0 {
			conns := se.host.Network().ConnsToPeer(id)
			se.tasks.Go(func() {
				for _, conn := range conns {
					if len(conn.GetStreams()) <= 1 {
						conn.Close()
					}
				}
			})
		}
	}
}
