package main

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/metrics"
	libp2pnet "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// dials is how many hosts each one dials, so that it has about twice as many
// neighbours: enough for gossipsub's default mesh of six.
const dials = 5

// streamBytes counts as bytes pass; libp2p's own counter lags by a second.
type streamBytes struct {
	*metrics.BandwidthCounter
	sent, received atomic.Int64
}

func (c *streamBytes) LogSentMessageStream(n int64, _ protocol.ID, _ peer.ID) { c.sent.Add(n) }
func (c *streamBytes) LogRecvMessageStream(n int64, _ protocol.ID, _ peer.ID) { c.received.Add(n) }

// gossipBroker has default parameters. Its origin is the publishing host.
func gossipBroker(ctx context.Context, queries []string, got *arrivals) (broker, error) {
	var hosts []host.Host
	var topics []*pubsub.Topic
	origin, others := &streamBytes{BandwidthCounter: metrics.NewBandwidthCounter()}, &streamBytes{BandwidthCounter: metrics.NewBandwidthCounter()}
	for i := 0; i <= len(queries); i++ { // the last one publishes
		counter := others
		if i == len(queries) {
			counter = origin
		}
		h, err := libp2p.New(libp2p.Transport(tcp.NewTCPTransport), libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay(),
			libp2p.ResourceManager(&libp2pnet.NullResourceManager{}), libp2p.BandwidthReporter(counter))
		if err != nil {
			return broker{}, err
		}
		context.AfterFunc(ctx, func() { h.Close() })
		router, err := pubsub.NewGossipSub(ctx, h)
		if err != nil {
			return broker{}, err
		}
		topic, err := router.Join(channel)
		if err != nil {
			return broker{}, err
		}
		hosts, topics = append(hosts, h), append(topics, topic)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for i, h := range hosts {
		for range dials {
			other := hosts[(i+1+rng.IntN(len(hosts)-1))%len(hosts)]
			if err := h.Connect(ctx, *host.InfoFromHost(other)); err != nil {
				return broker{}, err
			}
		}
	}
	for i, q := range queries {
		take, err := filter(q, got)
		if err != nil {
			return broker{}, err
		}
		subscription, err := topics[i].Subscribe()
		if err != nil {
			return broker{}, err
		}
		go func() {
			for m, err := subscription.Next(ctx); err == nil; m, err = subscription.Next(ctx) {
				take(m.Data)
			}
		}()
	}
	time.Sleep(4 * pubsub.GossipSubHeartbeatInterval) // the mesh forms on heartbeats, and does not say when it has
	publish, err := compressing(func(packed []byte) error { return topics[len(queries)].Publish(ctx, packed) })
	return broker{publish, func() (int64, int64) { return origin.sent.Load(), others.received.Load() }, func() {}}, err
}
