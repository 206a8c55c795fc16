package p2p

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// ServeCircuits lets admitted peers meet through h to punch a hole. Circuits
// keep libp2p's limit of 128 KiB: results never flow over one, since they would
// then cost the server as much as sending them itself.
func ServeCircuits(h host.Host, admitted func(peer.ID) bool) (io.Closer, error) {
	resources := relay.DefaultResources()
	resources.MaxReservations = maxConnections
	resources.MaxReservationsPerIP = connectionsPerAddress
	resources.MaxReservationsPerASN = maxConnections
	return relay.New(h, relay.WithResources(resources), relay.WithACL(circuitACL(admitted)))
}

type circuitACL func(peer.ID) bool

func (a circuitACL) AllowReserve(p peer.ID, _ ma.Multiaddr) bool { return a(p) }

func (a circuitACL) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return a(from) && a(to)
}

// KeepReservation keeps h reachable through the server's circuits until ctx ends.
func KeepReservation(ctx context.Context, h host.Host, server peer.AddrInfo) {
	for {
		wait := time.Minute
		if r, err := client.Reserve(ctx, h, server); err == nil {
			wait = max(wait, time.Until(r.Expiration)/2)
		}
		if !wake.Sleep(ctx, wait) {
			return
		}
	}
}

// AwaitPunching waits, until a deadline, for h to be able to punch a hole. That
// takes libp2p a moment after a public server has told h its outside address,
// and a circuit that is opened sooner gets no second try.
func AwaitPunching(ctx context.Context, h host.Host, server peer.ID, deadline time.Time) {
	public := slices.ContainsFunc(h.Network().ConnsToPeer(server), func(c network.Conn) bool { return manet.IsPublicAddr(c.RemoteMultiaddr()) })
	for public && time.Now().Before(deadline) && !slices.Contains(h.Mux().Protocols(), holepunch.Protocol) && wake.Sleep(ctx, 20*time.Millisecond) {
	}
}

// Circuit is the address at which peers with a reservation on server are met.
func Circuit(server peer.AddrInfo) ma.Multiaddr {
	return server.Addrs[0].Encapsulate(ma.StringCast("/p2p/" + server.ID.String() + "/p2p-circuit"))
}
