package dispatch

import (
	"context"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// ServeLink serves the link of a peer that has a session, until either ends.
func (d *Dispatcher) ServeLink(stream network.Stream) {
	ctx, hangUp := context.WithCancel(d.config.Tasks.Context())
	defer hangUp()
	id, work := stream.Conn().RemotePeer(), wake.New()
	var link *registry.Link
	d.WithRegistry(func(r *registry.Registry) {
		if se := r.Session(id); se != nil && se.Protocol == wire.VersionOf(stream.Protocol()) {
			link = r.OpenLink(se, work.Raise, hangUp)
		}
	})
	if link == nil {
		return
	}
	conn := wire.NewConn(stream, d.pace.Blocked(), &d.sent)
	// Protocol 1 has no receipts, so its links could not correct a measured rate.
	if d.config.Registry.Uplink > 0 || wire.VersionOf(stream.Protocol()) >= wire.Batches {
		conn.TakeTurns(d.turns.NewLink(ctx))
	}
	context.AfterFunc(ctx, conn.Abort)
	d.config.Tasks.Go(func(context.Context) {
		defer hangUp()
		feeder := d.Matcher.NewLinkFeeder(link, wire.VersionOf(stream.Protocol()), conn)
		for work.Wait(ctx) {
			if err := feeder.Feed(ctx); err != nil {
				log.Debugw("link ended", "peer", id, "cause", err)
				return
			}
		}
	})
	wire.ReadPulls(ctx, conn, func(pull *wire.Pull) bool {
		d.WithRegistry(func(r *registry.Registry) { r.Pull(link, pull) })
		return true
	})
}

// ServeSchema answers one request of a peer, which needs no session for it.
func (d *Dispatcher) ServeSchema(stream network.Stream) {
	ctx, conn := d.config.Tasks.Context(), wire.NewConn(stream, d.pace.Silence(), &d.sent)
	defer context.AfterFunc(ctx, conn.Abort)()
	var request wire.SchemaRequest
	if conn.ReadWithin(&request, wire.MaxHello, d.pace.Silence()) != nil || d.config.Gate.Refresh(ctx) != nil {
		return
	}
	var reply wire.SchemaReply
	err := d.config.Gate.CheckPeer(stream.Conn().RemotePeer(), request.Invitation, request.Channel)
	if err == nil {
		reply.Bundle, err = d.config.Schemas.Bundle(ctx, request.Channel)
	}
	if err != nil {
		reply.Refusal = err.Error()
	}
	if conn.Write(&reply) == nil {
		// A reset could overtake the reply, so let the peer hang up.
		_ = conn.ReadWithin(&request, wire.MaxHello, d.pace.Blocked())
	}
}
