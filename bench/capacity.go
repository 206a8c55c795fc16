package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/sxp"
)

const (
	capacityPeers = 2000
	// One peer in leaverEvery leaves and returns.
	leaverEvery = 10
	// stageMessages is the least number of messages in a stage. They come one a second at most.
	stageMessages = 5
	// capacityPing is long because all the peers answer from the same few cores as the server.
	capacityPing     = "5s"
	capacityDeadline = 3 * time.Minute
)

// A population is very many peers in this process, around a server in its own.
type population struct {
	*deployment
	folder   string
	messages [][]byte
	members  []*member

	mu        sync.Mutex
	published []time.Time // by message
	waits     []time.Duration
	checked   int
	changed   wake.Signal
}

// A member is a peer that checks its results. The population's mutex guards next and present.
type member struct {
	query   *sxp.Query
	want    [][]byte // its XML for each message
	peer    *peer.Peer
	next    int // the first message that it has not accounted for
	present bool
	since   time.Time
}

// capacity runs real peers, a tenth of whom leave and return, and checks every result.
func (b *bench) capacity() error {
	w, err := newsWorkload(baseQueries)
	if err != nil {
		return err
	}
	p := &population{folder: b.file("members"), messages: w.messages, changed: wake.New()}
	want, err := resultsOf(w.queries, w.messages)
	if err != nil {
		return err
	}
	for i := range capacityPeers {
		// The step makes the two peers of a query differ in whether they leave.
		q := (i + i/len(w.queries)) % len(w.queries)
		query, err := sxp.Parse(w.queries[q], nil)
		if err != nil {
			return err
		}
		p.members = append(p.members, &member{query: query, want: want[q]})
	}
	if p.deployment, err = b.deploy(b.twigcast(), "--ping", capacityPing); err != nil {
		return err
	}
	defer p.dismiss()
	defer debug.SetGCPercent(debug.SetGCPercent(300)) // the peers' one heap is large
	defer time.AfterFunc(capacityDeadline, p.stop).Stop()
	return p.runStages()
}

func (p *population) runStages() error {
	nothing := func() error { return nil }
	table(fmt.Sprintf("One server with %d peers", len(p.members)),
		"stage", "time", "messages", "results", "p50", "p99", "server's CPU", "sent", "relays sent", "memory", "under the server", "reports")
	for _, s := range []struct {
		name string
		work func() error
	}{
		{"joining", func() error { return p.each(1, p.start) }},
		{"messages", func() error { return p.publishDuring(nothing) }},
		{"a tenth leave", func() error { return p.publishDuring(func() error { return p.each(leaverEvery, p.leave) }) }},
		{"they return", func() error { return p.publishDuring(func() error { return p.each(leaverEvery, p.start) }) }},
		{"messages again", func() error { return p.publishDuring(nothing) }},
	} {
		if err := p.stage(s.name, s.work); err != nil {
			return fmt.Errorf("%s: %w", s.name, errors.Join(err, p.failure()))
		}
	}
	due := 0
	for _, m := range p.members {
		for _, xml := range m.want[:len(p.published)] {
			due += min(len(xml), 1)
		}
	}
	if p.checked != due {
		return fmt.Errorf("%d results came, of %d", p.checked, due)
	}
	fmt.Printf("\nAll %d results were right, in order, and came once.\n", due)
	return p.failure()
}

