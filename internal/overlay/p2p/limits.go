package p2p

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
)

// libp2p's defaults suit a node among strangers: 8 connections for an address
// and a few hundred in all. Here a whole office may sit behind one address, and
// all of it reconnects in the same second when the server restarts.
const (
	maxConnections        = 16384
	maxHandshakes         = 2048
	connectionsPerAddress = 1024
	connectRatePerAddress = 100 // a second, after a burst of connectionsPerAddress
	connectionsPerPeer    = 8
	// A peer multiplexes all its subscriptions on one stream to each parent.
	streamsPerPeer = 32
	// Both yamux and QUIC widen a stream's window only within about half of these.
	memoryPerPeer       = 64 << 20
	frugalMemoryPerPeer = 3 << 20
)

func resourceManager(memory int64) (network.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Conns: maxConnections, FD: maxConnections, Streams: 8 * maxConnections},
		Transient:   rcmgr.ResourceLimits{Conns: maxHandshakes, FD: maxHandshakes, Streams: 4 * maxHandshakes},
		PeerDefault: rcmgr.ResourceLimits{Conns: connectionsPerPeer, Streams: streamsPerPeer, Memory: rcmgr.LimitVal64(memory)},
	}
	const v4, v6 = 32, 56 // the prefix that one customer of a provider holds
	pace := rate.Limit{RPS: connectRatePerAddress, Burst: connectionsPerAddress}
	// Loopback is exempt from the count of connections for an address, by
	// libp2p's default, but not from their rate.
	return rcmgr.NewResourceManager(
		rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: v4, ConnCount: connectionsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: v6, ConnCount: connectionsPerAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: v4, Limit: pace}},
			IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: v6, Limit: pace}},
			GracePeriod:      time.Minute,
		}}))
}
