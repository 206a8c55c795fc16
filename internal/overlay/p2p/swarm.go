package p2p

// The host is assembled here from libp2p's parts. libp2p.New would link WebRTC,
// WebSocket, WebTransport and a dependency injector into the program, and every
// command would pay for their initialisation, even one that only reads a file.

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/observedaddrs"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/quic-go/quic-go"
)

// New starts a host that speaks TCP and QUIC and listens nowhere yet. It
// contacts nobody by itself. With punch set, it also takes part
// in hole punching through a server's circuit relay.
func New(key crypto.PrivKey, punch bool) (host.Host, error) { return start(key, punch, memoryPerPeer) }

// NewFrugal is New for a small device: little data may wait on a stream.
func NewFrugal(key crypto.PrivKey, punch bool) (host.Host, error) {
	return start(key, punch, frugalMemoryPerPeer)
}

// node is a host with the parts that were made for it.
type node struct {
	*basichost.BasicHost
	muxer   patientMuxer
	parts   []io.Closer // closed last to first
	closing sync.Once
}

func start(key crypto.PrivKey, punch bool, memory int64) (host.Host, error) {
	n := new(node)
	if err := n.assemble(key, punch, memory); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *node) Close() (err error) {
	n.closing.Do(func() {
		for _, part := range slices.Backward(n.parts) {
			err = errors.Join(err, part.Close())
		}
	})
	return err
}

func (n *node) assemble(key crypto.PrivKey, punch bool, memory int64) error {
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return err
	}
	resources, err := resourceManager(memory)
	if err != nil {
		return err
	}
	n.parts = append(n.parts, resources)
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	n.parts = append(n.parts, peers)
	if err := errors.Join(peers.AddPrivKey(id, key), peers.AddPubKey(id, key.GetPublic())); err != nil {
		return err
	}
	// The sockets outlive the swarm, which sends its last packets on them.
	quicSockets, err := newQUICSockets(key, resources)
	if err != nil {
		return err
	}
	n.parts = append(n.parts, quicSockets)

	events := eventbus.NewBus()
	links, err := swarm.NewSwarm(id, peers, events,
		swarm.WithResourceManager(resources),
		swarm.WithDialTimeout(longestDial),
		swarm.WithDialTimeoutLocal(longestDial),
		// A partition must not teach the host that UDP or IPv6 never works.
		swarm.WithUDPBlackHoleSuccessCounter(nil),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return err
	}
	n.parts = append(n.parts, links)
	upgrade, err := newUpgrader(key, &n.muxer, resources)
	if err != nil {
		return err
	}
	if err := addTransports(links, key, upgrade, quicSockets); err != nil {
		return err
	}

	// Hole punching needs the addresses at which others see this host.
	observed, err := observedaddrs.NewManager(events, links)
	if err != nil {
		return err
	}
	observed.Start(links)
	n.parts = append(n.parts, observed)
	// There is no connection manager: every connection is a link of the tree, so
	// none may be trimmed.
	n.BasicHost, err = basichost.NewHost(links, &basichost.HostOpts{
		EventBus:             events,
		UserAgent:            "twigcast",
		NegotiationTimeout:   handshakeTimeout,
		ObservedAddrsManager: observed,
		EnableHolePunching:   punch,
	})
	if err != nil {
		return err
	}
	n.parts = append(n.parts, n.BasicHost)
	if punch {
		err = client.AddTransport(n.BasicHost, upgrade)
	}
	n.Start()
	return err
}

// newUpgrader returns what turns a byte stream into an authenticated connection
// that carries many streams.
func newUpgrader(key crypto.PrivKey, muxer network.Multiplexer, resources network.ResourceManager) (transport.Upgrader, error) {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: muxer}}
	withTLS, err := libp2ptls.New(libp2ptls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	withNoise, err := noise.New(noise.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	return upgrader.New([]sec.SecureTransport{withTLS, withNoise}, muxers, nil, resources, nil, upgrader.WithAcceptTimeout(handshakeTimeout))
}

func addTransports(links *swarm.Swarm, key crypto.PrivKey, upgrade transport.Upgrader, quicSockets *quicreuse.ConnManager) error {
	resources := links.ResourceManager()
	// With port reuse a second server could bind the first one's port and
	// silently take half of its connections. QUIC does the hole punching.
	overTCP, err := tcp.NewTCPTransport(upgrade, resources, nil, tcp.DisableReuseport(), tcp.WithConnectionTimeout(longestDial))
	if err != nil {
		return err
	}
	overQUIC, err := libp2pquic.NewTransport(key, quicSockets, nil, nil, resources)
	if err != nil {
		return err
	}
	return errors.Join(links.AddTransport(overTCP), links.AddTransport(overQUIC), links.AddTransport(&memoryTransport{upgrade, resources}))
}

// newQUICSockets returns the manager of a host's UDP sockets. Its secrets follow
// from the identity, under libp2p's own labels, so that after a restart or an
// upgrade the host can tell its old peers that their connections are gone.
func newQUICSockets(key crypto.PrivKey, resources network.ResourceManager) (*quicreuse.ConnManager, error) {
	raw, err := key.Raw()
	if err != nil {
		return nil, err
	}
	resetKey, err := hkdf.Key(sha256.New, raw, nil, "libp2p quic stateless reset key", len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	tokenKey, err := hkdf.Key(sha256.New, raw, nil, "libp2p quic token generator key", len(quic.TokenGeneratorKey{}))
	if err != nil {
		return nil, err
	}
	// An incoming connection counts against the limits from before its handshake.
	admit := func(ctx context.Context, from *quic.ClientInfo) (context.Context, error) {
		addr, err := quicreuse.ToQuicMultiaddr(from.RemoteAddr, quic.Version1)
		if err != nil {
			return ctx, err
		}
		scope, err := resources.OpenConnection(network.DirInbound, false, addr)
		if err != nil {
			return ctx, err
		}
		context.AfterFunc(ctx, scope.Done)
		return network.WithConnManagementScope(ctx, scope), nil
	}
	return quicreuse.NewConnManager(quic.StatelessResetKey(resetKey), quic.TokenGeneratorKey(tokenKey),
		quicreuse.ConnContext(admit), quicreuse.VerifySourceAddress(resources.VerifySourceAddress))
}
