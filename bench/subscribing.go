package main

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/test/release1"
	"github.com/twigcast/twigcast/sxp"
)

// settling is how long messages flow before a server's memory is read.
const settling = 10 * time.Second

// subscribing starts peers with very many queries, beside those of release 1. The server
// and each peer are processes. The largest number is tried on one stream only, since
// release 1 takes minutes for it.
func (b *bench) subscribing() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	some := min(b.most, subscriptionsAPeer)
	loads, err := b.workloads(b.most)
	if err != nil {
		return err
	}
	type trial struct {
		load    *workload
		durable bool // the peers have data folders
	}
	trials := []trial{{loads[0].first(some), false}, {loads[1].first(some), false}, {loads[0].first(some), true}}
	if b.most > some {
		trials = append(trials, trial{loads[0], false})
	}
	table("Subscribing, and a server's memory", "stream", "subscriptions", "peers' state", "program",
		"until all are accepted", "and a message is delivered", "CPU until then", "resident memory for each")
	for _, t := range trials {
		var costs [2]crowdCost
		for i, program := range []string{old, b.twigcast()} {
			if costs[i], err = b.subscribeCrowd(program, t.load, t.durable); err != nil {
				return fmt.Errorf("%s on %s: %w", program, t.load.name, err)
			}
		}
		before, now := costs[0], costs[1]
		state := map[bool]string{false: "none", true: "on disk"}[t.durable]
		against := func(before, now time.Duration) string {
			return fmt.Sprintf("%s, %.1fx", duration(now), before.Seconds()/now.Seconds())
		}
		row(t.load.name, fmt.Sprint(len(t.load.queries)), state, "release 1",
			duration(before.accepted), duration(before.delivered), duration(before.cpu), fmt.Sprint(before.memory, " B"))
		row("", "", "", "Twigcast", against(before.accepted, now.accepted), against(before.delivered, now.delivered), against(before.cpu, now.cpu),
			fmt.Sprintf("%d B, %.1fx", now.memory, float64(before.memory)/float64(now.memory)))
	}
	return nil
}

type crowdCost struct {
	accepted, delivered, cpu time.Duration
	memory                   int64 // of the server, for each subscription
}

// subscribeCrowd has a lone subscriber to whole messages, whose results show that the
// server has evaluated them.
func (b *bench) subscribeCrowd(program string, w *workload, durable bool) (cost crowdCost, err error) {
	d, err := b.deploy(program, "--cache", "1MB") // which keeps the messages out of its memory
	if err != nil {
		return cost, err
	}
	defer d.close()
	if _, err := d.join(nil, []string{"/*"}, "--format", "count", "--max-children", "0"); err != nil {
		return cost, err
	}
	peers, err := d.crowdCommands(w.queries, durable)
	if err != nil {
		return cost, err
	}
	subscriptions, err := countSubscriptions(w.queries)
	if err != nil {
		return cost, err
	}
	alone, err := d.residentWhilePublishing(w.messages, settling/5)
	if err != nil {
		return cost, err
	}
	serverBefore, othersBefore := d.cpu()
	start := time.Now()
	for _, n := range peers {
		if err := n.Start(); err != nil {
			return cost, err
		}
		d.others = append(d.others, n)
	}
	if err := d.awaitOnline(1 + subscriptions); err != nil {
		return cost, err
	}
	cost.accepted = time.Since(start)
	if err := d.publishAndAwait(w.messages[0]); err != nil {
		return cost, err
	}
	cost.delivered = time.Since(start)
	server, others := d.cpu()
	cost.cpu = server + others - serverBefore - othersBefore
	crowded, err := d.residentWhilePublishing(w.messages, settling)
	cost.memory = (crowded - alone) / int64(subscriptions)
	return cost, err
}

// countSubscriptions counts equal queries of one peer once.
func countSubscriptions(queries []string) (count int, err error) {
	for share := range slices.Chunk(queries, subscriptionsAPeer) {
		keys := map[string]bool{}
		for _, text := range share {
			q, err := sxp.Parse(text, nil)
			if err != nil {
				return 0, err
			}
			keys[q.Key()] = true
		}
		count += len(keys)
	}
	return count, nil
}

// crowdCommands shares out the queries between peers that are not started yet.
func (d *deployment) crowdCommands(queries []string, durable bool) (peers []node, err error) {
	for share := range slices.Chunk(queries, subscriptionsAPeer) {
		name := filepath.Join(d.data, fmt.Sprint("peer-", len(peers)))
		if err := os.WriteFile(name+".xpath", []byte(strings.Join(share, "\n")), 0o600); err != nil {
			return nil, err
		}
		args := []string{"peer", "--server", d.address, "--channel", channel, "--listen", "/ip4/127.0.0.1/tcp/0", "--log-level", "error", "--from", "new", "-f", name + ".xpath"}
		if durable {
			args = append(args, "--data", name)
		}
		peers = append(peers, node{Cmd: exec.Command(d.program, args...)})
	}
	return peers, nil
}

func (d *deployment) awaitOnline(subscriptions int) error {
	want := fmt.Sprintf("state=\"online\"} %v\n", subscriptions)
	for start := time.Now(); wake.Sleep(d.ctx, 10*time.Millisecond+time.Since(start)/100); {
		var page strings.Builder
		err := d.server.client.Call(d.ctx, http.MethodGet, "/metrics", nil, &page)
		if err != nil || strings.Contains(page.String(), want) {
			return err
		}
	}
	return d.ctx.Err()
}

// publishAndAwait returns once the lone subscriber has printed something more.
func (d *deployment) publishAndAwait(message []byte) error {
	printed := d.printed.Load()
	_, err := d.server.client.Publish(d.ctx, channel, "", bytes.NewReader(message))
	for err == nil && d.printed.Load() == printed && d.printed.changed.Wait(d.ctx) {
	}
	return cmp.Or(err, d.ctx.Err())
}

// residentWhilePublishing publishes ten messages a second for some time, and returns the
// most memory that the server had in the last fifth of it.
func (d *deployment) residentWhilePublishing(messages [][]byte, period time.Duration) (most int64, err error) {
	for i, start := 0, time.Now(); most == 0 || time.Since(start) < period; i++ {
		if err := d.publishAndAwait(messages[i%len(messages)]); err != nil {
			return 0, err
		}
		wake.Sleep(d.ctx, 100*time.Millisecond)
		memory, err := d.server.resident()
		if err != nil {
			return 0, err
		}
		if time.Since(start) > period*4/5 {
			most = max(most, memory)
		}
	}
	return most, nil
}