func (p *population) stage(name string, work func() error) error {
	before, err := p.server.status(p.ctx)
	if err != nil {
		return err
	}
	start, messages, results := time.Now(), len(p.published), p.checked
	cpuBefore, _ := p.cpu()
	if err := work(); err != nil {
		return err
	}
	cpu, _ := p.cpu()
	took := time.Since(start)
	memory, unread := p.server.resident()
	after, err := p.server.status(p.ctx)
	direct := 0
	for _, sub := range after.Subscriptions {
		if sub.Online && sub.Parent == "server" {
			direct++
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p50, p99 := "", ""
	if slices.Sort(p.waits); len(p.waits) > 0 {
		p50, p99, p.waits = percentile(p.waits, 50), percentile(p.waits, 99), nil
	}
	kilobytes := func(n int64) string { return fmt.Sprintf("%.0f kB", float64(n)/1e3) }
	row(name, duration(took), fmt.Sprint(len(p.published)-messages), fmt.Sprint(p.checked-results), p50, p99, duration(cpu-cpuBefore),
		kilobytes(after.BytesSent-before.BytesSent), kilobytes(after.BytesSaved-before.BytesSaved),
		fmt.Sprintf("%.0f MB", float64(memory)/1e6), fmt.Sprint(direct), fmt.Sprint(len(after.Reports)-len(before.Reports)))
	return errors.Join(err, unread)
}

// each applies a change to every so many members, a few at a time.
func (p *population) each(step int, change func(i int) error) error {
	var changes errgroup.Group
	changes.SetLimit(8)
	for i := 0; i < len(p.members); i += step {
		changes.Go(func() error { return change(i) })
	}
	return changes.Wait()
}

func (p *population) start(i int) (err error) {
	m := p.members[i]
	config := peer.Config{
		Servers: []string{p.address}, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxChildren: 8, Notify: func(peer.Notice) {},
		Handle: func(_ context.Context, r peer.Result) error { return p.check(m, r) },
	}
	if i%leaverEvery == 0 {
		config.Data = filepath.Join(p.folder, fmt.Sprint(i))
	}
	p.mu.Lock()
	m.present, m.since = true, time.Now()
	p.mu.Unlock()
	if m.peer, err = peer.Start(config); err == nil {
		_, err = m.peer.Subscribe(p.ctx, channel, peer.New, m.query)
	}
	return err
}

func (p *population) leave(i int) error {
	m := p.members[i]
	p.mu.Lock()
	m.present = false
	p.mu.Unlock()
	p.changed.Raise()
	leaver := m.peer
	m.peer = nil
	return leaver.Close()
}

// check fails, and so stops the peer, unless a result is the very next that it should get.
func (p *population) check(m *member, r peer.Result) error {
	var xml []byte
	for item := range r.Items() {
		xml = append(item.AppendXML(xml), '\n')
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !m.owed(len(p.published)) || int(r.Seq) != m.next+1 || !bytes.Equal(xml, m.want[m.next]) {
		p.stop()
		return fmt.Errorf("%s: a wrong result on message %d, when %d was due", m.query, r.Seq, m.next+1)
	}
	if published := p.published[m.next]; published.After(m.since) {
		p.waits = append(p.waits, time.Since(published))
	}
	m.next++
	p.checked++
	p.changed.Raise()
	return nil
}

// owed passes over the messages without a result, and reports whether one is left.
func (m *member) owed(published int) bool {
	for m.next < published && len(m.want[m.next]) == 0 {
		m.next++
	}
	return m.next < published
}

// publishDuring publishes each message once those present have had all before it.
func (p *population) publishDuring(work func() error) error {
	var working errgroup.Group
	done := make(chan struct{})
	working.Go(func() error { defer close(done); return work() })
	pace := time.NewTicker(time.Second)
	defer pace.Stop()
	var err error
	for n, finished := 0, false; err == nil && (n < stageMessages || !finished); n++ {
		select {
		case <-done:
			finished = true
		default:
		}
		err = p.publishNext()
		<-pace.C
	}
	return errors.Join(err, working.Wait())
}

func (p *population) publishNext() error {
	seq := len(p.published) + 1
	if seq > len(p.messages) {
		return errors.New("the messages have run out")
	}
	p.mu.Lock()
	p.published = append(p.published, time.Now())
	p.mu.Unlock()
	if _, err := p.server.client.Publish(p.ctx, channel, "", bytes.NewReader(p.messages[seq-1])); err != nil {
		return err
	}
	for waiting := p.members; ; {
		p.mu.Lock()
		for len(waiting) > 0 && (!waiting[0].present || !waiting[0].owed(seq)) {
			waiting = waiting[1:]
		}
		p.mu.Unlock()
		if len(waiting) == 0 {
			return nil
		} else if !p.changed.Wait(p.ctx) {
			return fmt.Errorf("%s lacks a result, at message %d: %w", waiting[0].query, seq, p.ctx.Err())
		}
	}
}

// failure returns why any peer has stopped by itself.
func (p *population) failure() error {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	for _, m := range p.members {
		if m.peer == nil {
			continue
		}
		if err := m.peer.Wait(now); err != nil && !errors.Is(err, context.Canceled) {
			return err
		}
	}
	return nil
}

func (p *population) dismiss() {
	p.close()
	var peers []*peer.Peer
	for _, m := range p.members {
		if m.peer != nil {
			peers = append(peers, m.peer)
		}
	}
	closeAll(peers)
}

// resultsOf returns what each query prints for each message.
func resultsOf(queries []string, messages [][]byte) ([][][]byte, error) {
	docs, err := parseAll(messages)
	if err != nil {
		return nil, err
	}
	results := make([][][]byte, len(queries))
	for q := range queries {
		index, err := indexOf(queries[q : q+1])
		if err != nil {
			return nil, err
		}
		results[q] = make([][]byte, len(docs))
		for i, doc := range docs {
			for _, m := range index.Evaluate(doc) {
				for item := range m.Items(doc) {
					results[q][i] = append(item.AppendXML(results[q][i]), '\n')
				}
			}
		}
	}
	return results, nil
}
