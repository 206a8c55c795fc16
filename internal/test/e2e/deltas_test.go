package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// A snapshotFeed is one large document of random records. Each version changes one.
type snapshotFeed struct {
	records []string
	results []string // of /a/b/c, as a subscriber records them
}

func newSnapshotFeed() *snapshotFeed {
	f, random := new(snapshotFeed), rand.New(rand.NewPCG(1, 2))
	for range 4000 {
		f.records = append(f.records, fmt.Sprintf("%016x", random.Uint64()))
	}
	return f
}

func (f *snapshotFeed) next() string {
	seq := len(f.results) + 1
	f.records[100*seq] = fmt.Sprint("version ", seq)
	f.results = append(f.results, fmt.Sprint(seq, ":", strings.Join(f.records, ",")))
	return "<a><b><c>" + strings.Join(f.records, "</c></b><b><c>") + "</c></b></a>"
}

// A whole result takes 32 kB, and a delta with all that goes with it far less.
const deltaBytes, wholeBytes = 2000, 30_000

// expectCost checks what the server sends while something happens.
func (w *world) expectCost(what string, least, most int64, happen func()) {
	w.Helper()
	before := w.status().BytesSent
	happen()
	if sent := w.status().BytesSent - before; sent < least || sent > most {
		w.Errorf("%s: the server sent %d bytes, want %d to %d", what, sent, least, most)
	}
}

func TestDeltasGoOnThroughMovesAndRestarts(t *testing.T) {
	t.Parallel()
	w, feed, data := newWorld(t, server.Config{}), newSnapshotFeed(), t.TempDir()
	relay := w.join(relaying, peer.New, "/a/b")
	child, first := w.join(peer.Config{Data: data}, peer.New, "/a/b/c"), 0
	w.awaitParent(child.ID(), relay.ID())
	publish := func() {
		w.publish(feed.next())
		child.expect(feed.results[first:]...)
	}
	restartChild := func() {
		first = len(feed.results)
		child = w.join(peer.Config{Data: data}, peer.New, "/a/b/c")
	}
	w.expectCost("the first version", wholeBytes, 2*wholeBytes, publish)
	w.expectCost("the second", 0, deltaBytes, publish)

	check(t, relay.Close())
	w.awaitParent(child.ID(), "server")
	w.expectCost("under a new parent", 0, deltaBytes, publish)

	check(t, child.Close())
	restartChild()
	w.expectCost("after the peer's restart", 0, deltaBytes, publish)

	check(t, w.Close())
	w.start()
	w.expectCost("after the server's restart", 0, deltaBytes, publish)

	check(t, child.Close())
	base := must(filepath.Glob(filepath.Join(data, "bases", "*")))[0]
	check(t, os.Truncate(base, 1000))
	restartChild()
	w.expectCost("with a damaged base", wholeBytes, 2*wholeBytes, publish)
	w.expectCost("after that", 0, deltaBytes, publish)
}

func TestDeltasGoOnAfterFailover(t *testing.T) {
	t.Parallel()
	config, feed := server.Config{JetStream: on(natstest.Start(t, "").URL)}, newSnapshotFeed()
	a, b := newWorld(t, config), newWorld(t, config)
	p := a.joinPreferring(peer.Config{Servers: addresses(a, b)}, "/a/b/c")
	a.publish(feed.next(), feed.next())
	p.expect(feed.results...)
	b.expectCost("after failover", 0, deltaBytes, func() {
		check(t, a.Close())
		b.publish(feed.next())
		p.expect(feed.results...)
	})
}

func TestReplacedFragmentComesAsThatChange(t *testing.T) {
	t.Parallel()
	w, feed := newWorld(t, server.Config{MaxFragment: 8000}), newSnapshotFeed()
	p := w.join(peer.Config{}, peer.New, "/a/b/c")
	w.publish(feed.next())
	p.expect(feed.results...)

	const fragments = "/v1/channels/default/documents/1/fragments"
	var list []api.Fragment
	check(t, w.client().Call(t.Context(), http.MethodGet, fragments+"?xpath=//c[.='version%201']", nil, &list))
	var old strings.Builder
	check(t, w.client().Call(t.Context(), http.MethodGet, fragments+"/"+list[0].Label, nil, &old))
	w.expectCost("one fragment", 0, deltaBytes, func() {
		must(w.client().Replace(t.Context(), fragments+"/"+list[0].Label, "", strings.NewReader(strings.Replace(old.String(), "version 1", "replaced", 1))))
		p.expect(feed.results[0], strings.NewReplacer("1:", "2:", "version 1", "replaced").Replace(feed.results[0]))
	})
}
