package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func TestSlowUploadsHoldUpNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	p := w.join(peer.Config{}, peer.New, "//d")
	for i := range 80 {
		body, sender := io.Pipe()
		t.Cleanup(func() { sender.Close() })
		go func() { _, _ = w.Publish(t.Context(), channel, "", body) }() // it ends cut short
		// The write returns once the server has read it. Half of the uploads are large.
		must(io.WriteString(sender, "<a>"+strings.Repeat("<b/>", i%2*100_000)))
	}
	w.publish(numbered(1), strings.Replace(numbered(2), "other", noise(1<<20), 1))
	p.expectNumbered(1, 2)
}

func TestStatusSaysWhenEvaluationIsBehind(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: 10 * time.Millisecond})
	// Each of these fits the shared budget, but together they take longer than publishing.
	var address strings.Builder
	address.WriteString(w.events("/none"))
	for n := range 20 {
		fmt.Fprintf(&address, "&xpath=//item[count(following::*)=%d.5]", n)
	}
	stream, err := http.Get(address.String()) //nolint:bodyclose // it is, twice
	check(t, err)
	defer stream.Body.Close()
	go func() { _, _ = io.Copy(io.Discard, stream.Body) }()
	document := manyItems(1, 200)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for range 8 {
		go func() {
			for ctx.Err() == nil {
				_, _ = w.Publish(ctx, channel, "", strings.NewReader(document)) // it fails only at the end
			}
		}()
	}
	behind := func() bool {
		return slices.ContainsFunc(w.status().Channels, func(c server.ChannelStatus) bool { return c.Behind })
	}
	eventually(t, "the channel is behind", behind)
	stop()
	check(t, stream.Body.Close())
	eventually(t, "nothing is left to wait for", func() bool { return !behind() })
	w.publish(document)
}

func TestConsumerThatWaitsHoldsUpOnlyItsOwnSubscription(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	resume := make(chan struct{})
	var taken atomic.Uint64
	p := w.startPeer(peer.Config{Patience: 10 * time.Millisecond, Handle: func(ctx context.Context, r peer.Result) error {
		if r.Query != 0 {
			return nil
		}
		select {
		case <-resume:
		case <-ctx.Done():
			return ctx.Err()
		}
		if taken.Add(1) != r.Seq {
			return fmt.Errorf("document %d came out of order", r.Seq)
		}
		return nil
	}})
	p.subscribe(peer.New, "/a/z[@size]", "//d")
	// Far more waits for the first subscription than a peer keeps in memory.
	const count = 24
	for n := 1; n <= count; n++ {
		w.publish(strings.Replace(numbered(n), "<z>other", `<z size="large">`+noise(2<<20), 1))
	}
	p.expectNumbered(1, count)
	close(resume)
	eventually(t, "the other subscription has had everything", func() bool { return taken.Load() == count })
	w.awaitAcks(count)
}

func TestReportedRelayDoesNotGetItsAccuserBackByReconnecting(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	r := newRogue(w)
	r.host.RemoveStreamHandler(r.protocol.Link())
	r.subscribe("/a", 8)
	child := w.join(peer.Config{}, peer.New, "/a/b")
	eventually(t, "the relay is reported", func() bool { return len(w.status().Reports) == 1 })

	check(t, r.host.Network().ClosePeer(r.server.ID))
	eventually(t, "the relay is away", func() bool { return !find(w.status(), r.name()).Online })
	r.subscribe("/a", 8)
	w.awaitPing()
	if st := w.status(); find(st, child.ID()).Parent != "server" || len(st.Reports) != 1 {
		t.Errorf("the child is under %s, after the reports %+v", find(st, child.ID()).Parent, st.Reports)
	}
}
