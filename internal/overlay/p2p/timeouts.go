package p2p

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// libp2p's own time limits suit fast links: 5 seconds to dial a private address,
// and 10 for a write or for the answer to a keep-alive. They are replaced here, so
// that the network's ping interval decides how slow a link may be.
const (
	// longestDial is never reached. The limit on a dial is the one given to Open.
	longestDial = 24 * time.Hour
	// handshakeTimeout is how long a stranger may hold a connection or a stream
	// before it has said who it is and what it wants.
	handshakeTimeout = time.Minute
	// roundTripInterval is longer than yamux's 30 seconds, which would add half to the
	// messages of an idle peer. Pings notice a dead server, peer or relay much sooner.
	roundTripInterval = 2 * time.Minute
)

// TolerateStalls lets h's TCP connections, present and future, survive a stall of
// the given length. They always survive one of 10 seconds. A peer calls it once
// its server has said what the ping interval is.
func TolerateStalls(h host.Host, stall time.Duration) {
	if n, ok := h.(*node); ok {
		n.muxer.extra.Store(int64(max(0, stall-yamux.DefaultTransport.ConnectionWriteTimeout)))
	}
}

// patientMuxer is yamux with time limits that can change while a connection is
// open. Those in yamux's configuration are fixed when it is made.
type patientMuxer struct {
	extra atomic.Int64 // a time.Duration that is added to yamux's limits
}

func (m *patientMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	config := *yamux.DefaultTransport
	// Without keep-alives, yamux still measures the round trip now and then.
	// A connection on which not even that answer arrives is dead.
	config.EnableKeepAlive, config.MeasureRTTInterval = false, roundTripInterval
	return config.NewConn(&patientConn{Conn: conn, muxer: m, silence: config.MeasureRTTInterval + config.ConnectionWriteTimeout}, isServer, scope)
}

// A patientConn fails a read after too long a silence, and gives writes longer
// than yamux asks for. One goroutine reads it.
type patientConn struct {
	net.Conn
	muxer        *patientMuxer
	silence      time.Duration
	readDeadline time.Time
}

func (c *patientConn) Read(p []byte) (int, error) {
	deadline := time.Now().Add(c.silence + time.Duration(c.muxer.extra.Load()))
	// Moving a deadline costs more than a small read, so it moves a second at a time.
	if deadline.After(c.readDeadline) {
		c.readDeadline = deadline.Add(time.Second)
		if err := c.SetReadDeadline(c.readDeadline); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(p)
}

func (c *patientConn) SetWriteDeadline(deadline time.Time) error {
	if !deadline.IsZero() {
		deadline = deadline.Add(time.Duration(c.muxer.extra.Load()))
	}
	return c.Conn.SetWriteDeadline(deadline)
}
