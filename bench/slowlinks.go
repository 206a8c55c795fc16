package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/sim"
	"github.com/twigcast/twigcast/sxp"
)

const (
	// slowLinksVariable has the path of twigcast, in the process that runs within the namespaces.
	slowLinksVariable = "TWIGCAST_BENCH_SLOW_LINKS"

	slowPeers         = 40
	slowDocumentBytes = 1_000_000
	// The first documents are not timed: from them the server learns paths, sizes and rates.
	slowPast, slowTimed = 2, 4
	slowLinksDeadline   = 6 * time.Minute
	// slowPing suits such links. With one a second, pings would take an eighth of the server's.
	slowPing = "5s"
)

// slowNetwork is slow enough that processing, which the simulator leaves out, counts for little.
func slowNetwork() sim.Network {
	const megabit = 1_000_000 / 8
	return sim.Network{
		ServerUplink: megabit / 2, Uplink: 2 * megabit, Downlink: 1e12, Spread: 1,
		Regions: 1, Near: 20 * time.Millisecond, MaxChildren: 4, Interval: 10 * time.Second,
	}
}

// slowLinks sets the simulator's waits beside those of real processes, each in a network
// namespace of its own. It runs this program again, in the server's.
func (b *bench) slowLinks() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command("unshare", "--net", "--map-root-user", self)
	cmd.Env, cmd.Dir, cmd.Stdout, cmd.Stderr = append(os.Environ(), slowLinksVariable+"="+b.twigcast()), b.scratch, os.Stdout, os.Stderr
	return cmd.Run()
}

// A slowRun is what the strategies share.
type slowRun struct {
	program   string
	links     *delayedNetwork
	documents [][]byte
	queries   []string
	want      [][][]byte // by query and document
}

func compareOnSlowLinks(program string) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), slowLinksDeadline)
	defer cancel()
	r := &slowRun{program: program}
	config, err := r.makeWork()
	if err != nil {
		return err
	}
	report, err := sim.Run(ctx, config)
	if err != nil {
		return err
	}
	if r.links, err = newDelayedNetwork(config.Network, slowPeers); err != nil {
		return err
	}
	table(fmt.Sprintf("Mean waits of %d peers on slow links", slowPeers), "strategy", "simulated", "real", "real / simulated", "CPU for a document", "under the server: simulated", "real", "reports")
	for _, s := range config.Strategies {
		if err := r.compare(ctx, s, report.Strategies[s]); err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
	}
	return nil
}

func (r *slowRun) makeWork() (sim.Config, error) {
	config := sim.Config{Network: slowNetwork(), Strategies: []sim.Strategy{sim.Direct, sim.Balanced, sim.Cooperative}}
	for seed := range uint64(slowPast + slowTimed) {
		var xml bytes.Buffer
		if err := generate.Auction().Write(&xml, generate.Shape{Seed: seed, Size: slowDocumentBytes}); err != nil {
			return config, err
		}
		r.documents = append(r.documents, xml.Bytes())
	}
	docs, err := parseAll(r.documents)
	if err != nil {
		return config, err
	}
	mix := generate.PaperMix()
	mix.Count, mix.Zipf = slowPeers, 0.8
	config.Documents, r.queries = docs[slowPast:], generate.Queries(docs, mix)
	for _, text := range r.queries {
		q, err := sxp.Parse(text, nil)
		if err != nil {
			return config, err
		}
		config.Queries = append(config.Queries, q)
	}
	r.want, err = resultsOf(r.queries, r.documents)
	return config, err
}

