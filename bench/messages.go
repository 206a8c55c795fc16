package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/release1"
)

const (
	waitingPublishers = 16
	// slowMessages is how many release 1 is given where it manages few a second.
	slowMessages  = 4000
	idleMessages  = 500
	backlog       = 100_000
	selectedEach  = 20 // results a message, of all the value queries
	queriesAtPeer = 100
)

// A flow is the outcome of passing messages from publishers to subscribers.
type flow struct {
	rate                float64       // messages a second
	sent                int64         // by the server, a message
	serverCPU, otherCPU time.Duration // a message
}

// messages measures streams of small messages beside JetStream and release 1.
func (b *bench) messages() error {
	old, err := release1.Program(b.root)
	if err == nil {
		err = b.buildNATS()
	}
	if err != nil {
		return err
	}
	messages, err := b.journeyMessages()
	if err != nil {
		return err
	}
	selective, err := valueQueries(messages, 10*queriesAtPeer, selectedEach)
	if err != nil {
		return err
	}
	everything := []string{"/*"}
	table(fmt.Sprintf("Messages a second: %d messages of %d bytes", len(messages), totalBytes(messages)/int64(len(messages))),
		"work", "results a message", "Twigcast", "JetStream, synced", "ratio", "JetStream by default", "server's bytes", "server's CPU", "peers' CPU")
	for _, c := range []struct {
		name    string
		peers   [][]string
		publish func(*deployment, [][]byte) error
	}{
		{"one peer with `/*`", [][]string{everything}, postEach},
		{"ten peers with `/*`", slices.Repeat([][]string{everything}, 10), postEach},
		{"ten peers with 100 value queries each", slices.Collect(slices.Chunk(selective, queriesAtPeer)), postEach},
		{"`publish --split` to one peer", [][]string{everything}, publishSplit},
	} {
		f, results, err := b.flowThrough(b.twigcast(), c.peers, messages, c.publish)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		synced, failedSynced := b.jetStreamRate(messages, len(c.peers), true)
		unsynced, failed := b.jetStreamRate(messages, len(c.peers), false)
		if err := errors.Join(failedSynced, failed); err != nil {
			return fmt.Errorf("JetStream: %w", err)
		}
		row(c.name, fmt.Sprintf("%.1f", float64(results)/float64(len(messages))), fmt.Sprintf("%.0f", f.rate), fmt.Sprintf("%.0f", synced), fmt.Sprintf("%.2fx", f.rate/synced),
			fmt.Sprintf("%.0f", unsynced), fmt.Sprint(f.sent), f.serverCPU.Round(time.Microsecond).String(), f.otherCPU.Round(time.Microsecond).String())
	}
	return b.messagesBesideRelease1(old, messages)
}

func (b *bench) messagesBesideRelease1(old string, messages [][]byte) error {
	var cells [4][]string
	var figures [4][]float64
	for _, program := range []string{b.twigcast(), old} {
		some, behind := messages, slices.Repeat(messages, backlog/len(messages)+1)[:backlog]
		if program == old {
			some, behind = messages[:slowMessages], messages[:slowMessages]
		}
		waits, err := b.idleWaits(program, messages[:idleMessages])
		if err != nil {
			return err
		}
		catchUp, err := b.catchUpRate(program, behind, program != old)
		if err != nil {
			return err
		}
		clustered, err := b.clusteredRate(program, some)
		if err != nil {
			return err
		}
		for i, p := range []int{50, 99} {
			cells[i], figures[i] = append(cells[i], percentile(waits, p)), append(figures[i], waits[len(waits)*p/100].Seconds())
		}
		for i, rate := range []float64{catchUp, clustered} {
			cells[2+i], figures[2+i] = append(cells[2+i], fmt.Sprintf("%.0f/s", rate)), append(figures[2+i], rate)
		}
	}
	table("Beside release 1", "work", "now", "release 1", "ratio")
	for i, name := range []string{"one message on an idle channel, p50", "the same, p99", "catching up", "`--jetstream`, one peer"} {
		row(name, cells[i][0], cells[i][1], fmt.Sprintf("%.2fx", figures[i][0]/figures[i][1]))
	}
	return nil
}

