package p2p

import (
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func echoingHost(t *testing.T) host.Host {
	key, _, err := crypto.GenerateEd25519Key(nil)
	h := must(New(must(key, err), false))
	t.Cleanup(func() { h.Close() })
	h.SetStreamHandler("/echo", func(s network.Stream) { _, _ = io.Copy(s, s) })
	return h
}

func echo(stream io.ReadWriter) error {
	if _, err := stream.Write([]byte{1}); err != nil {
		return err
	}
	_, err := stream.Read(make([]byte, 1))
	return err
}

// carry copies between two connections until either closes. It holds each piece
// of data back until the time that due gives when the piece arrives.
func carry(a, b net.Conn, due func() time.Time) {
	type piece struct {
		data []byte
		due  time.Time
	}
	var directions sync.WaitGroup
	for from, to := range map[net.Conn]net.Conn{a: b, b: a} {
		queue := make(chan piece, 1000)
		directions.Go(func() {
			defer close(queue)
			for {
				data := make([]byte, 8<<10)
				n, err := from.Read(data)
				if err != nil {
					return
				}
				queue <- piece{data[:n], due()}
			}
		})
		directions.Go(func() {
			defer to.Close()
			for p := range queue {
				time.Sleep(time.Until(p.due))
				_, _ = to.Write(p.data) // a closed connection also fails its reader
			}
		})
	}
	directions.Wait()
}

// Connecting takes two round trips here, and libp2p alone gives up after 5 seconds.
func TestOpenAcrossSlowRoundTrips(t *testing.T) {
	t.Parallel()
	server, client := echoingHost(t), echoingHost(t)
	direct := ma.StringCast(must(Listen(server, "/ip4/127.0.0.1/tcp/0")))
	proxy := must(manet.Listen(ma.StringCast("/ip4/127.0.0.1/tcp/0")))
	defer proxy.Close()
	go func() {
		if near, err := proxy.Accept(); err == nil {
			carry(near, must(manet.Dial(direct)), func() time.Time { return time.Now().Add(1500 * time.Millisecond) })
		}
	}()
	stream, err := Open(t.Context(), client, peer.AddrInfo{ID: server.ID(), Addrs: []ma.Multiaddr{proxy.Multiaddr()}}, "/echo", time.Minute)
	if err == nil {
		err = echo(stream)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestOpenGivesUpOnASilentHost(t *testing.T) {
	t.Parallel()
	silent := must(manet.Listen(ma.StringCast("/ip4/127.0.0.1/tcp/0")))
	defer silent.Close()
	to := peer.AddrInfo{ID: echoingHost(t).ID(), Addrs: []ma.Multiaddr{silent.Multiaddr()}}
	start := time.Now()
	if _, err := Open(t.Context(), echoingHost(t), to, "/echo", 100*time.Millisecond); err == nil || time.Since(start) > 30*time.Second {
		t.Errorf("after %v: %v", time.Since(start), err)
	}
}

// Real yamux sessions, on a simulated clock.
func TestConnectionsSurviveTheStallsThatTheyTolerate(t *testing.T) {
	for _, c := range []struct {
		tolerated, stall time.Duration
		survives         bool
	}{
		{0, 9 * time.Second, true},
		{0, 45 * time.Second, false},
		{4 * time.Minute, 20 * time.Second, true},
		{4 * time.Minute, 239 * time.Second, true},
		{4 * time.Minute, 5 * time.Minute, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			// The stall begins on an idle link, just before a measurement of the round trip.
			from := time.Now().Add(10*time.Minute - time.Second)
			until := from.Add(c.stall)
			a, nearA := net.Pipe()
			b, nearB := net.Pipe()
			go carry(nearA, nearB, func() time.Time {
				if time.Now().Before(from) {
					return time.Now()
				}
				return until
			})
			var n node
			client, server := must(n.muxer.NewConn(a, false, nil)), must(n.muxer.NewConn(b, true, nil))
			TolerateStalls(&n, c.tolerated)
			go func() {
				stream := must(server.AcceptStream())
				_, _ = io.Copy(stream, stream)
			}()
			stream := must(client.OpenStream(t.Context()))
			time.Sleep(time.Until(until))
			if err := echo(stream); (err == nil) != c.survives {
				t.Errorf("tolerating %v, a stall of %v gave the error %v", c.tolerated, c.stall, err)
			}
			client.Close()
			server.Close()
		})
	}
}
