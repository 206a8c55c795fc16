package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/twigcast/twigcast/sim"
)

// A delayedNetwork joins network namespaces, each of which has one TUN device. The kernel's htb
// limits what leaves through a device. This process reads each packet, holds it for the delay
// and writes it to the receiver's device, since not every kernel has netem. Host 0 is the
// process's own namespace. All of it lasts until the process ends.
type delayedNetwork struct {
	delay   time.Duration
	devices []*os.File
	threads []chan func() // each runs its functions within a host's namespace
}

const deviceName = "link0"

func hostIP(host int) string { return fmt.Sprint("10.77.0.", host+1) }

// withHeaders returns the rate of packets that carries a rate of the simulator's, which counts
// only payload. Of a full packet's 1,500 bytes, IP and TCP take 52.
func withHeaders(rate int64) int64 { return rate * 1500 / (1500 - 52) }

func newDelayedNetwork(links sim.Network, peers int) (*delayedNetwork, error) {
	n := &delayedNetwork{delay: links.Near}
	for host := range peers + 1 {
		work := make(chan func())
		n.threads = append(n.threads, work)
		go func() {
			runtime.LockOSThread()
			for f := range work {
				f()
			}
		}()
		rate := links.Uplink
		if host == 0 {
			rate = links.ServerUplink
		}
		if err := n.within(host, func() error { return n.addHost(host, peers+1, withHeaders(rate)) }); err != nil {
			return nil, err
		}
	}
	for _, device := range n.devices {
		go n.forward(device)
	}
	return n, nil
}

// within runs f in a host's namespace, which any process that f starts inherits.
func (n *delayedNetwork) within(host int, f func() error) error {
	done := make(chan error)
	n.threads[host] <- func() { done <- f() }
	return <-done
}

func (n *delayedNetwork) addHost(host, hosts int, rate int64) error {
	device, err := openTUN(deviceName, host > 0)
	if err != nil {
		return err
	}
	n.devices = append(n.devices, device)
	setUp := fmt.Sprintf("link set lo up\naddress add %s/24 dev %s\nlink set %[2]s up\n", hostIP(host), deviceName)
	// Each receiver has a queue of its own, as under fq_codel, which most Linux hosts use.
	limits := fmt.Sprintf("qdisc add dev %s root handle 1: htb\nclass add dev %[1]s parent 1: classid 1:ffff htb rate %dbps quantum 1500\n", deviceName, rate)
	for to := range hosts {
		limits += fmt.Sprintf("class add dev %s parent 1:ffff classid 1:%x htb rate 8bit burst 1 ceil %dbps quantum 1500\n", deviceName, to+1, rate)
		limits += fmt.Sprintf("filter add dev %s parent 1: protocol ip prio 1 u32 match ip dst %s flowid 1:%x\n", deviceName, hostIP(to), to+1)
	}
	for _, step := range [][2]string{{"ip", setUp}, {"tc", limits}} {
		cmd := exec.Command(step[0], "-batch", "-")
		cmd.Stdin = strings.NewReader(step[1])
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", step[0], err, out)
		}
	}
	return nil
}

func (n *delayedNetwork) forward(from *os.File) {
	type packet struct {
		data []byte
		due  time.Time
	}
	underWay := make(chan packet, 4096)
	defer close(underWay)
	go func() {
		const lastOfDestination = 19 // in an IPv4 header
		for p := range underWay {
			if len(p.data) <= lastOfDestination || p.data[0]>>4 != 4 {
				continue
			}
			time.Sleep(time.Until(p.due))
			if to := int(p.data[lastOfDestination]) - 1; 0 <= to && to < len(n.devices) {
				_, _ = n.devices[to].Write(p.data) // a lost packet is TCP's to mend
			}
		}
	}()
	for {
		data := make([]byte, 1500)
		size, err := from.Read(data)
		if err != nil {
			return
		}
		underWay <- packet{data[:size], time.Now().Add(n.delay)}
	}
}

func (*delayedNetwork) listenAddress(host int) string { return "/ip4/" + hostIP(host) + "/tcp/0" }

// addressAmong returns the server's address on this network.
func (*delayedNetwork) addressAmong(addrs []string) (string, error) {
	for _, addr := range addrs {
		if strings.HasPrefix(addr, "/ip4/"+hostIP(0)+"/") {
			return addr, nil
		}
	}
	return "", errors.New("the server does not listen on the delayed network")
}