// flowThrough times from the first publish until every peer has printed every result.
func (b *bench) flowThrough(program string, peers [][]string, messages [][]byte, publish func(*deployment, [][]byte) error, serverFlags ...string) (f flow, results int, err error) {
	printed, results, err := printedBy(slices.Concat(peers...), messages)
	if err != nil {
		return f, 0, err
	}
	want := totalBytes(printed)
	d, err := b.deploy(program, serverFlags...)
	if err != nil {
		return f, 0, err
	}
	defer d.close()
	for _, queries := range peers {
		if _, err := d.join(nil, queries); err != nil {
			return f, 0, err
		}
	}
	d.settle()
	runtime.GC()
	serverBefore, othersBefore := d.cpu()
	start := time.Now()
	if err := publish(d, messages); err != nil {
		return f, 0, err
	} else if err := d.printed.await(d.ctx, want); err != nil {
		return f, 0, err
	}
	n := len(messages)
	f.rate = float64(n) / time.Since(start).Seconds()
	serverAfter, othersAfter := d.cpu()
	f.serverCPU, f.otherCPU = (serverAfter-serverBefore)/time.Duration(n), (othersAfter-othersBefore)/time.Duration(n)
	st, err := d.server.status(d.ctx)
	f.sent = st.BytesSent / int64(n)
	return f, results, err
}

// inParallel has each of the publishers take the next message once its last is acknowledged.
func inParallel(messages [][]byte, newPublisher func() (func([]byte) error, error)) error {
	var next atomic.Int64
	var group errgroup.Group
	for range waitingPublishers {
		group.Go(func() error {
			publish, err := newPublisher()
			for i := next.Add(1); err == nil && int(i) <= len(messages); i = next.Add(1) {
				err = publish(messages[i-1])
			}
			return err
		})
	}
	return group.Wait()
}

// postEach gives each publisher a connection of its own.
func postEach(d *deployment, messages [][]byte) error {
	for len(d.publishers) < waitingPublishers {
		client, err := api.Local(d.data)
		if err != nil {
			return err
		}
		context.AfterFunc(d.ctx, client.Close)
		d.publishers = append(d.publishers, client)
	}
	var taken atomic.Int32
	return inParallel(messages, func() (func([]byte) error, error) {
		client := d.publishers[taken.Add(1)-1]
		return func(message []byte) error {
			_, err := client.Publish(d.ctx, channel, "", bytes.NewReader(message))
			return err
		}, nil
	})
}

func publishSplit(d *deployment, messages [][]byte) error {
	readers := make([]io.Reader, len(messages))
	for i, m := range messages {
		readers[i] = bytes.NewReader(m)
	}
	cmd := exec.CommandContext(d.ctx, d.program, "publish", "--data", d.data, "--channel", channel, "--split", "-")
	cmd.Stdin, cmd.Stderr = bufio.NewReaderSize(struct{ io.Reader }{io.MultiReader(readers...)}, 64<<10), os.Stderr
	return cmd.Run()
}

// idleWaits publishes each message a moment after the last was printed, and returns the
// waits in ascending order.
func (b *bench) idleWaits(program string, messages [][]byte) (waits []time.Duration, err error) {
	printed, _, err := printedBy([]string{"/*"}, messages)
	if err != nil {
		return nil, err
	}
	d, err := b.deploy(program)
	if err != nil {
		return nil, err
	}
	defer d.close()
	_, err = d.join(nil, []string{"/*"})
	for i := 0; i < len(messages) && err == nil && wake.Sleep(d.ctx, 5*time.Millisecond); i++ {
		start := time.Now()
		if _, err = d.server.client.Publish(d.ctx, channel, "", bytes.NewReader(messages[i])); err == nil {
			err = d.printed.await(d.ctx, totalBytes(printed[:i+1]))
		}
		waits = append(waits, time.Since(start))
	}
	slices.Sort(waits)
	return waits, err
}

// catchUpRate times a new peer, start-up included, that asks for all of a channel.
func (b *bench) catchUpRate(program string, messages [][]byte, canSplit bool) (float64, error) {
	printed, _, err := printedBy([]string{"/*"}, messages)
	if err != nil {
		return 0, err
	}
	d, err := b.deploy(program)
	if err != nil {
		return 0, err
	}
	defer d.close()
	publish := postEach
	if canSplit {
		publish = publishSplit
	}
	if err := publish(d, messages); err != nil {
		return 0, err
	}
	start := time.Now()
	if _, err = d.join(nil, []string{"/*"}, "--from", "1"); err == nil {
		err = d.printed.await(d.ctx, totalBytes(printed))
	}
	return float64(len(messages)) / time.Since(start).Seconds(), err
}

func (b *bench) clusteredRate(program string, messages [][]byte) (float64, error) {
	dir, err := os.MkdirTemp(b.scratch, "nats-")
	if err != nil {
		return 0, err
	}
	process, url, err := b.startNATS(dir)
	if err != nil {
		return 0, err
	}
	defer process.stop()
	f, _, err := b.flowThrough(program, [][]string{{"/*"}}, messages, postEach, "--jetstream", url)
	return f.rate, err
}
