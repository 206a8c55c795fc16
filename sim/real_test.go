package sim

import (
	"context"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

const realPeers = 50

// realConfig has one region without latency, like a loopback interface.
func realConfig(docs, queries []string, interval time.Duration) Config {
	c := configOf(nil, queries...)
	for _, xml := range docs {
		c.Documents = append(c.Documents, must(codec.Read(strings.NewReader(xml), codec.Options{})))
	}
	c.Strategies = []Strategy{Cooperative}
	c.Network = Network{ServerUplink: 500_000, Uplink: 125_000, Downlink: 1e12, Spread: 1, Regions: 1, MaxChildren: 8, Interval: interval}
	return c
}

// deploy runs a configuration on a real server and real peers.
func deploy(tb testing.TB, c Config, docs []string, ping time.Duration) Outcome {
	ctx, cancel := context.WithTimeout(tb.Context(), 8*time.Minute)
	defer cancel()
	listen := []string{"/ip4/127.0.0.1/tcp/0"}
	var uplink int64
	if c.Strategies[0] == Balanced {
		uplink = c.Network.ServerUplink
	}
	s := must(server.Start(server.Config{Data: tb.TempDir(), Listen: listen, Ping: ping, Uplink: uplink}))
	defer s.Close()

	must(s.Publish(ctx, "default", "", strings.NewReader(docs[0]))) // the channel's past

	arrivals, index := make(chan struct{}, len(c.Queries)), sqit.New()
	handle := func(context.Context, peer.Result) error {
		select {
		case arrivals <- struct{}{}:
		default:
			tb.Error("more results than were due")
		}
		return nil
	}
	var peers []*peer.Peer
	defer func() {
		var closing sync.WaitGroup
		for _, p := range peers {
			closing.Go(func() { p.Close() })
		}
		closing.Wait()
	}()
	for _, q := range c.Queries {
		p := must(peer.Start(peer.Config{Servers: []string{s.Addrs()[0]}, Listen: listen, MaxChildren: c.Network.MaxChildren, Handle: handle}))
		peers = append(peers, p)
		must(p.Subscribe(ctx, "default", peer.New, q))
		index.Insert(q)
	}

	// A document waits for its tick, and for all results of the one before, so that it is
	// a batch of its own as in the simulation.
	pace := time.NewTicker(c.Network.Interval)
	defer pace.Stop()
	var o Outcome
	for i, xml := range docs {
		<-pace.C
		must(s.Publish(ctx, "default", "", strings.NewReader(xml)))
		for range len(index.Evaluate(c.Documents[i])) {
			select {
			case <-arrivals:
				o.Results++
			case <-ctx.Done():
				tb.Fatalf("only %d results came", o.Results)
			}
		}
	}
	status := must(s.Status(ctx))
	o.ServerBytes, o.TotalBytes = status.BytesSent, status.BytesSent
	for _, sub := range status.Subscriptions {
		if sub.ParentSubscription == "" {
			o.TopLevel++
		}
	}
	for _, p := range peers {
		o.TotalBytes += p.Status().BytesSent
	}
	if len(status.Reports) > 0 {
		tb.Logf("%d reports against relays, the first %+v", len(status.Reports), status.Reports[0])
	}
	return o
}

func TestBytesAgreeWithRealPeers(t *testing.T) {
	// Every time limit is a multiple of the ping, so with a long one a busy machine
	// makes no relay look dead.
	const ping = 30 * time.Second
	auctions, auctionQueries := generated(generate.Auction(), 300_000, 2, realPeers)
	news, newsQueries := generated(generate.News(), 8000, 6, realPeers)
	for name, feed := range map[string][2][]string{
		"large documents": {auctions, auctionQueries},
		"deltas":          {versions(auctions[0], 4), auctionQueries},
		"small documents": {news, newsQueries},
	} {
		t.Run(name, func(t *testing.T) {
			c := realConfig(feed[0], feed[1], time.Millisecond)
			c.Network.ServerUplink, c.Network.Uplink = 1e9, 1e9 // so that the model has as few pings as the real run
			model := must(Run(t.Context(), c)).Strategies[Cooperative]
			got := deploy(t, c, feed[0], ping)
			for name, bytes := range map[string][2]int64{"server": {model.ServerBytes, got.ServerBytes}, "total": {model.TotalBytes, got.TotalBytes}} {
				off := float64(bytes[0])/float64(bytes[1]) - 1
				t.Logf("%s bytes: simulated %d, real %d: %+.1f%%", name, bytes[0], bytes[1], 100*off)
				if math.Abs(off) > 0.05 {
					t.Fail()
				}
			}
		})
	}
}

func TestRealServerSpendsItsUplink(t *testing.T) {
	docs, queries := generated(generate.News(), 8000, 8, 20)
	c := realConfig(docs, queries, time.Millisecond)
	c.Strategies = []Strategy{Balanced}
	for uplink, relays := range map[int64]bool{20_000: true, 1e9: false} {
		c.Network.ServerUplink = uplink
		if got := deploy(t, c, docs, 30*time.Second); (got.TopLevel < len(queries)) != relays {
			t.Errorf("at %d bytes a second the server feeds %d of %d peers", uplink, got.TopLevel, len(queries))
		}
	}
}
