package main

import (
	"fmt"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/peer"
)

const (
	subscriptionsAPeer = 100_000
	publishers         = 8
	liveMessages       = 32 // at most, in each of three stages
)

// live measures the whole way from publishing to delivery, in one process.
func (b *bench) live() error {
	loads, err := b.workloads(b.most)
	if err != nil {
		return err
	}
	table("From publishing to delivery, synced, signed and verified", "stream", "subscriptions", "results a message", "messages/s", "p50", "p99", "subscribing")
	for _, w := range loads {
		for n := baseQueries; n <= len(w.queries); n *= 10 {
			if err := b.liveRun(w, n); err != nil {
				return fmt.Errorf("%s, %d subscriptions: %w", w.name, n, err)
			}
			runtime.GC()
		}
	}
	return nil
}

func (b *bench) liveRun(w *workload, subscriptions int) error {
	// The first messages let the tree and the guards settle, the next give the
	// waits, and the last the rate. None comes twice.
	stage := min(len(w.messages)/3, liveMessages)
	messages := w.messages[:3*stage]
	want, err := expect(w.queries[:baseQueries], messages)
	if err != nil {
		return err
	}
	n, err := b.network()
	if err != nil {
		return err
	}
	defer n.close()
	got, start := newArrivals(), time.Now()
	// The queries that match have a peer of their own, so that it does the same
	// work however many others there are.
	shares := append([][]string{w.queries[:baseQueries]}, slices.Collect(slices.Chunk(w.queries[baseQueries:subscriptions], subscriptionsAPeer))...)
	for _, share := range shares {
		if err := n.join(peer.Config{Servers: n.Addrs()[:1], Handle: got.handle}, share...); err != nil {
			return err
		}
	}
	subscribing := time.Since(start)
	var waits []time.Duration
	for range 2 {
		if waits, err = got.oneByOne(n.ctx, n.publish, messages[:stage], want); err != nil {
			return err
		}
		messages, want = messages[stage:], want[stage:]
	}

	var total expected
	var publishing errgroup.Group
	publishing.SetLimit(publishers)
	start = time.Now()
	for i, m := range messages {
		total.results, total.items = total.results+want[i].results, total.items+want[i].items
		publishing.Go(func() error { return n.publish(m) })
	}
	if err := publishing.Wait(); err != nil {
		return err
	}
	if _, err := got.await(n.ctx, start, total); err != nil {
		return err
	}
	row(w.name, fmt.Sprint(subscriptions), fmt.Sprint(total.results/len(messages)), fmt.Sprintf("%.1f", float64(len(messages))/time.Since(start).Seconds()),
		percentile(waits, 50), percentile(waits, 99), duration(subscribing))
	return nil
}
