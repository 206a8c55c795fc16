package peer

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/relay"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// serveChild serves one child's link until either it or the session ends. The link has
// its own goroutines and no queue of data, so a slow child holds up no other.
func (c *connection) serveChild(stream network.Stream) {
	if !c.tasks.Enter() {
		return
	}
	defer c.tasks.Leave()
	child := stream.Conn().RemotePeer()
	if wire.VersionOf(stream.Protocol()) != c.protocol || !c.awaitAssignment(child) {
		log.Debugw("refused a peer that is not a child", "peer", child)
		return
	}
	ctx, hangUp := context.WithCancel(c.tasks.Context())
	defer hangUp()
	conn, work := wire.NewConn(stream, c.pace.Blocked(), &c.core.relayed), wake.New()
	conn.TakeTurns(c.turns.NewLink(ctx))
	context.AfterFunc(ctx, conn.Abort)
	var link *relay.Link
	c.core.with(func(f *follow.Follower) { link = f.Relay.OpenLink(child, work.Raise, hangUp) })
	defer c.core.with(func(f *follow.Follower) { f.Relay.CloseLink(link) })
	c.tasks.Go(func(context.Context) {
		defer hangUp()
		sender := &wire.Sender{Out: conn, Link: c.protocol.NewCoding(c.core.bases)}
		for work.Wait(ctx) {
			if err := c.feedChild(ctx, link, sender); err != nil {
				log.Debugw("stopped serving", "child", child, "cause", err)
				return
			}
		}
	})
	wire.ReadPulls(ctx, conn, func(pull *wire.Pull) (ok bool) {
		c.core.with(func(f *follow.Follower) { ok = f.Relay.Pull(link, pull) })
		return ok
	})
}

// awaitAssignment gives the server's word on a child a moment to arrive. Until then
// nothing of the stream is read.
func (c *connection) awaitAssignment(child libp2p.ID) bool {
	for timeout := time.After(c.pace.Stall(0)); ; {
		var changed <-chan struct{}
		isChild := false
		c.core.with(func(f *follow.Follower) { isChild, changed = f.Relay.IsChild(child), c.core.assigned })
		if isChild {
			return true
		}
		select {
		case <-changed:
		case <-timeout:
			return false
		case <-c.tasks.Context().Done():
			return false
		}
	}
}

// feedChild sends until there is nothing left to send.
func (c *connection) feedChild(ctx context.Context, link *relay.Link, sender *wire.Sender) error {
	for {
		var task relay.SendTask
		more := false
		c.core.with(func(f *follow.Follower) { task, more = f.Relay.Next(link) })
		if !more {
			return sender.Out.Flush()
		}
		if err := task.Send(ctx, sender); err != nil {
			return err
		}
	}
}
