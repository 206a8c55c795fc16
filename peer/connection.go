package peer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2p "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	multistream "github.com/multiformats/go-multistream"

	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/sendorder"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	connectTimeout = 10 * time.Second
	// handover bounds how long a leaving peer goes on serving children that are being moved.
	handover = 3 * time.Second
)

// A connection is the I/O of one session: the control stream to a server, and the
// goroutines of every link that follows from it.
type connection struct {
	core     *core
	host     host.Host
	server   *trusted
	protocol wire.Version
	control  *wire.Conn
	pace     wire.Pace
	circuits bool // the server is a circuit relay
	began    time.Time
	proved   delivery.Proved
	turns    *sendorder.Scheduler // of the links to children
	toldRate int64                // what the server last heard of the uplink
	// tasks ends with the cause for which the session ends.
	tasks *tasks.Group
	// There is something to send at once; or acknowledgements, which can wait a little.
	urgent, acked wake.Signal
}

// greet opens a control stream in the newest protocol that the server has.
func greet(ctx context.Context, c *core, h host.Host, server *trusted) (*connection, *wire.Welcome, error) {
	conn := &connection{core: c, host: h, server: server, began: time.Now(), urgent: wake.New(), acked: wake.New()}
	var stream network.Stream
	var err error
	for _, conn.protocol = range wire.Versions() {
		stream, err = p2p.Open(ctx, h, server.AddrInfo, conn.protocol.Control(), connectTimeout)
		if !errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
			break
		}
	}
	if err != nil {
		return nil, nil, server.explain(err)
	}
	conn.control = wire.NewConn(stream, connectTimeout, &c.sent)
	defer context.AfterFunc(ctx, conn.control.Abort)()
	hello := &wire.Hello{Name: c.config.Name, Invitation: c.config.Invitation, MaxChildren: uint32(min(c.config.MaxChildren, 1<<20)), Transient: c.config.Data == "", Priority: c.config.Priority}
	for _, addr := range p2p.Addrs(h) {
		if len(hello.Addrs) < wire.MaxAddrs {
			hello.Addrs = append(hello.Addrs, addr.Bytes())
		}
	}
	var first wire.Update
	if err = conn.control.Write(&wire.Request{Body: &wire.Request_Hello{Hello: hello}}); err == nil {
		err = conn.control.ReadWithin(&first, wire.MaxUpdate, connectTimeout)
	}
	switch {
	case err == nil && first.Refusal != "":
		err = follow.Refusef("the server refuses: %s", first.Refusal)
	case err == nil && first.GetWelcome().GetPingMillis() == 0:
		err = fmt.Errorf("%w: no welcome", wire.ErrMalformed)
	}
	if err != nil {
		conn.control.Abort()
		return nil, nil, err
	}
	conn.pace, conn.circuits = wire.Pace(time.Duration(first.Welcome.PingMillis)*time.Millisecond), first.Welcome.Circuits
	conn.turns = sendorder.NewScheduler(0, conn.pace.Turn())
	p2p.TolerateStalls(h, conn.pace.Silence())
	return conn, first.Welcome, nil
}

// run returns why the session ended, once nothing of it is left. Set tasks first.
func (c *connection) run() error {
	ctx, server := c.tasks.Context(), c.server.AddrInfo
	context.AfterFunc(ctx, c.control.Abort)
	viaCircuits := c.circuits && !p2p.Loopback(server.Addrs...)
	c.core.with(func(f *follow.Follower) {
		f.Connect(follow.Server{AddrInfo: server, Protocol: c.protocol, Pace: c.pace, Circuits: viaCircuits, Wake: c.urgent.Raise, WakeSoon: c.acked.Raise, Dial: c.dial}, time.Now())
	})
	c.tasks.Go(func(ctx context.Context) { c.tasks.Stop(c.writeRequests(ctx)) })
	if viaCircuits && c.core.config.MaxChildren > 0 {
		c.tasks.Go(func(ctx context.Context) { p2p.KeepReservation(ctx, c.host, server) })
	}
	err := c.readUpdates()
	c.tasks.Stop(err)
	c.tasks.Wait()
	c.core.with((*follow.Follower).Disconnect)
	if follow.IsRefusal(err) {
		return err
	}
	return context.Cause(ctx)
}

func (c *connection) readUpdates() (err error) {
	for err == nil {
		var u wire.Update
		if err = c.control.ReadWithin(&u, wire.MaxUpdate, c.pace.Silence()); err == nil {
			c.core.with(func(f *follow.Follower) { err = f.Apply(&u, time.Now()) })
		}
	}
	return err
}

func (c *connection) writeRequests(ctx context.Context) error {
	// Acknowledgements go at once after a quiet spell, and are otherwise gathered,
	// since a stream of small documents could cost more in them.
	acked, rested := c.acked, (<-chan time.Time)(nil)
	for {
		select {
		case <-c.urgent:
		case <-acked:
			acked, rested = nil, time.After(c.pace.Ack())
		case <-rested:
			acked, rested = c.acked, nil
			continue
		case <-ctx.Done():
			return nil
		}
		var requests []*wire.Request
		c.core.with(func(f *follow.Follower) { requests = f.Requests() })
		for _, req := range requests {
			// Falling behind its own cache is nothing to warn a peer's user of.
			if r := req.GetReport(); r != nil && libp2p.ID(r.Parent) != c.host.ID() {
				log.Warnw("a relay failed; fetching from the server", "relay", libp2p.ID(r.Parent), "fault", r.Fault.Name(), "subscriptions", len(r.Wanted.Seqs))
			}
		}
		if relayed := c.core.relayed.Load(); len(requests) > 0 {
			requests[0].RelayedBytes = uint64(relayed - c.core.reported.Swap(relayed))
			requests[0].SendRate = c.changedRate()
		}
		if err := wire.WriteAll(c.control, requests); err != nil {
			return err
		}
	}
}

// changedRate returns the uplink's measured rate if the server should hear of it, or else 0.
func (c *connection) changedRate() uint64 {
	rate := c.turns.MeasuredRate()
	if 4*max(rate-c.toldRate, c.toldRate-rate) <= c.toldRate {
		return 0
	}
	c.toldRate = rate
	return uint64(rate)
}

// handOver asks the server to move the peer's children, and serves them meanwhile.
func (c *connection) handOver() {
	ctx, cancel := context.WithTimeout(c.tasks.Context(), handover)
	defer cancel()
	for departed := false; !departed && ctx.Err() == nil; {
		c.core.with(func(f *follow.Follower) { departed = f.Depart() })
		if !departed {
			wake.Sleep(ctx, 5*time.Millisecond)
		}
	}
}
