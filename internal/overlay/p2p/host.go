// Package p2p sets up the libp2p hosts of servers and peers.
package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// KeyFile holds the identity in a data folder.
const KeyFile = "identity.key"

// Key returns the identity kept in a data folder, making one on first use.
func Key(dir *datadir.Dir) (crypto.PrivKey, error) {
	data, err := dir.Secret(KeyFile, func() ([]byte, error) {
		key, _, err := crypto.GenerateEd25519Key(nil)
		if err != nil {
			return nil, err
		}
		return crypto.MarshalPrivateKey(key)
	})
	if err != nil {
		return nil, err
	}
	key, err := crypto.UnmarshalPrivateKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s in %s is damaged: %w", KeyFile, dir.Path, err)
	}
	return key, nil
}

// New starts a host that speaks TCP and QUIC and listens nowhere yet. It
// contacts nobody by itself. With punch set, it also takes part
// in hole punching through a server's circuit relay.
func New(key crypto.PrivKey, punch bool) (host.Host, error) { return start(key, punch, memoryPerPeer) }

// NewFrugal is New for a small device: little data may wait on a stream.
func NewFrugal(key crypto.PrivKey, punch bool) (host.Host, error) {
	return start(key, punch, frugalMemoryPerPeer)
}

func start(key crypto.PrivKey, punch bool, memory int64) (host.Host, error) {
	resources, err := resourceManager(memory)
	if err != nil {
		return nil, err
	}
	options := []libp2p.Option{
		libp2p.Identity(key),
		libp2p.UserAgent("twigcast"),
		libp2p.NoListenAddrs,
		// With port reuse a second server could bind the first one's port and
		// silently take half of its connections. QUIC does the hole punching.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Transport(quic.NewTransport),
		libp2p.ResourceManager(resources),
		// Every connection is a link of the tree, so none may be trimmed.
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		// A partition must not teach the host that UDP or IPv6 never works.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.Ping(false),
		libp2p.DisableMetrics(),
	}
	if punch {
		options = append(options, libp2p.EnableRelay(), libp2p.EnableHolePunching())
	}
	h, err := libp2p.New(options...)
	if err != nil {
		return nil, errors.Join(err, resources.Close())
	}
	return h, nil
}

// Listen adds an address to those that h listens on, and returns it with the
// port that was chosen.
func Listen(h host.Host, text string) (string, error) {
	addrs, err := ParseListen([]string{text})
	if err != nil {
		return "", err
	}
	before := h.Network().ListenAddresses()
	if err := h.Network().Listen(addrs...); err != nil {
		return "", fmt.Errorf("cannot listen on %s: %w", text, err)
	}
	for _, addr := range h.Network().ListenAddresses() {
		if !ma.Contains(before, addr) {
			return addr.String(), nil
		}
	}
	return text, nil
}

// Addrs returns where h listens, interface by interface: TCP before QUIC, and
// within each, loopback last.
func Addrs(h host.Host) []ma.Multiaddr {
	addrs, err := h.Network().InterfaceListenAddresses()
	if err != nil {
		addrs = h.Network().ListenAddresses()
	}
	addrs = slices.DeleteFunc(addrs, isCircuit)
	rank := func(addr ma.Multiaddr) (n int) {
		if _, err := addr.ValueForProtocol(ma.P_TCP); err != nil {
			n += 2
		}
		if Loopback(addr) {
			n++
		}
		return n
	}
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int { return cmp.Or(rank(a)-rank(b), a.Compare(b)) })
	return addrs
}

// Open opens a stream over a direct connection. The caller paces its retries,
// so libp2p's own back-off, which starts at five seconds, is cleared.
func Open(ctx context.Context, h host.Host, to peer.AddrInfo, id protocol.ID, timeout time.Duration) (network.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(to.ID)
	}
	// Only these addresses, and none that the other end has claimed for itself.
	h.Peerstore().ClearAddrs(to.ID)
	h.Peerstore().AddAddrs(to.ID, to.Addrs, time.Minute)
	return h.NewStream(ctx, to.ID, id)
}
