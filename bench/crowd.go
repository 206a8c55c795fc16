package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/peer"
)

const (
	// crowdRest is the length of a stage in which nobody comes or goes.
	crowdRest = 5 * time.Second
	// crowdPause lies between messages, so that publishing does not fill a core.
	crowdPause = 20 * time.Millisecond
)

// crowd measures what very many subscriptions cost a server's process: its memory,
// and the waits of another subscriber while they come and go.
func (b *bench) crowd() error {
	loads, err := b.workloads(min(b.most, baseQueries+subscriptionsAPeer))
	if err != nil {
		return err
	}
	for _, w := range loads {
		// A small cache keeps the messages out of the server's memory.
		err := b.withFleet(0, []string{"--cache", "1MB"}, []string{"/*"}, func(f *fleet) error { return f.crowdTable(w) })
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return nil
}

func (f *fleet) crowdTable(w *workload) error {
	server, queries := f.servers[0], w.queries[baseQueries:]
	st, err := server.status(f.ctx)
	if err != nil {
		return err
	}
	rest := func() error { wake.Sleep(f.ctx, crowdRest); return f.ctx.Err() }
	come := func() error {
		return f.join(peer.Config{Servers: st.Addrs[:1], Handle: f.got.handle}, queries...)
	}
	leave := func() error {
		err := f.peers[1].Close()
		var page strings.Builder
		for err == nil && !strings.Contains(page.String(), `state="online"} 1`+"\n") {
			wake.Sleep(f.ctx, time.Second/4)
			page.Reset()
			err = server.client.Call(f.ctx, http.MethodGet, "/metrics", nil, &page)
		}
		return err
	}
	table(fmt.Sprintf("One subscriber's waits beside %d other subscriptions, on %s", len(queries), w.name),
		"the others", "time", "messages", "p50", "p99", "longest", "server's memory", "for each")
	var alone int64
	for _, stage := range []struct {
		name string
		work func() error
	}{{"not yet there", rest}, {"subscribing", come}, {"subscribed", rest}, {"leaving", leave}} {
		start := time.Now()
		waits, err := f.publishDuring(w.messages, stage.work)
		if err != nil {
			return err
		}
		memory, err := server.resident()
		if err != nil {
			return err
		}
		alone = cmp.Or(alone, memory)
		row(stage.name, duration(time.Since(start)), fmt.Sprint(len(waits)), percentile(waits, 50), percentile(waits, 99), duration(slices.Max(waits)),
			fmt.Sprintf("%.0f MB", float64(memory)/1e6), fmt.Sprintf("%d B", (memory-alone)/int64(len(queries))))
	}
	return nil
}

// publishDuring returns the sorted waits of a lone subscriber to whole messages.
func (f *fleet) publishDuring(messages [][]byte, work func() error) (waits []time.Duration, err error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	publish := func(message []byte) error {
		_, err := f.servers[0].client.Publish(f.ctx, channel, "", bytes.NewReader(message))
		return err
	}
	for i := 0; ; i++ {
		more, err := f.got.oneByOne(f.ctx, publish, [][]byte{messages[i%len(messages)]}, []expected{{1, 1}})
		if err != nil {
			f.stop()
			return nil, errors.Join(err, <-done)
		}
		waits = append(waits, more...)
		select {
		case err := <-done:
			slices.Sort(waits)
			return waits, err
		case <-time.After(crowdPause):
		}
	}
}
