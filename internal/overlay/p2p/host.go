// Package p2p sets up the libp2p hosts of servers and peers.
package p2p

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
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
		return nil, fmt.Errorf("%s in %s is damaged (%w): take it from a backup, or remove it to get a new ID", KeyFile, dir.Path, err)
	}
	return key, nil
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

// Open opens a stream over a direct connection. It allows timeout for connecting,
// which takes three round trips over TCP, and as much again for the stream. The
// caller paces its retries, so libp2p's own back-off, which starts at five
// seconds, is cleared.
func Open(ctx context.Context, h host.Host, to peer.AddrInfo, id protocol.ID, timeout time.Duration) (network.Stream, error) {
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(to.ID)
	}
	// Only these addresses, and none that the other end has claimed for itself.
	h.Peerstore().ClearAddrs(to.ID)
	h.Peerstore().AddAddrs(to.ID, to.Addrs, time.Minute)

	start := time.Now()
	ctx = network.WithDialPeerTimeout(ctx, timeout)
	conn, err := h.Network().DialPeer(ctx, to.ID)
	if err != nil {
		return nil, err
	}
	if conn.Stat().Limited {
		// This is only a circuit: punching a hole through it is part of connecting.
		timeout -= time.Since(start)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return h.NewStream(ctx, to.ID, id)
}
