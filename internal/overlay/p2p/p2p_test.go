package p2p

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

func TestRelayCannotAimChildrenElsewhere(t *testing.T) {
	claimed, err := ParseListen(strings.Fields(`/ip4/127.0.0.1/tcp/1 /ip4/192.168.0.2/tcp/1 /ip4/192.0.2.1/tcp/1
		/ip4/198.51.100.9/tcp/1 /ip4/169.254.0.1/tcp/1 /dns4/example.invalid/tcp/1 /ip4/192.0.2.1/tcp/1/p2p-circuit`))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"127.0.0.1", "127.0.0.2", "[/ip4/127.0.0.1/tcp/1]"},
		{"127.0.0.1", "192.0.2.7", "[]"},
		{"192.0.2.1", "192.0.2.7", "[/ip4/192.0.2.1/tcp/1]"},
		{"192.0.2.1", "127.0.0.1", "[/ip4/192.0.2.1/tcp/1]"},
		{"192.0.2.1", "192.0.2.1", "[/ip4/192.168.0.2/tcp/1 /ip4/192.0.2.1/tcp/1]"},
	} {
		if got := fmt.Sprint(Dialable(claimed, net.ParseIP(c[0]), net.ParseIP(c[1]))); got != c[2] {
			t.Errorf("relay at %s, child at %s: got %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

// The resource manager only keeps accounts, so nothing is dialled here.
func TestConnectionLimits(t *testing.T) {
	resources, err := resourceManager(memoryPerPeer)
	if err != nil {
		t.Fatal(err)
	}
	defer resources.Close()
	admitted := func(ip string, tries int) (n int) {
		for i := range tries {
			scope, err := resources.OpenConnection(network.DirInbound, true, ma.StringCast(fmt.Sprintf("/ip4/%s/tcp/%d", ip, i+1)))
			if err == nil && scope.SetPeer(peer.ID(fmt.Sprint(ip, "-", i))) == nil {
				n++
			}
		}
		return n
	}
	for host := range 5 {
		if n := admitted(fmt.Sprint("192.0.2.", host), connectionsPerAddress+10); n != connectionsPerAddress {
			t.Errorf("address %d got %d connections", host, n)
		}
	}
}
