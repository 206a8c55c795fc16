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
)

const realPeers = 100

// realConfig has the links of a loopback interface that tc has slowed down.
func realConfig(schema *generate.Schema, size int64, count int, interval time.Duration) (Config, []string) {
	docs, queries := generated(schema, size, count, realPeers)
	c := configOf(nil, queries...)
	for _, xml := range docs {
		c.Documents = append(c.Documents, must(codec.Read(strings.NewReader(xml), codec.Options{})))
	}
	c.Strategies = []Strategy{Cooperative}
	c.Network = Network{ServerUplink: 500_000, Uplink: 125_000, Downlink: 1e12, Spread: 1, Regions: 1, MaxChildren: 8, Interval: interval}
	return c, docs
}

// deploy runs a configuration on a real server and real peers, each of which
// listens at the address that it is given.
func deploy(tb testing.TB, c Config, docs []string, due int, ping time.Duration, ip func(host) string) Outcome {
	ctx, cancel := context.WithTimeout(tb.Context(), 8*time.Minute)
	defer cancel()
	listen := func(h host) []string { return []string{"/ip4/" + ip(h) + "/tcp/0"} }
	s := must(server.Start(server.Config{Data: tb.TempDir(), Listen: listen(theServer), Ping: ping}))
	defer s.Close()

	type arrival struct {
		seq uint64
		at  time.Time
	}
	arrivals := make(chan arrival, due)
	handle := func(_ context.Context, r peer.Result) error {
		select {
		case arrivals <- arrival{r.Seq, time.Now()}:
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
	}

	// The ticks are the feed's pace, which the simulation has too.
	pace, published := time.NewTicker(c.Network.Interval), []time.Time{{}}
	defer pace.Stop()
	for _, xml := range docs {
		<-pace.C
		must(s.Publish(ctx, "default", "", strings.NewReader(xml)))
		published = append(published, time.Now())
	}
	var o Outcome
	for ; o.Results < due; o.Results++ {
		select {
		case a := <-arrivals:
			o.MeanWaitSeconds += a.at.Sub(published[a.seq]).Seconds() / float64(due)
		case <-ctx.Done():
			tb.Fatalf("%d of %d results came", o.Results, due)
		}
	}
	status := must(s.Status(ctx))
	o.ServerBytes, o.TotalBytes = status.BytesSent, status.BytesSent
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
	// makes no relay look dead. The server counts on a move after half a ping.
	const ping = 12 * time.Second
	c, docs := realConfig(generate.Auction(), 1_000_000, 2, ping/2+time.Second)
	brisk := c // so that the model has as few pings as the real run
	brisk.Network.ServerUplink, brisk.Network.Uplink, brisk.Network.Interval = 1e9, 1e9, time.Second
	model := must(Run(t.Context(), brisk)).Strategies[Cooperative]
	got := deploy(t, c, docs, model.Results, ping, func(host) string { return "127.0.0.1" })
	for name, bytes := range map[string][2]int64{"server": {model.ServerBytes, got.ServerBytes}, "total": {model.TotalBytes, got.TotalBytes}} {
		off := float64(bytes[0])/float64(bytes[1]) - 1
		if t.Logf("%s bytes: simulated %d, real %d: %+.1f%%", name, bytes[0], bytes[1], 100*off); math.Abs(off) > 0.05 {
			t.Fail()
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
	c, docs := realConfig(generate.Auction(), 1_000_000, 4, 8*time.Second)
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
	got := deploy(b, c, docs, model.Results, 0, ip)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(model.MeanWaitSeconds, "simulated-s")
	b.ReportMetric(got.MeanWaitSeconds, "real-s")
	b.ReportMetric(model.MeanWaitSeconds/got.MeanWaitSeconds, "wait-ratio")
	b.ReportMetric(float64(model.ServerBytes)/float64(got.ServerBytes), "server-bytes-ratio")
	b.ReportMetric(float64(model.TotalBytes)/float64(got.TotalBytes), "total-bytes-ratio")
}
