package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const connectTimeout = 10 * time.Second

// A session is one connection to a server, with every link that follows from
// it. When it ends they all end, and the next begins from the positions alone.
type session struct {
	*Peer
	server    libp2p.AddrInfo
	serverKey crypto.PubKey
	proved    delivery.Proved
	ctx       context.Context
	end       context.CancelCauseFunc
	tasks     sync.WaitGroup
	conn      *wire.Conn
	pace      wire.Pace
	circuits  bool
	began     time.Time
	wake      wake.Signal // there is something to send at once
	acked     wake.Signal // there are acknowledgements, which can wait a little

	// Peer.mu guards the rest.
	unasked   []*subscription
	asked     [][]*subscription // each Subscribe that awaits its answer
	dropped   []uint64
	acks      map[wire.ID]uint64
	reports   map[grievance]*wire.Positions
	pong      bool
	departing bool // from this server, once the children have moved
	released  bool

	heads     map[string]uint64
	pinged    time.Time
	uplinks   map[libp2p.ID]*uplink
	downlinks map[libp2p.ID]*downlink
	children  map[wire.ID]*child
	// assigned counts children by their peer; assignment is closed when one is added.
	assigned   map[libp2p.ID]int
	assignment chan struct{}
}

// refusal is an error that trying again cannot mend.
type refusal struct{ error }

func refusedf(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// greet opens a control stream to a server that takes the peer and fits its positions.
func (p *Peer) greet(ctx context.Context, s *trusted) (*wire.Conn, *wire.Welcome, error) {
	stream, err := p2p.Open(ctx, p.host, s.AddrInfo, wire.ControlProtocol, connectTimeout)
	if err != nil {
		return nil, nil, s.explain(err)
	}
	conn := wire.NewConn(stream, connectTimeout, &p.sent)
	defer context.AfterFunc(ctx, conn.Abort)()
	hello := &wire.Hello{Invitation: p.config.Invitation, MaxChildren: uint32(min(p.config.MaxChildren, 1<<20)), Transient: p.dir == nil}
	for _, addr := range p2p.Addrs(p.host) {
		if len(hello.Addrs) < wire.MaxAddrs {
			hello.Addrs = append(hello.Addrs, addr.Bytes())
		}
	}
	var first wire.Update
	if err = conn.Write(&wire.Request{Body: &wire.Request_Hello{Hello: hello}}); err == nil {
		err = conn.ReadWithin(&first, wire.MaxUpdate, connectTimeout)
	}
	switch {
	case err == nil && first.Refusal != "":
		err = refusedf("the server refuses: %s", first.Refusal)
	case err == nil && first.GetWelcome().GetPingMillis() == 0:
		err = fmt.Errorf("%w: no welcome", wire.ErrMalformed)
	case err == nil:
		err = p.checkOrigin(s, first.Welcome)
	}
	if err != nil {
		conn.Abort()
		return nil, nil, err
	}
	return conn, first.Welcome, nil
}

func (p *Peer) connect(s *trusted) (*session, error) {
	conn, welcome, err := p.greet(p.ctx, s)
	if err != nil {
		return nil, err
	}
	se := &session{
		Peer: p, conn: conn, server: s.AddrInfo, serverKey: s.key, circuits: welcome.Circuits, began: time.Now(),
		pace: wire.Pace(time.Duration(welcome.PingMillis) * time.Millisecond),
		wake: wake.New(), acked: wake.New(),
		acks: map[wire.ID]uint64{}, reports: map[grievance]*wire.Positions{}, heads: map[string]uint64{}, pinged: time.Now(),
		uplinks: map[libp2p.ID]*uplink{}, downlinks: map[libp2p.ID]*downlink{},
		children: map[wire.ID]*child{}, assigned: map[libp2p.ID]int{}, assignment: make(chan struct{}),
	}
	se.ctx, se.end = context.WithCancelCause(p.ctx)
	return se, nil
}

// run returns why the session ended, once nothing of it is left.
func (se *session) run() error {
	context.AfterFunc(se.ctx, se.conn.Abort)
	se.mu.Lock()
	se.session = se
	se.unasked = se.activeSubscriptions()
	se.mu.Unlock()
	se.wake.Raise()
	se.tasks.Go(func() { se.end(se.writeRequests()) })
	if se.circuits && se.config.MaxChildren > 0 && !p2p.Loopback(se.server.Addrs...) {
		se.tasks.Go(func() { p2p.KeepReservation(se.ctx, se.host, se.server) })
	}
	err := se.readUpdates()

	se.mu.Lock()
	se.end(err)
	se.session = nil
	se.mu.Unlock()
	se.tasks.Wait()
	se.mu.Lock()
	defer se.mu.Unlock()
	for _, sub := range se.subs {
		se.cache.abandon(sub)
		sub.route, sub.family = route{}, family{}
	}
	if errors.As(err, new(refusal)) {
		return err
	}
	return context.Cause(se.ctx)
}

// handOver asks the server to move the peer's children, and serves them meanwhile.
func (se *session) handOver() {
	se.mu.Lock()
	se.departing = true
	se.mu.Unlock()
	se.wake.Raise()
	ctx, cancel := context.WithTimeout(se.ctx, handover)
	defer cancel()
	for !se.handedOver() && wake.Sleep(ctx, 5*time.Millisecond) {
	}
}

// handedOver reports whether a leaving peer has no child left.
func (se *session) handedOver() bool {
	se.mu.Lock()
	defer se.mu.Unlock()
	for _, d := range se.downlinks {
		if len(d.cursors) > 0 && d.child != se.host.ID() {
			return false
		}
	}
	return se.released
}
