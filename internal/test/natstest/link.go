package natstest

import (
	"bytes"
	"io"
	"net"
	"sync"
	"testing"
)

// A Link is a way to one node that a test can break.
type Link struct {
	URL string

	mu    sync.Mutex
	conns []net.Conn
	cut   bool
	trap  []byte
}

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
	go func() {
		_, _ = io.Copy(far, near) // until either end hangs up
		far.Close()
	}()
	for buffer := make([]byte, 64<<10); ; {
		n, err := far.Read(buffer)
		if err != nil || l.springs(buffer[:n]) {
			return
		}
		if _, err := near.Write(buffer[:n]); err != nil {
			return
		}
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
