package p2p

import (
	"context"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/wake"
)

// ServeCircuits lets admitted peers meet through h to punch a hole. Circuits
// keep libp2p's limit of 128 KiB: results never flow over one, since they would
// then cost the server as much as sending them itself.
func ServeCircuits(h host.Host, admitted func(peer.ID) bool) (io.Closer, error) {
	resources := relay.DefaultResources()
	resources.MaxReservations = maxConnections
	resources.MaxReservationsPerIP = connectionsPerAddress
	resources.MaxReservationsPerASN = maxConnections
	return relay.New(h, relay.WithResources(resources), relay.WithACL(admission(admitted)))
}

type admission func(peer.ID) bool

func (a admission) AllowReserve(p peer.ID, _ ma.Multiaddr) bool { return a(p) }

func (a admission) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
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

// Circuit is the address at which peers with a reservation on server are met.
func Circuit(server peer.AddrInfo) ma.Multiaddr {
	return server.Addrs[0].Encapsulate(ma.StringCast("/p2p/" + server.ID.String() + "/p2p-circuit"))
}
