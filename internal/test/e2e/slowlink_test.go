package e2e

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// A slowLink is a TCP proxy that delays all data, and can stall.
type slowLink struct {
	delay        time.Duration
	stalledUntil atomic.Int64 // in Unix nanoseconds
	connections  atomic.Int64
}

// to returns the multiaddr by which a server is reached over the link.
func (l *slowLink) to(t *testing.T, multiaddr string) string {
	parts := strings.Split(multiaddr, "/") // /ip4/HOST/tcp/PORT/p2p/ID
	target := net.JoinHostPort(parts[2], parts[4])
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			l.connections.Add(1)
			if far, err := net.Dial("tcp", target); err == nil {
				go l.carry(near, far, 3*l.delay) // a real link also delays TCP's handshake
				go l.carry(far, near, 3*l.delay)
			}
		}
	}()
	parts[4] = fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
	return strings.Join(parts, "/")
}

func (l *slowLink) carry(from, to net.Conn, notBefore time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	queue := make(chan piece, 1000)
	defer close(queue)
	go func() {
		defer to.Close()
		time.Sleep(notBefore)
		for p := range queue {
			time.Sleep(time.Until(p.due))
			time.Sleep(time.Until(time.Unix(0, l.stalledUntil.Load())))
			_, _ = to.Write(p.data) // a closed connection also fails its reader
		}
	}()
	for {
		data := make([]byte, 8<<10)
		n, err := from.Read(data)
		if err != nil {
			return
		}
		queue <- piece{data[:n], time.Now().Add(l.delay)}
	}
}

func TestLongPingSuitsASlowLink(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	t.Parallel()
	w := newWorld(t, server.Config{Ping: 30 * time.Second})
	link := &slowLink{delay: 1250 * time.Millisecond}
	s := w.join(peer.Config{Servers: []string{link.to(t, w.Addrs()[0])}}, 1, "/a/b")
	w.publishNumbered(1, 1)
	s.expectNumbered(1, 1)
	link.stalledUntil.Store(time.Now().Add(time.Minute).UnixNano())
	w.publishNumbered(2, 2)
	s.expectNumbered(1, 2)
	w.awaitAcks(2)
	if n := link.connections.Load(); n != 1 {
		t.Errorf("the peer connected %d times", n)
	}
}
