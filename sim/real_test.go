package sim

import (
	"context"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

const realPeers = 50

// realConfig has the links of a loopback interface that tc has slowed down.
func realConfig(docs, queries []string, interval time.Duration) Config {
	c := configOf(nil, queries...)
	for _, xml := range docs {
		c.Documents = append(c.Documents, must(codec.Read(strings.NewReader(xml), codec.Options{})))
	}
	c.Strategies = []Strategy{Cooperative}
	c.Network = Network{ServerUplink: 500_000, Uplink: 125_000, Downlink: 1e12, Spread: 1, Regions: 1, MaxChildren: 8, Interval: interval}
	return c
}

// deploy runs a configuration on a real server and real peers, each of which
// listens at the address that it is given.
func deploy(tb testing.TB, c Config, docs []string, ping time.Duration, ip func(host) string) Outcome {
	ctx, cancel := context.WithTimeout(tb.Context(), 8*time.Minute)
	defer cancel()
	listen := func(h host) []string { return []string{"/ip4/" + ip(h) + "/tcp/0"} }
	var uplink int64
	if c.Strategies[0] == Balanced {
		uplink = c.Network.ServerUplink
	}
	s := must(server.Start(server.Config{Data: tb.TempDir(), Listen: listen(theServer), Ping: ping, Uplink: uplink}))
	defer s.Close()

	must(s.Publish(ctx, "default", "", strings.NewReader(docs[0]))) // the channel's past

	arrivals, index := make(chan time.Time, len(c.Queries)), sqit.New()
	handle := func(context.Context, peer.Result) error {
		select {
		case arrivals <- time.Now():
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
	for i, q := range c.Queries {
		p := must(peer.Start(peer.Config{Servers: []string{s.Addrs()[0]}, Listen: listen(host(i + 1)), MaxChildren: c.Network.MaxChildren, Handle: handle}))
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
		published := time.Now()
		for range len(index.Evaluate(c.Documents[i])) {
			select {
			case at := <-arrivals:
				o.Results++
				o.MeanWaitSeconds += (at.Sub(published).Seconds() - o.MeanWaitSeconds) / float64(o.Results)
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
			got := deploy(t, c, feed[0], ping, func(host) string { return "127.0.0.1" })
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
		if got := deploy(t, c, docs, 30*time.Second, func(host) string { return "127.0.0.1" }); (got.TopLevel < len(queries)) != relays {
			t.Errorf("at %d bytes a second the server feeds %d of %d peers", uplink, got.TopLevel, len(queries))
		}
	}
}

// BenchmarkWaitOnSlowLinks reports simulated over real, with every host's uplink
// limited by tc. It runs itself again in a network namespace of its own.
func BenchmarkWaitOnSlowLinks(b *testing.B) {
	const marker = "TWIGCAST_TEST_NAMESPACE"
	if os.Getenv(marker) == "" {
		cmd := exec.Command(testenv.Program(b, "unshare"), "--net", "--map-root-user", os.Args[0], "-test.run=^$", "-test.bench=^"+b.Name()+"$", "-test.benchtime=1x", "-test.v")
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), marker+"=1"), os.Stdout, os.Stderr
		if err := cmd.Run(); err != nil {
			b.Fatal(err)
		}
		b.SkipNow()
	}
	docs, queries := generated(generate.Auction(), 1_000_000, 4, realPeers)
	c := realConfig(docs, queries, 8*time.Second)
	ip := func(h host) string { return fmt.Sprintf("127.0.1.%d", h+1) }
	rules := "qdisc add dev lo root handle 1: htb\n"
	for h := range host(realPeers + 1) {
		rate := c.Network.Uplink
		if h == theServer {
			rate = c.Network.ServerUplink
		}
		rules += fmt.Sprintf("class add dev lo parent 1: classid 1:%x htb rate %dbps quantum 1514\n", h+1, rate)
		rules += fmt.Sprintf("filter add dev lo parent 1: protocol ip prio 1 u32 match ip src %s flowid 1:%x\n", ip(h), h+1)
	}
	for _, step := range [][2]string{{"ip", "link set lo mtu 1500 up\n"}, {"tc", rules}} {
		cmd := exec.Command(testenv.Program(b, step[0]), "-batch", "-")
		cmd.Stdin = strings.NewReader(step[1])
		if out, err := cmd.CombinedOutput(); err != nil {
			b.Fatalf("%s: %v: %s", step[0], err, out)
		}
	}
	model := must(Run(b.Context(), c)).Strategies[Cooperative]
	got := deploy(b, c, docs, 0, ip)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(model.MeanWaitSeconds, "simulated-s")
	b.ReportMetric(got.MeanWaitSeconds, "real-s")
	b.ReportMetric(model.MeanWaitSeconds/got.MeanWaitSeconds, "wait-ratio")
	b.ReportMetric(float64(model.ServerBytes)/float64(got.ServerBytes), "server-bytes-ratio")
	b.ReportMetric(float64(model.TotalBytes)/float64(got.TotalBytes), "total-bytes-ratio")
}
