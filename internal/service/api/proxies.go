package api

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Proxies are the addresses of the proxies that are believed about whom they speak for.
type Proxies []netip.Prefix

// ParseProxies reads addresses, and networks such as 10.0.0.0/8.
func ParseProxies(given []string) (Proxies, error) {
	var proxies Proxies
	for _, text := range given {
		network, err := netip.ParsePrefix(text)
		if addr, ok := parseAddr(text); ok {
			network = netip.PrefixFrom(addr, addr.BitLen())
		} else if err != nil {
			return nil, fmt.Errorf("the proxy %.80q is no IP address, and no network such as 10.0.0.0/8", text)
		}
		proxies = append(proxies, network)
	}
	return proxies, nil
}

// parseAddr takes an address with or without a port.
func parseAddr(text string) (netip.Addr, bool) {
	text = strings.TrimSpace(text)
	addr, err := netip.ParseAddr(text)
	if withPort, bad := netip.ParseAddrPort(text); bad == nil {
		addr, err = withPort.Addr(), nil
	}
	return addr.Unmap().WithZone(""), err == nil
}

// Client returns the address under which a request counts against limits. For IPv6
// that is its /64 network, since one machine may use all of that.
//
// Each proxy adds the address of its own client to the end of X-Forwarded-For. So
// the list is read from its end, for as long as the one who wrote is trusted. What
// comes before that may have been made up.
func (p Proxies) Client(r *http.Request) netip.Addr {
	client, _ := parseAddr(r.RemoteAddr)
	forwarded := r.Header.Values("X-Forwarded-For")
	if len(forwarded) == 0 {
		forwarded = r.Header.Values("X-Real-IP")
	}
	for _, text := range slices.Backward(strings.Split(strings.Join(forwarded, ","), ",")) {
		earlier, ok := parseAddr(text)
		if !ok || !slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(client) }) {
			break
		}
		client = earlier
	}
	if client.Is6() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}
