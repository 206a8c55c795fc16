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

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

const (
	clusterPeers    = 400
	clusterMessages = 40 // after as many to warm up on
	popularQueries  = 20
	// rarePing keeps pings, which cost by the time that a run takes, out of what a
	// message costs. They are measured by themselves.
	rarePing   = "20s"
	idleWindow = 10 * time.Second
)

// cluster measures each server's work as servers are added. Servers and NATS are
// processes of their own, so the kernel counts their CPU time whatever else runs.
func (b *bench) cluster() error {
	if err := b.buildNATS(); err != nil {
		return err
	}
	w, err := newsWorkload(baseQueries)
	if err != nil {
		return err
	}
	messages := w.earlier[:2*clusterMessages]
	for _, distinct := range []int{clusterPeers, popularQueries} {
		queries := make([]string, clusterPeers)
		for i := range queries {
			queries[i] = w.queries[i%distinct]
		}
		want, err := expect(queries, messages)
		if err != nil {
			return err
		}
		results := 0
		for _, e := range want[clusterMessages:] {
			results += e.results
		}
		table(fmt.Sprintf("Each server's work for a message: %d peers, %d distinct queries, %d results", clusterPeers, distinct, results/clusterMessages),
			"servers", "peers, fewest to most", "CPU", "sent", "NATS's CPU")
		for _, servers := range []int{0, 1, 2, 4, 8} {
			err := b.withFleet(servers, []string{"--ping", rarePing}, queries, func(f *fleet) error { return f.messageRow(messages, want) })
			if err != nil {
				return fmt.Errorf("%d servers: %w", servers, err)
			}
		}
	}
	table(fmt.Sprintf("Each server's work between messages: %d peers", len(w.queries)), "servers", "peers, fewest to most", "CPU", "sent", "memory")
	for _, servers := range []int{1, 2, 4, 8} {
		if err := b.withFleet(servers, []string{"--ping", "1s"}, w.queries, (*fleet).idleRow); err != nil {
			return fmt.Errorf("%d idle servers: %w", servers, err)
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

func (b *bench) startNATS(dir string, flags ...string) (n node, url string, err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return n, "", err
	}
	free.Close()
	n.Cmd = exec.Command(b.file("nats-server"), append(flags, "-js", "-sd", dir, "-a", "127.0.0.1", "-p", fmt.Sprint(free.Addr().(*net.TCPAddr).Port))...)
	return n, "nats://" + free.Addr().String(), n.Start()
}

func startServer(ctx context.Context, program, data string, flags []string) (n node, err error) {
	n.Cmd = exec.Command(program, append([]string{"server", "--data", data, "--listen", "/ip4/127.0.0.1/tcp/0", "--log-level", "error"}, flags...)...)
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

// A fleet is servers, their NATS if they have one, and peers that know them all.
type fleet struct {
	network
	servers, nats []node
	got           *arrivals
}

// withFleet takes no servers to mean one with the embedded store.
func (b *bench) withFleet(count int, flags, queries []string, measure func(*fleet) error) error {
	dir, err := os.MkdirTemp(b.scratch, "cluster-")
	if err != nil {
		return err
	}
	f := &fleet{got: newArrivals()}
	f.ctx, f.stop = context.WithTimeout(context.Background(), deadline)
	defer f.dismiss()
	var addrs []string
	if count > 0 {
		process, url, err := b.startNATS(dir)
		if err != nil {
			return err
		}
		flags, f.nats = append(flags, "--jetstream", url), []node{process}
	}
	for i := range max(count, 1) {
		s, err := startServer(f.ctx, b.twigcast(), filepath.Join(dir, fmt.Sprint(i)), flags)
		if err != nil {
			return err
		}
		f.servers = append(f.servers, s)
		st, err := s.status(f.ctx)
		if err != nil {
			return err
		}
		addrs = append(addrs, st.Addrs[0])
	}
	for _, q := range queries {
		if err := f.join(peer.Config{Servers: addrs, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxChildren: 8, Handle: f.got.handle}, q); err != nil {
			return err
		}
	}
	return measure(f)
}

func (f *fleet) dismiss() {
	f.stop()
	for _, process := range slices.Concat(f.servers, f.nats) {
		process.stop()
	}
	closeAll(f.peers)
}

// usage is what a server has used on average, and NATS, in seconds and bytes.
type usage struct{ cpu, sent, nats float64 }

// used runs work, and returns what that took. Asking for the bytes costs CPU
// time, so it is done outside the part that is timed.
func (f *fleet) used(work func() error) (u usage, err error) {
	count := func(sign float64) {
		for _, s := range f.servers {
			st, failed := s.status(f.ctx)
			u.sent, err = u.sent+sign*float64(st.BytesSent)/float64(len(f.servers)), errors.Join(err, failed)
		}
	}
	clock := func(sum *float64, nodes []node, sign float64) {
		for _, n := range nodes {
			cpu, failed := n.cpu()
			*sum, err = *sum+sign*cpu.Seconds()/float64(len(nodes)), errors.Join(err, failed)
		}
	}
	count(-1)
	clock(&u.cpu, f.servers, -1)
	clock(&u.nats, f.nats, -1)
	failed := work()
	clock(&u.cpu, f.servers, 1)
	clock(&u.nats, f.nats, 1)
	count(1)
	return u, errors.Join(err, failed)
}

func (f *fleet) row(cells ...string) error {
	var peers []int
	for _, s := range f.servers {
		st, err := s.status(f.ctx)
		if err != nil {
			return err
		}
		peers = append(peers, len(st.Peers))
	}
	name := fmt.Sprint(len(f.servers))
	if f.nats == nil {
		name += ", embedded"
	}
	row(append([]string{name, fmt.Sprint(slices.Min(peers), " to ", slices.Max(peers))}, cells...)...)
	return nil
}

// messageRow publishes through the servers in turn, and checks every result.
func (f *fleet) messageRow(messages [][]byte, want []expected) error {
	turn := 0
	stream := func(from, to int) error {
		_, err := f.got.oneByOne(f.ctx, func(message []byte) error {
			turn++
			_, err := f.servers[turn%len(f.servers)].client.Publish(f.ctx, channel, "", bytes.NewReader(message))
			return err
		}, messages[from:to], want[from:to])
		return err
	}
	if err := stream(0, clusterMessages); err != nil {
		return err
	}
	u, err := f.used(func() error { return stream(clusterMessages, len(messages)) })
	if err != nil {
		return err
	}
	return f.row(fmt.Sprintf("%.1f ms", u.cpu/clusterMessages*1e3), fmt.Sprintf("%.1f kB", u.sent/clusterMessages/1e3), fmt.Sprintf("%.1f ms", u.nats/clusterMessages*1e3))
}

func (f *fleet) idleRow() error {
	time.Sleep(2 * time.Second) // for the last subscriptions to be placed and saved
	u, err := f.used(func() error { time.Sleep(idleWindow); return nil })
	var memory int64
	for _, s := range f.servers {
		resident, unread := s.resident()
		memory, err = memory+resident/int64(len(f.servers)), errors.Join(err, unread)
	}
	if err != nil {
		return err
	}
	return f.row(fmt.Sprintf("%.1f ms/s", u.cpu/idleWindow.Seconds()*1e3), fmt.Sprintf("%.1f kB/s", u.sent/idleWindow.Seconds()/1e3), fmt.Sprintf("%.0f MB", float64(memory)/1e6))
}
