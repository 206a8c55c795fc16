package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/test/release1"
	"github.com/twigcast/twigcast/peer"
)

// quietWindow is a whole number of the intervals between an idle peer's pings.
const quietWindow = 5 * wire.QuietPings * time.Second

// idle measures what peers cost a server while nothing is published.
func (b *bench) idle() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	w, err := newsWorkload(baseQueries)
	if err != nil {
		return err
	}
	table(fmt.Sprintf("A server's CPU time for %d idle peers", len(w.queries)), "server", "for each peer", "release 1 takes")
	var before time.Duration
	for _, server := range [][2]string{{"release 1", old}, {"today", b.twigcast()}} {
		cpu, err := b.idleCost(server[1], w.queries)
		if err != nil {
			return fmt.Errorf("%s: %w", server[0], err)
		}
		if before == 0 {
			before = cpu
		}
		row(server[0], fmt.Sprintf("%.1f µs/s", 1e6*cpu.Seconds()/quietWindow.Seconds()/float64(len(w.queries))), fmt.Sprintf("%.1fx", float64(before)/float64(cpu)))
	}
	return nil
}

func (b *bench) idleCost(program string, queries []string) (time.Duration, error) {
	d, err := b.deploy(program)
	if err != nil {
		return 0, err
	}
	peers := network{ctx: d.ctx}
	defer func() {
		d.close()
		closeAll(peers.peers)
	}()
	ignore := func(context.Context, peer.Result) error { return nil }
	for _, q := range queries {
		config := peer.Config{Servers: []string{d.address}, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxChildren: 8, Handle: ignore}
		if err := peers.join(config, q); err != nil {
			return 0, err
		}
	}
	time.Sleep(5 * time.Second) // for the last subscriptions to be placed and saved
	start, err := d.server.cpu()
	if err != nil {
		return 0, err
	}
	time.Sleep(quietWindow)
	end, err := d.server.cpu()
	if err != nil {
		return 0, err
	}
	st, err := d.server.status(d.ctx)
	if err == nil && len(st.Peers) != len(queries) {
		err = fmt.Errorf("only %d peers stayed", len(st.Peers))
	}
	return end - start, err
}

func closeAll(peers []*peer.Peer) {
	var closing sync.WaitGroup
	for _, p := range peers {
		closing.Go(func() { p.Close() })
	}
	closing.Wait()
}
