package natstest

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Link is a way to one node that a test can break or slow.
type Link struct {
	URL string

	mu    sync.Mutex
	conns []net.Conn
	cut   bool
	trap  []byte
	shape Shape
	sent  atomic.Int64
}

// A Shape slows a link, alike in both directions. Zero fields do not.
type Shape struct {
	BitsPerSecond int
	RoundTrip     time.Duration
}

// Slow shapes what the link carries from now on.
func (l *Link) Slow(shape Shape) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shape = shape
}

// Sent returns the bytes that clients have sent.
func (l *Link) Sent() int64 { return l.sent.Load() }

// Link opens a new way to the node.
func (n *Node) Link(t testing.TB) *Link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &Link{URL: "nats://" + listener.Addr().String()}
	t.Cleanup(func() { listener.Close(); l.Cut() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go l.carry(near, n.Addr)
		}
	}()
	return l
}

func (l *Link) carry(near net.Conn, to string) {
	defer near.Close()
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer far.Close()
	l.mu.Lock()
	cut := l.cut
	l.conns = append(l.conns, near)
	l.mu.Unlock()
	if cut {
		return
	}
	go l.forward(far, near, func(data []byte) bool { l.sent.Add(int64(len(data))); return true })
	l.forward(near, far, func(data []byte) bool { return !l.springs(data) })
}

// forward copies until either end hangs up or admit refuses. It reads eagerly, like
// a path with deep buffers: a sender does not notice that the link is slow.
func (l *Link) forward(to, from net.Conn, admit func([]byte) bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	packets := make(chan packet, 4096)
	go func() {
		defer close(packets)
		var free time.Time // when the link has sent all earlier packets
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if err != nil || !admit(buffer[:n]) {
				return
			}
			l.mu.Lock()
			shape := l.shape
			l.mu.Unlock()
			if now := time.Now(); free.Before(now) {
				free = now
			}
			if shape.BitsPerSecond > 0 {
				free = free.Add(time.Duration(8*n) * time.Second / time.Duration(shape.BitsPerSecond))
			}
			packets <- packet{bytes.Clone(buffer[:n]), free.Add(shape.RoundTrip / 2)}
		}
	}()
	for p := range packets {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			break
		}
	}
	to.Close()
	from.Close()
	for range packets { // lets the reader end
	}
}

func (l *Link) springs(data []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.trap == nil || !bytes.Contains(data, l.trap) {
		return false
	}
	l.trap = nil
	return true
}

// LoseAnswer hangs up, once, in place of passing on an answer that has text in it.
func (l *Link) LoseAnswer(text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trap = []byte(text)
}

// Lost reports whether the answer that LoseAnswer waits for has come.
func (l *Link) Lost() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.trap == nil
}

// Cut ends the link's connections, and turns new ones away until Mend.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
	l.conns, l.cut = nil, true
}

// Mend lets connections through again.
func (l *Link) Mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = false
}
