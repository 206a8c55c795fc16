package p2p

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// InProcess is an address to listen on that only hosts of the same process can
// reach. It takes no socket.
const InProcess = "/memory/0"

var (
	memoryListeners sync.Map // of *memoryListener, by address
	memoryAddresses atomic.Uint64
)

func isInProcess(addr ma.Multiaddr) bool { return len(addr) > 0 && addr[0].Code() == ma.P_MEMORY }

func newMemoryAddr() ma.Multiaddr {
	return ma.StringCast("/memory/" + strconv.FormatUint(memoryAddresses.Add(1), 10))
}

// memoryTransport joins hosts by pipes. Above those, all is as over TCP.
type memoryTransport struct {
	upgrader  transport.Upgrader
	resources network.ResourceManager
}

func (*memoryTransport) CanDial(addr ma.Multiaddr) bool { return isInProcess(addr) }
func (*memoryTransport) Protocols() []int               { return []int{ma.P_MEMORY} }
func (*memoryTransport) Proxy() bool                    { return false }

func (t *memoryTransport) Listen(addr ma.Multiaddr) (transport.Listener, error) {
	l := &memoryListener{addr: addr, incoming: make(chan manet.Conn), closed: make(chan struct{})}
	for {
		if addr.String() == InProcess {
			l.addr = newMemoryAddr()
		}
		if _, taken := memoryListeners.LoadOrStore(l.addr.String(), l); !taken {
			return t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(l)), nil
		} else if addr.String() != InProcess {
			return nil, fmt.Errorf("%s is in use", addr)
		}
	}
}

func (t *memoryTransport) Dial(ctx context.Context, addr ma.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	found, ok := memoryListeners.Load(addr.String())
	if !ok {
		return nil, fmt.Errorf("nothing in this process listens on %s", addr)
	}
	l, local := found.(*memoryListener), newMemoryAddr()
	near, far := net.Pipe()
	select {
	case l.incoming <- memoryConn{far, addr, local}:
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	scope, err := t.resources.OpenConnection(network.DirOutbound, false, addr)
	if err != nil {
		near.Close()
		return nil, err
	}
	return t.upgrader.Upgrade(ctx, t, memoryConn{near, local, addr}, network.DirOutbound, id, scope)
}

type memoryConn struct {
	net.Conn
	local, remote ma.Multiaddr
}

func (c memoryConn) LocalMultiaddr() ma.Multiaddr  { return c.local }
func (c memoryConn) RemoteMultiaddr() ma.Multiaddr { return c.remote }

type memoryListener struct {
	addr     ma.Multiaddr
	incoming chan manet.Conn
	closed   chan struct{}
}

func (l *memoryListener) Multiaddr() ma.Multiaddr { return l.addr }
func (l *memoryListener) Addr() net.Addr          { return &net.UnixAddr{Net: "memory", Name: l.addr.String()} }

func (l *memoryListener) Accept() (manet.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *memoryListener) Close() error {
	if memoryListeners.CompareAndDelete(l.addr.String(), l) {
		close(l.closed)
	}
	return nil
}
