package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sxp"
)

const (
	channel = "bench"
	// deadline ends a run that has stalled.
	deadline = 20 * time.Minute
)

// network is a real server, syncing to the scratch folder, and its peers.
type network struct {
	*server.Server
	ctx   context.Context
	stop  context.CancelFunc
	peers []*peer.Peer
}

func (b *bench) network() (*network, error) {
	data, err := os.MkdirTemp(b.scratch, "server-")
	if err != nil {
		return nil, err
	}
	n := new(network)
	if n.Server, err = server.Start(server.Config{Data: data, Listen: []string{"/ip4/127.0.0.1/tcp/0"}}); err != nil {
		return nil, err
	}
	n.ctx, n.stop = context.WithTimeout(context.Background(), deadline)
	return n, nil
}

func (n *network) join(config peer.Config, xpaths ...string) error {
	queries := make([]*sxp.Query, len(xpaths))
	for i, text := range xpaths {
		var err error
		if queries[i], err = sxp.Parse(text, nil); err != nil {
			return err
		}
	}
	config.Notify = func(peer.Notice) {} // or each query would log that the channel is still empty
	p, err := peer.Start(config)
	if err != nil {
		return err
	}
	n.peers = append(n.peers, p)
	_, err = p.Subscribe(n.ctx, channel, peer.New, queries...)
	return err
}

func (n *network) publish(message []byte) error {
	_, err := n.Publish(n.ctx, channel, "", bytes.NewReader(message))
	return err
}

func (n *network) close() {
	n.stop()
	n.Close()
	for _, p := range n.peers {
		p.Close()
	}
}

// arrivals records when results come.
type arrivals struct {
	mu      sync.Mutex
	times   []time.Time
	items   int
	changed chan struct{}
}

func newArrivals() *arrivals { return &arrivals{changed: make(chan struct{}, 1)} }

func (a *arrivals) add(items int) {
	a.mu.Lock()
	a.times, a.items = append(a.times, time.Now()), a.items+items
	a.mu.Unlock()
	select {
	case a.changed <- struct{}{}:
	default:
	}
}

func (a *arrivals) handle(_ context.Context, r peer.Result) error {
	a.add(r.Value.Count())
	return nil
}

// expected is what one message should bring all subscribers together.
type expected struct{ results, items int }

func expect(queries []string, messages [][]byte) ([]expected, error) {
	index, err := indexOf(queries)
	if err != nil {
		return nil, err
	}
	docs, err := parseAll(messages)
	all := make([]expected, len(docs))
	for i, doc := range docs {
		for _, m := range index.Evaluate(doc) {
			all[i].results, all[i].items = all[i].results+1, all[i].items+m.Count()
		}
	}
	return all, err
}

// await returns how long after start each of the expected results came.
func (a *arrivals) await(ctx context.Context, start time.Time, want expected) ([]time.Duration, error) {
	for {
		a.mu.Lock()
		times, items := a.times, a.items
		if len(times) >= want.results {
			a.times, a.items = nil, 0
		}
		a.mu.Unlock()
		if len(times) >= want.results {
			if (expected{len(times), items}) != want {
				return nil, errors.New("the subscribers got other results than the queries give")
			}
			waits := make([]time.Duration, len(times))
			for i, at := range times {
				waits[i] = at.Sub(start)
			}
			return waits, nil
		}
		select {
		case <-a.changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// oneByOne publishes each message once the last has reached everybody.
func (a *arrivals) oneByOne(ctx context.Context, publish func([]byte) error, messages [][]byte, want []expected) (waits []time.Duration, err error) {
	for i, m := range messages {
		start := time.Now()
		if err := publish(m); err != nil {
			return nil, err
		}
		more, err := a.await(ctx, start, want[i])
		if err != nil {
			return nil, err
		}
		waits = append(waits, more...)
	}
	slices.Sort(waits)
	return waits, nil
}

func percentile(sorted []time.Duration, p int) string { return duration(sorted[len(sorted)*p/100]) }
