package dispatch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
)

// subscribeCost weighs a query that must be parsed and stored.
const subscribeCost = 2

// A controlStream is one peer's session, as seen from its two goroutines.
type controlStream struct {
	dispatcher *Dispatcher
	conn       *wire.Conn
	session    *registry.Session
	opened     time.Time
	news       wake.Signal
	// The dispatcher's mutex guards these.
	pingPhase int
	pingDue   bool
}

// ServeControl serves a peer's control stream until it ends.
func (d *Dispatcher) ServeControl(stream network.Stream) {
	// A dead peer's connection would otherwise count against it when it returns.
	defer stream.Conn().Close()
	ctx, hangUp := context.WithCancel(d.config.Tasks.Context())
	defer hangUp()
	c := &controlStream{dispatcher: d, conn: wire.NewConn(stream, d.pace.Silence(), &d.sent), opened: time.Now(), news: wake.New()}
	defer context.AfterFunc(ctx, c.conn.Abort)()
	client, ok := c.admit(ctx, stream)
	if !ok {
		return
	}
	d.WithRegistry(func(r *registry.Registry) {
		c.session = r.Open(client, time.Now())
		d.hangUps[c.session] = hangUp
		d.pings.add(c)
	})
	log.Infow("peer joined", "peer", client.Peer, "from", client.IP)
	d.config.Tasks.Go(func(context.Context) {
		defer hangUp()
		c.writeUpdates(ctx)
	})
	err := c.readRequests(ctx)
	expected := false
	d.WithRegistry(func(r *registry.Registry) {
		expected = c.session.Ended()
		r.Close(c.session, time.Now())
		delete(d.hangUps, c.session)
		d.pings.remove(c)
	})
	if !expected && d.config.Tasks.Context().Err() == nil {
		log.Infow("peer lost", "peer", client.Peer, "cause", err)
	}
}

// admit reads the peer's hello, and reports whether it may have a session.
func (c *controlStream) admit(ctx context.Context, stream network.Stream) (registry.Client, bool) {
	d := c.dispatcher
	var first wire.Request
	if err := c.conn.ReadWithin(&first, wire.MaxHello, d.pace.Silence()); err != nil || first.GetHello() == nil {
		return registry.Client{}, false
	}
	client := registry.Client{Peer: stream.Conn().RemotePeer(), Protocol: wire.VersionOf(stream.Protocol()), Hello: first.GetHello(), Wake: c.news.Raise}
	client.IP, _ = manet.ToIP(stream.Conn().RemoteMultiaddr()) // TCP and QUIC always have one
	if d.config.Gate.Refresh(ctx) != nil {
		return client, false // not a refusal: the peer tries another server, or later
	}
	err := cmp.Or(d.config.Gate.CheckPeer(client.Peer, client.Hello.Invitation), wire.CheckPeerName(client.Hello.Name))
	if err != nil {
		log.Warnw("refused a peer", "peer", client.Peer, "from", client.IP)
		if c.conn.Write(&wire.Update{Refusal: err.Error()}) == nil && stream.CloseWrite() == nil {
			// A reset could overtake the refusal, so let the peer hang up.
			_, _ = io.CopyN(io.Discard, stream, wire.MaxRequest)
		}
	}
	return client, err == nil
}

func (c *controlStream) readRequests(ctx context.Context) error {
	for limiter := wire.NewLimiter(); ; {
		var req wire.Request
		if err := c.conn.ReadWithin(&req, wire.MaxRequest, c.dispatcher.pace.Silence()); err != nil {
			return err
		}
		heard := time.Now()
		c.dispatcher.WithRegistry(func(r *registry.Registry) { r.Heard(c.session, &req, heard) })
		queries := len(req.GetSubscribe().GetQueries())
		if queries > wire.Batch {
			return fmt.Errorf("%w: more than %d queries", wire.ErrMalformed, wire.Batch)
		}
		named := len(req.GetUnsubscribe().GetSubscriptions()) + len(req.GetAck().GetSeqs()) + len(req.GetReport().GetWanted().GetSeqs())
		if err := limiter.Charge(ctx, subscribeCost*queries+named); err != nil {
			return err
		}
		if err := c.handle(ctx, &req); err != nil {
			return err
		}
	}
}

