package dispatch

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/server/internal/storage"
	"github.com/twigcast/twigcast/sxp"
)

func TestPublishersWaitUntilEveryGroupOfTheirChannelHasCaughtUp(t *testing.T) {
	var d Dispatcher
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	waits := func(channel string) bool { return errors.Is(d.AwaitEvaluation(impatient, channel), context.Canceled) }
	first, second := &registry.Group{Channel: "slow"}, &registry.Group{Channel: "slow"}
	d.lag.set(first, true)
	d.lag.set(second, true)
	if !waits("slow") || waits("other") {
		t.Fatal("only the publishers of the channel that is behind should wait")
	}
	released := make(chan error)
	go func() { released <- d.AwaitEvaluation(t.Context(), "slow") }()
	if d.lag.set(first, false); !waits("slow") {
		t.Error("publishers go on while a group is still behind")
	}
	d.lag.set(second, false)
	if err := <-released; err != nil {
		t.Error(err)
	}
}

func TestEstimateLag(t *testing.T) {
	for _, c := range []struct {
		evaluated, waiting uint64
		took, want         time.Duration
	}{
		{4, 10, 2 * time.Second, 5 * time.Second},
		{0, 10, time.Second, 0},
		{1, 1 << 60, time.Hour, 1 << 62},
	} {
		if got := estimateLag(c.evaluated, c.took, c.waiting); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

// A stoppingLog ends a group just as its documents have been read, and has taken long
// enough for the lag to be estimated.
type stoppingLog struct {
	matcher.Log
	stop func()
}

func (l stoppingLog) Read(ctx context.Context, channel string, from uint64, o matcher.ReadOptions) ([]registry.Document, error) {
	defer l.stop()
	time.Sleep(matcher.BatchTime)
	return l.Log.Read(ctx, channel, from, o)
}

func TestGroupStopsInMidBatchWithDocumentsWaiting(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	stored, err := storage.Open(t.Context(), storage.Config{Data: t.TempDir()})
	check(err)
	defer stored.Close()
	for range lagDocuments {
		_, err := stored.Log.Append(t.Context(), "c", "", func(w io.Writer) error {
			return codec.Compress(w, strings.NewReader("<a/>"), codec.Options{})
		})
		check(err)
	}
	query, err := sxp.Parse("/a", nil)
	check(err)

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	d := &Dispatcher{config: Config{Storage: stored}, pace: wire.Pace(time.Hour)} // so no document is late
	var group *registry.Group
	d.registry = registry.New(registry.Config{Pace: d.pace, StartGroup: func(g *registry.Group, _ uint64) func() {
		group = g
		return stop
	}})
	d.registry.OpenStream(registry.Request{Channel: "c", Queries: []registry.Asked{{Query: query, Rewriting: registry.Rewrite(nil, query)}}}, 0, false, func() {})
	d.Matcher = matcher.New(matcher.Config{Registry: d.registry, Lock: &d.mu, Log: stoppingLog{stored.NewReader(t.Context()), stop}, Now: time.Now})
	live := d.Matcher.NewLive(group, 0)
	if d.evaluate(ctx, group, live); live.Head() != 0 || d.Behind("c") {
		t.Errorf("the group stopped at document %d, and publishers wait: %v", live.Head(), d.Behind("c"))
	}
}
