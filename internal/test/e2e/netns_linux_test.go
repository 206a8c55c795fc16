package e2e

import (
	"flag"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/server"
)

var netns = flag.Bool("netns", false, "run the tests that make namespaces; they need root, ip, nft and nsenter")

// A machine is a network and mount namespace, which lasts as long as the
// process that holds it. None has a way to the real network, so its addresses
// can look public, as libp2p's hole punching requires.
type machine struct {
	t      *testing.T
	launch launcher
	pid    string
}

func newMachine(t *testing.T) *machine {
	if !*netns {
		t.Skip("needs -netns")
	}
	holder := exec.Command(testenv.Program(t, "unshare"), "--net", "--mount", "sh", "-c", "echo && exec cat")
	hold, ready := must(holder.StdinPipe()), must(holder.StdoutPipe())
	check(t, holder.Start())
	t.Cleanup(func() { hold.Close(); _ = holder.Wait() })
	must(ready.Read(make([]byte, 1)))
	m := &machine{t: t, pid: fmt.Sprint(holder.Process.Pid)}
	m.launch = launcher{"nsenter", "--target", m.pid, "--net", "--mount"}
	m.run("ip link set lo up")
	return m
}

func (m *machine) run(format string, args ...any) {
	m.t.Helper()
	script := fmt.Sprintf(format, args...)
	if out, err := exec.Command(m.launch[0], slices.Concat(m.launch[1:], []string{"sh", "-ec", script})...).CombinedOutput(); err != nil {
		m.t.Fatalf("%s: %v: %s", script, err, out)
	}
}

// attach makes a machine with the address PREFIX.2, behind a router at PREFIX.1.
func (router *machine) attach(name, prefix string) *machine {
	m := newMachine(router.t)
	router.run("ip link add name %s type veth peer name uplink netns %s; ip addr add %s.1/24 dev %[1]s; ip link set %[1]s up", name, m.pid, prefix)
	router.run("echo 1 > /proc/sys/net/ipv4/ip_forward")
	m.run("ip addr add %s.2/24 dev uplink; ip link set uplink up; ip route add default via %[1]s.1", prefix)
	return m
}

func (m *machine) filter(hook, rule string) {
	m.run("nft 'add table ip f; add chain ip f %s { type filter hook %[1]s priority 0; }; add rule ip f %[1]s %s'", hook, rule)
}

// behindNAT makes a machine behind a gateway that, like a home router, lets in
// only answers.
func (router *machine) behindNAT(name, prefix, inner string) *machine {
	gateway := router.attach(name, prefix)
	gateway.run("nft 'add table ip n; add chain ip n out { type nat hook postrouting priority 100; }; add rule ip n out oif uplink masquerade'")
	gateway.filter("input", "iif uplink ct state new drop")
	return gateway.attach("lan", inner)
}

func newInternet(t *testing.T) (*machine, *site) {
	router := newMachine(t)
	return router, newSite(t, router.attach("server", "11.0.0").launch, "--open", "--listen", "/ip4/11.0.0.2/tcp/0", "--listen", "/ip4/11.0.0.2/udp/0/quic-v1")
}

func TestNetnsPartitionHeals(t *testing.T) {
	router, s := newInternet(t)
	relay := s.join(router.attach("relay", "11.0.1").launch, "-e", "/a/b", "--format", "text")
	child := s.join(router.attach("child", "11.0.2").launch, "-e", "/a/b/c", "--format", "text")
	s.awaitParent(child, relay.id)
	s.publish(numbered(1))
	child.expectOutput("1\n")

	router.filter("forward", "iif relay drop")
	router.filter("forward", "oif relay drop")
	start := time.Now()
	s.publish(numbered(2))
	child.expectOutput("1\n2\n")
	t.Logf("the child was served again after %v", time.Since(start))
	eventually(t, "the relay is missed", func() bool { return !find(s.status(), relay.id).Online })
	s.publish(numbered(3))
	relay.expectOutput("1\n")

	router.run("nft flush ruleset")
	start = time.Now()
	relay.expectOutput("1\n2\n3\n")
	t.Logf("the relay caught up %v after the partition healed", time.Since(start))
	child.expectOutput("1\n2\n3\n")
}