func (r *slowRun) compare(ctx context.Context, strategy sim.Strategy, model *sim.Outcome) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	network, flags := slowNetwork(), []string{"--open", "--ping", slowPing, "--listen", r.links.listenAddress(0)}
	switch strategy {
	case sim.Balanced:
		flags = append(flags, "--uplink", fmt.Sprint(withHeaders(network.ServerUplink)*8/1000, "kbit"))
	case sim.Direct:
		network.MaxChildren = 0
	}
	server, err := startServer(ctx, r.program, string(strategy), flags)
	if err != nil {
		return err
	}
	d := &deployment{ctx: ctx, stop: cancel, server: server, data: string(strategy)}
	defer d.close()
	if _, err := server.client.Publish(ctx, channel, "", bytes.NewReader(r.documents[0])); err != nil {
		return err
	}
	outputs, err := r.join(d, network.MaxChildren)
	if err != nil {
		return err
	}
	serverBefore, peersBefore := d.cpu()
	mean, err := r.publish(d, outputs)
	if err != nil {
		return err
	}
	serverAfter, peersAfter := d.cpu()
	cpu := (serverAfter + peersAfter - serverBefore - peersBefore) / time.Duration(len(r.documents)-1)
	st, err := server.status(ctx)
	direct := 0
	for _, sub := range st.Subscriptions {
		if sub.Parent == "server" {
			direct++
		}
	}
	row(string(strategy), fmt.Sprintf("%.0f ms", 1e3*model.MeanWaitSeconds), fmt.Sprintf("%.0f ms", 1e3*mean.Seconds()),
		fmt.Sprintf("%.2f", mean.Seconds()/model.MeanWaitSeconds), duration(cpu), fmt.Sprint(model.TopLevel), fmt.Sprint(direct), fmt.Sprint(len(st.Reports)))
	return err
}

// join starts the peers one after another, as they join in the simulator.
func (r *slowRun) join(d *deployment, children int) (outputs []*timedOutput, err error) {
	st, err := d.server.status(d.ctx)
	if err != nil {
		return nil, err
	}
	address, err := r.links.addressAmong(st.Addrs)
	if err != nil {
		return nil, err
	}
	for i, q := range r.queries {
		out := &timedOutput{changed: wake.New()}
		cmd := exec.Command(r.program, "peer", "--server", address, "--channel", channel, "--listen", r.links.listenAddress(i+1),
			"--log-level", "error", "--from", "new", "--max-children", fmt.Sprint(children), "-e", q)
		cmd.Stdout = out
		if err := r.links.within(i+1, cmd.Start); err != nil {
			return nil, err
		}
		d.others, outputs = append(d.others, node{Cmd: cmd}), append(outputs, out)
		for err == nil && len(st.Subscriptions) <= i {
			time.Sleep(10 * time.Millisecond)
			st, err = d.server.status(d.ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	d.settle()
	return outputs, nil
}

// publish checks every result, and returns the mean wait on the documents that are timed.
func (r *slowRun) publish(d *deployment, outputs []*timedOutput) (time.Duration, error) {
	var waited, results time.Duration
	for n := 1; n < len(r.documents); n++ {
		if _, err := d.server.client.Publish(d.ctx, channel, "", bytes.NewReader(r.documents[n])); err != nil {
			return 0, err
		}
		published := time.Now()
		for i, out := range outputs {
			if len(r.want[i][n]) == 0 {
				continue
			}
			at, err := out.take(d.ctx, r.want[i][n])
			if err != nil {
				return 0, fmt.Errorf("%s, on document %d: %w", r.queries[i], n+1, err)
			}
			if n >= slowPast {
				waited, results = waited+at.Sub(published), results+1
			}
		}
		if n+1 < len(r.documents) {
			wake.Sleep(d.ctx, slowNetwork().Interval-time.Since(published))
		}
	}
	return waited / results, nil
}

// A timedOutput is what a peer has printed, and when it last did.
type timedOutput struct {
	mu      sync.Mutex
	printed []byte
	last    time.Time
	changed wake.Signal
}

func (o *timedOutput) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.printed, o.last = append(o.printed, p...), time.Now()
	o.changed.Raise()
	return len(p), nil
}

// take waits for exactly one result, and returns when it was complete.
func (o *timedOutput) take(ctx context.Context, want []byte) (time.Time, error) {
	for {
		o.mu.Lock()
		printed, last := o.printed, o.last
		if len(printed) >= len(want) {
			o.printed = printed[:0]
		}
		o.mu.Unlock()
		switch {
		case bytes.Equal(printed, want):
			return last, nil
		case len(printed) >= len(want):
			return last, errors.New("a wrong result")
		case !o.changed.Wait(ctx):
			return last, ctx.Err()
		}
	}
}
