package peer

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/relay"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// An uplink is the I/O of a link to one parent.
type uplink struct {
	connection *connection
	link       *follow.Link
	ctx        context.Context
	end        context.CancelCauseFunc
	pulls      wake.Signal
	receiptDue atomic.Bool
	conn       atomic.Pointer[wire.Conn] // nil while dialling, and on the peer's link to itself
}

// dial is called by the follower.
func (c *connection) dial(link *follow.Link) follow.Transport {
	u := &uplink{connection: c, link: link, pulls: wake.New()}
	u.ctx, u.end = context.WithCancelCause(c.tasks.Context())
	c.tasks.Go(u.run)
	return u
}

// Wake implements follow.Transport.
func (u *uplink) Wake() { u.pulls.Raise() }

// Received implements follow.Transport.
func (u *uplink) Received() int64 {
	if conn := u.conn.Load(); conn != nil {
		return conn.Received()
	}
	return 0
}

// Close implements follow.Transport.
func (u *uplink) Close(disconnect bool) {
	if u.end(nil); !disconnect {
		return
	}
	conns := u.connection.host.Network().ConnsToPeer(u.link.Parent.ID)
	u.connection.tasks.Go(func(context.Context) {
		for _, conn := range conns {
			if len(conn.GetStreams()) <= 1 {
				conn.Close()
			}
		}
	})
}

func (u *uplink) run(session context.Context) {
	c := u.connection
	receiver := c.core.follower.NewReceiver(u.link, follow.ReceiverConfig{
		Lock: &c.core.mu, ServerKey: c.server.key, Proved: &c.proved, Limits: c.core.config.Limits,
		MaxMemory: c.core.config.MaxResultMemory, TempDir: c.core.config.Data,
	})
	var err error
	if u.link.Parent.ID == c.host.ID() {
		err = u.receiveLocally(receiver)
	} else {
		err = u.receive(receiver)
	}
	receiver.Close()
	u.end(err)
	log.Debugw("link ended", "parent", u.link.Parent.ID, "cause", err)
	if session.Err() != nil {
		return
	}
	if !follow.IsRefusal(err) {
		c.core.with(func(f *follow.Follower) { err = f.LinkEnded(u.link, err, time.Now()) })
	}
	switch {
	case follow.IsRefusal(err):
		c.core.tasks.Stop(err)
	case err != nil:
		wake.Sleep(session, c.pace.Ping()) // the server may be ending the session, and its reason should come first
		c.tasks.Stop(err)
	}
}

func (u *uplink) opened() {
	u.connection.core.with(func(f *follow.Follower) { f.LinkOpened(u.link, time.Now()) })
}

func (u *uplink) receive(receiver *follow.Receiver) error {
	c := u.connection
	if c.circuits && !u.link.FromServer {
		p2p.AwaitPunching(u.ctx, c.host, c.server.ID, c.began.Add(time.Second))
	}
	stream, err := p2p.Open(u.ctx, c.host, u.link.Parent, c.protocol.Link(), c.pace.Dial())
	if err != nil {
		return err
	}
	conn := wire.NewConn(stream, c.pace.Blocked(), &c.core.sent)
	context.AfterFunc(u.ctx, conn.Abort)
	if c.protocol >= wire.Batches {
		conn.OnReceiptDue(func() {
			u.receiptDue.Store(true)
			u.pulls.Raise()
		})
	}
	u.conn.Store(conn)
	u.opened()
	c.tasks.Go(func(context.Context) { u.end(u.writePulls(conn)) })
	for limit := wire.PushLimit(c.core.config.Limits); ; {
		if receiver.Idle() {
			u.waitForRoom()
		}
		var push wire.Push
		if err := conn.Read(&push, limit); err != nil {
			return err
		}
		if err := receiver.Handle(&push); err != nil {
			return err
		}
	}
}

func (u *uplink) writePulls(conn *wire.Conn) (err error) {
	for err == nil && u.pulls.Wait(u.ctx) {
		var pulls []*wire.Pull
		u.connection.core.with(func(*follow.Follower) { pulls = u.link.Pulls() })
		if u.receiptDue.Swap(false) {
			pulls = append(pulls, &wire.Pull{Received: uint64(conn.Received())})
		}
		err = wire.WriteAll(conn, pulls)
	}
	return err
}

// receiveLocally is both ends of the peer's link to itself, on which nothing is encoded.
func (u *uplink) receiveLocally(receiver *follow.Receiver) error {
	c, sender := u.connection, receiver.LocalSender()
	var down *relay.Link
	c.core.with(func(f *follow.Follower) { down = f.Relay.OpenLink(c.host.ID(), u.pulls.Raise, func() { u.end(nil) }) })
	defer c.core.with(func(f *follow.Follower) { f.Relay.CloseLink(down) })
	u.opened()
	for more := true; u.ctx.Err() == nil && (more || u.pulls.Wait(u.ctx)); {
		u.waitForRoom()
		var task relay.SendTask
		c.core.with(func(f *follow.Follower) {
			for _, pull := range u.link.Pulls() {
				f.Relay.Pull(down, pull)
			}
			task, more = f.Relay.Next(down)
		})
		if more {
			if err := task.Send(u.ctx, sender); err != nil {
				return err
			}
		}
	}
	return u.ctx.Err()
}

// waitForRoom holds the link back while the consumer is behind.
func (u *uplink) waitForRoom() {
	c := u.connection.core
	for room := c.queue.full(); room != nil && u.ctx.Err() == nil; room = c.queue.full() {
		c.with(func(*follow.Follower) { u.link.SetBlocked(true) })
		select {
		case <-room:
		case <-u.ctx.Done():
		}
		c.with(func(*follow.Follower) { u.link.SetBlocked(false) })
	}
}
