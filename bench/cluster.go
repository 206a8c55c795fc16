package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/api"
	"github.com/twigcast/twigcast/internal/wake"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

const (
	clusterPeers    = 1000
	clusterMessages = 80 // after as many to warm up on
	popularQueries  = 20
	idleWindow      = 8 * time.Second
)

// cluster measures each server's work as servers are added. Servers and NATS are
// processes of their own, so the kernel counts their CPU time whatever else runs.
func (b *bench) cluster() error {
	if err := prepare("go", "build", "-o", b.file("nats-server"), "github.com/nats-io/nats-server/v2"); err != nil {
		return err
	}
	w, err := newsWorkload(baseQueries)
	if err != nil {
		return err
	}
	for _, distinct := range []int{clusterPeers, popularQueries} {
		queries := make([]string, clusterPeers)
		for i := range queries {
			queries[i] = w.queries[i%distinct]
		}
		messages := w.earlier[:2*clusterMessages]
		want, err := expect(queries, messages)
		if err != nil {
			return err
		}
		results := 0
		for _, e := range want[clusterMessages:] {
			results += e.results
		}
		table(fmt.Sprintf("A server's work: %d peers, %d distinct queries, %d results a message", clusterPeers, distinct, results/clusterMessages),
			"servers", "peers, fewest to most", "CPU a message", "sent a message", "CPU when idle", "sent when idle", "memory", "NATS CPU a message")
		for _, servers := range []int{0, 1, 2, 4, 8} {
			if err := b.clusterRun(servers, queries, messages, want); err != nil {
				return fmt.Errorf("%d servers: %w", servers, err)
			}
		}
	}
	return nil
}

// A node is a process that ends with the run.
type node struct {
	*exec.Cmd
	client *api.Client // of a server
}

func (n node) stop() {
	_ = n.Process.Kill() // it may have ended already
	_ = n.Wait()
}

// cpu adds up the threads' running time, which the kernel keeps in nanoseconds.
func (n node) cpu() (total time.Duration, err error) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.Process.Pid))
	for _, name := range threads {
		var running time.Duration
		if stat, err := os.ReadFile(name); err == nil {
			_, _ = fmt.Sscan(string(stat), &running) // a total of 0 is caught below
		}
		total += running
	}
	if total == 0 {
		err = errors.Join(err, errors.New("the kernel gives no CPU times in /proc"))
	}
	return total, err
}

func (n node) resident() (bytes int64, err error) {
	var size, pages int64
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", n.Process.Pid))
	if err == nil {
		_, err = fmt.Sscan(string(stat), &size, &pages)
	}
	return pages * int64(os.Getpagesize()), err
}

func (n node) status(ctx context.Context) (st server.Status, err error) {
	err = n.client.Call(ctx, http.MethodGet, "/v1/status", nil, &st)
	return st, err
}

func (b *bench) startNATS(dir string) (n node, url string, err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return n, "", err
	}
	free.Close()
	n.Cmd = exec.Command(b.file("nats-server"), "-js", "-sd", dir, "-a", "127.0.0.1", "-p", fmt.Sprint(free.Addr().(*net.TCPAddr).Port))
	return n, "nats://" + free.Addr().String(), n.Start()
}

func (b *bench) startServer(ctx context.Context, data string, flags []string) (n node, err error) {
	n.Cmd = exec.Command(b.twigcast(), append([]string{"server", "--data", data, "--listen", "/ip4/127.0.0.1/tcp/0", "--log-level", "error"}, flags...)...)
	if err := n.Start(); err != nil {
		return n, err
	}
	for start := time.Now(); time.Since(start) < time.Minute && wake.Sleep(ctx, 20*time.Millisecond); {
		if n.client, err = api.Local(data); err == nil {
			return n, nil
		}
	}
	n.stop()
	return n, errors.Join(err, ctx.Err())
}

// usage is what the servers together, and NATS, have used.
type usage struct{ cpu, sent, nats, seconds float64 }