// handle waits for any job that a request starts, so that a peer cannot queue up
// more than one.
func (c *controlStream) handle(ctx context.Context, req *wire.Request) error {
	d, se, done := c.dispatcher, c.session, wake.New()
	switch body := req.Body.(type) {
	case *wire.Request_Subscribe:
		parsed, err := c.parse(ctx, body.Subscribe)
		if errors.Is(err, store.ErrUnavailable) {
			return err // a refusal would be final
		} else if err != nil {
			d.WithRegistry(func(r *registry.Registry) { r.RefuseRequest(se, err) })
			return nil
		}
		d.WithRegistry(func(r *registry.Registry) { r.Subscribe(se, parsed, done.Raise, time.Now()) })
		done.Wait(ctx)
	case *wire.Request_Unsubscribe:
		d.WithRegistry(func(r *registry.Registry) {
			r.Unsubscribe(se, body.Unsubscribe.GetSubscriptions(), done.Raise, time.Now())
		})
		done.Wait(ctx)
	case *wire.Request_Ack:
		d.WithRegistry(func(r *registry.Registry) {
			d.latency.Observe(se, body.Ack, c.opened, time.Now())
			r.Acknowledge(se, body.Ack)
		})
	case *wire.Request_Report:
		blamed := false
		d.WithRegistry(func(r *registry.Registry) { blamed = r.HandleReport(se, body.Report, time.Now()) })
		if blamed {
			log.Warnw("a child reports its relay", "child", se.Peer, "relay", peer.ID(body.Report.Parent), "fault", body.Report.Fault.Name())
		}
	case *wire.Request_Leave:
		if body.Leave {
			log.Infow("peer left", "peer", se.Peer)
			d.WithRegistry(func(r *registry.Registry) { r.Leave(se, time.Now()) })
		}
	}
	return nil
}

func (c *controlStream) parse(ctx context.Context, sub *wire.Subscribe) (registry.Request, error) {
	d := c.dispatcher
	req, err := registry.ParseRequest(c.session.Peer, sub, d.config.MaxQueryBytes)
	if err == nil {
		err = d.config.Gate.CheckPeer(c.session.Peer, c.session.Hello.Invitation, req.Channel)
	}
	if err == nil {
		err = d.Complete(ctx, &req)
	}
	return req, err
}

// Complete gives a request its channel's head, and its queries their rewritings.
func (d *Dispatcher) Complete(ctx context.Context, req *registry.Request) error {
	// A schema that cannot be read stops publishers, and need not stop subscribers too.
	channelSchema, err := d.config.Schemas.Of(ctx, req.Channel)
	if errors.Is(err, store.ErrUnavailable) {
		return err
	}
	for i := range req.Queries {
		req.Queries[i].Rewriting = registry.Rewrite(channelSchema, req.Queries[i].Query)
	}
	ch, err := d.config.Storage.Channel(ctx, req.Channel)
	req.Head, req.DeletedAtHead = ch.Head, ch.Head-ch.Newest()
	return err
}

func (c *controlStream) writeUpdates(ctx context.Context) {
	d := c.dispatcher
	welcome := &wire.Welcome{PingMillis: uint32(d.pace.Ping().Milliseconds()), Circuits: d.config.Circuits, Cluster: d.config.Storage.ClusterName}
	if c.conn.Write(&wire.Update{Welcome: welcome}) != nil {
		return
	}
	for final := false; !final; {
		if !c.news.Wait(ctx) {
			return
		}
		var updates []*wire.Update
		d.WithRegistry(func(*registry.Registry) {
			updates, final = c.session.Updates(c.pingDue)
			c.pingDue = false
		})
		if wire.WriteAll(c.conn, updates) != nil {
			return
		}
	}
	wake.Sleep(ctx, d.pace.Silence()) // for the peer to read the last update and hang up
}

// Latency returns the times from publishing to acknowledged delivery so far.
func (d *Dispatcher) Latency() (l registry.Latency) {
	d.WithRegistry(func(*registry.Registry) { l = d.latency })
	return l
}