func TestNetnsPeerThatCannotBeDialled(t *testing.T) {
	router, s := newInternet(t)
	hidden := s.join(router.behindNAT("home", "11.0.1", "192.168.1").launch, "-e", "/a/b", "--format", "text")
	router.filter("forward", "ip saddr 11.0.1.2 ip daddr 11.0.2.2 drop") // so no hole can be punched
	child := s.join(router.attach("child", "11.0.2").launch, "-e", "/a/b/c", "--format", "text")
	s.awaitParent(child, hidden.id)
	start := time.Now()
	s.publish(numbered(1))
	hidden.expectOutput("1\n")
	child.expectOutput("1\n")
	t.Logf("the child was served after %v", time.Since(start))
	s.awaitParent(child, "server")
}

func TestNetnsRelayBehindNAT(t *testing.T) {
	router, s := newInternet(t)
	s.addrs = s.addrs[1:] // QUIC, whose port the server then sees
	relay := s.join(router.behindNAT("home", "11.0.1", "192.168.1").launch, "-e", "/a/b")
	want := ""
	children := []*daemon{
		s.join(router.attach("public", "11.0.2").launch, "-e", "/a/b/c", "--format", "text"),
		s.join(router.behindNAT("office", "11.0.3", "192.168.2").launch, "-e", "/a/b/e", "--format", "text"),
	}
	for range 3 {
		text := noise(500_000) // far more than a circuit carries
		s.publish("<a><b><c>" + text + "</c><e>" + text + "</e></b></a>")
		want += text + "\n"
		for _, child := range children {
			child.expectOutput(want)
		}
	}
	if st := s.status(); len(st.Reports) > 0 || find(st, children[0].id).Parent != relay.id || find(st, children[1].id).Parent != relay.id {
		t.Errorf("the relay was not reached: %+v", st.Reports)
	}
}

func TestNetns200PeersFromOneAddress(t *testing.T) {
	const count = 200
	router, s := newInternet(t)
	office := router.behindNAT("office", "11.0.1", "192.168.1")
	var peers []*process
	for i := range count {
		peers = append(peers, office.launch.start(t, "peer", "--server", s.addrs[i%2], "-e", "/a/b"+strings.Repeat("/c", i%2), "--format", "text", "--from", "1"))
	}
	for _, want := range []string{"1\n", "1\n2\n"} {
		var st server.Status
		eventually(t, "all are online", func() bool { st = s.status(); return len(st.Subscriptions) >= count && len(st.Peers) == count })
		if i := slices.IndexFunc(st.Peers, func(p server.PeerStatus) bool { return p.IP != "11.0.1.2" }); i >= 0 {
			t.Fatalf("a peer comes from %s", st.Peers[i].IP)
		}
		s.publish(numbered(len(want) / 2))
		for _, p := range peers {
			p.expectOutput(want)
		}
		st = s.status()
		top := slices.DeleteFunc(st.Subscriptions, func(sub server.SubscriptionStatus) bool { return sub.Parent != "server" || !sub.Online })
		t.Logf("%d peers are online, and the server feeds %d; %d reports", len(st.Peers), len(top), len(st.Reports))
		s.kill() // and all come back at once
		s.up()
	}
}

func TestNetnsFullDisk(t *testing.T) {
	m, data := newMachine(t), t.TempDir()
	m.run("mount -t tmpfs -o size=2m tmpfs %s", data)
	s := &site{TB: t, launch: m.launch, data: data}
	s.up()
	fillServer(s, func(*site) { m.run("mount -o remount,size=64m %s", data) })
}