// used runs work, and returns what that took. Asking for the bytes costs CPU
// time, so it is done outside the part that is timed.
func used(ctx context.Context, servers, nats []node, work func() error) (u usage, err error) {
	count := func(sign float64) {
		for _, s := range servers {
			st, failed := s.status(ctx)
			u.sent, err = u.sent+sign*float64(st.BytesSent), errors.Join(err, failed)
		}
	}
	clock := func(sum *float64, nodes []node, sign float64) {
		for _, n := range nodes {
			cpu, failed := n.cpu()
			*sum, err = *sum+sign*cpu.Seconds(), errors.Join(err, failed)
		}
	}
	count(-1)
	clock(&u.cpu, servers, -1)
	clock(&u.nats, nats, -1)
	start := time.Now()
	failed := work()
	u.seconds = time.Since(start).Seconds()
	clock(&u.cpu, servers, 1)
	clock(&u.nats, nats, 1)
	count(1)
	return u, errors.Join(err, failed)
}

// clusterRun takes no servers to mean one with the embedded store.
func (b *bench) clusterRun(count int, queries []string, messages [][]byte, want []expected) error {
	dir, err := os.MkdirTemp(b.scratch, "cluster-")
	if err != nil {
		return err
	}
	n := new(network)
	n.ctx, n.stop = context.WithTimeout(context.Background(), deadline)
	defer n.stop()
	var servers, nats []node
	defer func() {
		for _, p := range n.peers {
			p.Close()
		}
		for _, process := range slices.Concat(servers, nats) {
			process.stop()
		}
	}()
	name, flags, addrs := "1, embedded", []string(nil), []string(nil)
	if count > 0 {
		process, url, err := b.startNATS(dir)
		if err != nil {
			return err
		}
		name, flags, nats = fmt.Sprint(count), []string{"--jetstream", url}, []node{process}
	}
	for i := range max(count, 1) {
		s, err := b.startServer(n.ctx, filepath.Join(dir, fmt.Sprint(i)), flags)
		if err != nil {
			return err
		}
		servers = append(servers, s)
		st, err := s.status(n.ctx)
		if err != nil {
			return err
		}
		addrs = append(addrs, st.Addrs[0])
	}
	got := newArrivals()
	for _, q := range queries {
		if err := n.join(peer.Config{Servers: addrs, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxChildren: 8, Handle: got.handle}, q); err != nil {
			return err
		}
	}
	turn := 0
	stream := func(from, to int) error {
		_, err := got.oneByOne(n.ctx, func(message []byte) error {
			turn++
			_, err := servers[turn%len(servers)].client.Publish(n.ctx, channel, "", bytes.NewReader(message))
			return err
		}, messages[from:to], want[from:to])
		time.Sleep(2 * time.Second) // for the acknowledgements, and the saving of positions
		return err
	}
	if err := stream(0, clusterMessages); err != nil {
		return err
	}
	idle, idleErr := used(n.ctx, servers, nats, func() error { time.Sleep(idleWindow); return nil })
	busy, err := used(n.ctx, servers, nats, func() error { return stream(clusterMessages, len(messages)) })
	if err = errors.Join(idleErr, err); err != nil {
		return err
	}
	return clusterRow(n.ctx, name, servers, idle, busy)
}

// clusterRow gives the mean of the servers. What a message costs is net of what
// the same time costs when idle, so a busy machine does not add pings to it.
func clusterRow(ctx context.Context, name string, servers []node, idle, busy usage) error {
	var peers []int
	var memory int64
	for _, s := range servers {
		resident, unread := s.resident()
		st, err := s.status(ctx)
		if err = errors.Join(unread, err); err != nil {
			return err
		}
		peers, memory = append(peers, len(st.Peers)), memory+resident
	}
	each := float64(len(servers))
	aMessage := func(busyUse, idleUse float64) float64 {
		return (busyUse - idleUse*busy.seconds/idle.seconds) / clusterMessages
	}
	row(name, fmt.Sprint(slices.Min(peers), " to ", slices.Max(peers)),
		fmt.Sprintf("%.2f ms", aMessage(busy.cpu, idle.cpu)/each*1e3), fmt.Sprintf("%.1f kB", aMessage(busy.sent, idle.sent)/each/1e3),
		fmt.Sprintf("%.1f ms/s", idle.cpu/idle.seconds/each*1e3), fmt.Sprintf("%.1f kB/s", idle.sent/idle.seconds/each/1e3),
		fmt.Sprintf("%.0f MB", float64(memory)/each/1e6), fmt.Sprintf("%.2f ms", aMessage(busy.nats, idle.nats)*1e3))
	return nil
}
