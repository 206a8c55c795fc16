package p2p

import (
	"fmt"
	"net"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// ParseListen parses addresses to listen on.
func ParseListen(texts []string) ([]ma.Multiaddr, error) {
	addrs := make([]ma.Multiaddr, len(texts))
	for i, text := range texts {
		var err error
		if addrs[i], err = ma.NewMultiaddr(text); err != nil {
			return nil, fmt.Errorf("listen address %q is not like /ip4/127.0.0.1/tcp/4710: %w", text, err)
		}
	}
	return addrs, nil
}

// ParseServer parses a server's full address.
func ParseServer(text string) (peer.AddrInfo, error) {
	info, err := peer.AddrInfoFromString(text)
	if err != nil || len(info.Addrs) == 0 {
		return peer.AddrInfo{}, fmt.Errorf("server address %q is not like /ip4/127.0.0.1/tcp/4710/p2p/ID", text)
	}
	return *info, nil
}

// AnyPort gives a TCP and a QUIC address, with free ports, on an IP address.
func AnyPort(ip net.IP) []string {
	prefix := "/ip6/" + ip.String()
	if ip.To4() != nil {
		prefix = "/ip4/" + ip.String()
	}
	return []string{prefix + "/tcp/0", prefix + "/udp/0/quic-v1"}
}

// Loopback reports whether no address leads off this machine.
func Loopback(addrs ...ma.Multiaddr) bool {
	return !slices.ContainsFunc(addrs, func(a ma.Multiaddr) bool {
		if len(a) > 0 && a[0].Value() == "localhost" || isInProcess(a) {
			return false
		}
		return !manet.IsIPLoopback(a)
	})
}

// Dialable picks, from the addresses that a relay claims, those that a child
// may be told to dial. relay and child are where the server sees the two.
//
// A relay must not be able to aim other peers at a third party, so an address
// counts only if the server sees the relay there, or if it is private and the
// two peers come from one address, and so share a network.
func Dialable(claimed []ma.Multiaddr, relay, child net.IP) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, addr := range claimed {
		ip, err := manet.ToIP(addr)
		if err != nil || isCircuit(addr) {
			continue
		}
		ok := ip.Equal(relay) || ip.IsPrivate() && relay.Equal(child)
		if ip.IsLoopback() {
			ok = relay.IsLoopback() && child.IsLoopback()
		}
		if ok {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func isCircuit(addr ma.Multiaddr) bool {
	_, err := addr.ValueForProtocol(ma.P_CIRCUIT)
	return err == nil
}

// IPv6 reports whether an address is reached over IPv6.
func IPv6(addr ma.Multiaddr) bool {
	return len(addr) > 0 && (addr[0].Code() == ma.P_IP6 || addr[0].Code() == ma.P_DNS6)
}

// Site names the /16, or for IPv6 the /32, that an address is in.
// Peers of one site are taken to be near each other.
func Site(ip net.IP) string {
	if v4 := ip.To4(); v4 != nil {
		return v4.Mask(net.CIDRMask(16, 32)).String()
	}
	return ip.Mask(net.CIDRMask(32, 128)).String()
}
