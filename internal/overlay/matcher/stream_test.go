package matcher

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/sxp"
)

// A countingLog has one document many times, and counts those that are read.
type countingLog struct {
	Log
	doc  *codec.Document
	head uint64
	read int
}

func (l *countingLog) Read(_ context.Context, _ string, from uint64, o ReadOptions) (docs []registry.Document, _ error) {
	for seq := from; seq <= l.head && len(docs) < o.Most; seq++ {
		docs = append(docs, registry.Document{Seq: seq, Doc: l.doc})
	}
	l.read += len(docs)
	return docs, nil
}

func TestStreamReadsOnlyOneDocumentForItsHint(t *testing.T) {
	const streams = 600 // more than are examined along with a batch
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	doc, err := codec.Read(strings.NewReader(`<a xmlns="urn:a"/>`), codec.Options{})
	check(err)
	query, err := sxp.Parse("/a", nil)
	check(err)

	var group *registry.Group
	r := registry.New(registry.Config{StartGroup: func(g *registry.Group, _ uint64) func() {
		group = g
		return func() {}
	}})
	stored := &countingLog{doc: doc, head: 30}
	m := New(Config{Registry: r, Lock: new(sync.Mutex), Log: stored, Now: time.Now})
	var feeders []*StreamFeeder
	for range streams {
		request := registry.Request{Channel: "c", Queries: []registry.Asked{{Query: query, Rewriting: registry.Rewrite(nil, query)}}}
		feeders = append(feeders, m.NewStreamFeeder(r.OpenStream(request, 0, false, func() {}), 0))
	}
	for live := m.NewLive(group, 0); live.Head() < stored.head; {
		_, err := live.Next(t.Context())
		check(err)
	}

	stored.read = 0
	for i, f := range feeders {
		var progress Progress
		var notices []string
		for !progress.Idle {
			progress, err = f.Next(t.Context())
			check(err)
			notices = append(notices, progress.Notices...)
		}
		if progress.Position != stored.head || !slices.ContainsFunc(notices, func(n string) bool { return strings.Contains(n, "urn:a") }) {
			t.Fatalf("stream %d is at document %d, and was told %q", i, progress.Position, notices)
		}
	}
	if stored.read > streams {
		t.Errorf("%d streams without a result read %d documents", streams, stored.read)
	}
}
