package e2e

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

var relaying = peer.Config{MaxChildren: 4}

// noise is text that does not compress below half its length.
func noise(size int) string {
	var b strings.Builder
	for b.Len() < size {
		b.WriteString(rand.Text())
	}
	return b.String()
}

func TestWhereASubscriptionStarts(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publishNumbered(1, 3)
	starts := map[peer.From]int{peer.Latest: 3, peer.New: 4, 1: 1, 2: 2, 5: 5}
	peers := map[peer.From]*subscriber{}
	for from := range starts {
		peers[from] = w.join(relaying, from, "/a/b")
	}
	w.publishNumbered(4, 6)
	for from, first := range starts {
		peers[from].expectNumbered(first, 6)
	}
}

func TestTCPAndQUIC(t *testing.T) {
	t.Parallel()
	for i, listen := range []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"} {
		w := newWorld(t, server.Config{})
		config := peer.Config{Servers: []string{w.Addrs()[i]}, Listen: []string{listen}, MaxChildren: 1}
		if strings.Contains(config.Servers[0], "quic") != strings.Contains(listen, "quic") {
			t.Fatalf("address %d is %s", i, config.Servers[0])
		}
		relay, child := w.join(config, peer.New, "/a/b"), w.join(config, peer.New, "/a/b/c")
		w.publishNumbered(1, 3)
		child.expectNumbered(1, 3)
		w.awaitParent(child.ID(), relay.ID())
	}
}

func TestNewcomerGetsTheCurrentDocumentFromItsParent(t *testing.T) {
	t.Parallel()
	w, text := newWorld(t, server.Config{}), noise(200_000)
	w.publish("<a><b><c>" + text + "</c></b></a>")
	w.join(relaying, peer.Latest, "/a/b").expect("1:" + text)
	before := w.status().BytesSent
	w.join(relaying, peer.Latest, "/a/b/c").expect("1:" + text)
	if sent := w.status().BytesSent - before; sent > before/20 {
		t.Errorf("the newcomer cost the server %d bytes, and its parent %d", sent, before)
	}
}

func TestCatchingUp(t *testing.T) {
	t.Parallel()
	const documents, size = 20, 20_000
	for name, cache := range map[string]int64{"from the parent's cache": 0, "from the server": 1} {
		t.Run(name, func(t *testing.T) {
			w, config := newWorld(t, server.Config{}), peer.Config{Data: t.TempDir()}
			w.join(peer.Config{MaxChildren: 1, CacheBytes: cache}, peer.New, "/a/b")
			check(t, w.join(config, peer.New, "/a/b/c").Close())
			var want []string
			for seq := 1; seq <= documents; seq++ {
				text := noise(size)
				w.publish("<a><b><c>" + text + "</c></b></a>")
				want = append(want, fmt.Sprint(seq, ":", text))
			}
			w.awaitAcks(documents)
			before := w.status().BytesSent
			w.join(config, peer.New, "/a/b/c").expect(want...)
			if sent := w.status().BytesSent - before; (sent < before/10) != (cache == 0) {
				t.Errorf("catching up cost the server %d bytes, and the parent %d", sent, before)
			}
		})
	}
}

func TestFurtherQueryIsAnsweredLocally(t *testing.T) {
	t.Parallel()
	w, text := newWorld(t, server.Config{}), noise(200_000)
	w.publish("<a><b><c>" + text + "</c></b></a>")
	p := w.join(peer.Config{}, peer.Latest, "/a/b")
	p.expect("1:" + text)
	before := w.status().BytesSent
	p.subscribe(peer.Latest, "/a/b/c")
	p.expect("1:"+text, "1:"+text)
	if sent := w.status().BytesSent - before; sent > before/20 {
		t.Errorf("the further query cost the server %d bytes, and the first %d", sent, before)
	}
}

func TestFallingBehindTheCacheCostsNoWait(t *testing.T) {
	t.Parallel()
	// With no ping in the test's lifetime, nothing can be found to have stalled.
	w, queries := newWorld(t, server.Config{Ping: time.Hour}), []string{"/a/b"}
	for n := range 200 {
		queries = append(queries, fmt.Sprintf("/a/b/c[.>%d]", n))
	}
	// The first child's result puts its parent's out of the cache.
	p := w.join(peer.Config{CacheBytes: 1}, peer.New, queries...)
	w.publish("<a><b><c>999</c></b></a>")
	p.expect(slices.Repeat([]string{"1:999"}, len(queries))...)
}

func TestUnsubscribingRebuildsTheTree(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	top, middle := w.join(peer.Config{MaxChildren: 1}, peer.New, "/a/b"), w.startPeer(relaying)
	ids := middle.subscribe(peer.New, "/a/b/c")
	leaf := w.join(relaying, peer.New, "/a/b/c/d")
	w.awaitParent(leaf.ID(), middle.ID())
	w.publishNumbered(1, 1)
	middle.expectNumbered(1, 1)
	check(t, middle.Unsubscribe(ids...))
	w.awaitParent(leaf.ID(), top.ID())
	w.publishNumbered(2, 3)
	leaf.expectNumbered(1, 3)
	middle.expectNumbered(1, 1)
	if n := len(w.status().Subscriptions); n != 2 {
		t.Errorf("the server lists %d subscriptions", n)
	}
}

func TestNoMatchCostsNoMessage(t *testing.T) {
	t.Parallel()
	// With no ping in the test's lifetime, every byte would be due to a document.
	w := newWorld(t, server.Config{Ping: time.Hour})
	w.publish("<a><rare>0</rare></a>")
	p := w.join(peer.Config{}, peer.Latest, "/a/rare")
	p.expect("1:0")
	before := w.status().BytesSent
	w.publishNumbered(2, 50)
	w.awaitAcks(50)
	if sent := w.status().BytesSent - before; sent != 0 {
		t.Errorf("49 documents without a result cost %d bytes", sent)
	}
	w.publish("<a><rare>1</rare></a>")
	p.expect("1:0", "51:1")
}

func TestPositionAdvancesWithoutResults(t *testing.T) {
	t.Parallel()
	config := peer.Config{Data: t.TempDir()}
	w := newWorld(t, server.Config{Ping: quickPing})
	p := w.join(config, peer.New, "/a/rare")
	w.publishNumbered(1, 5)
	eventually(t, "the peer knows", func() bool { return p.Subscriptions()[0].Position == 5 })
	check(t, p.Close())
	if subs := w.startPeer(config).Subscriptions(); len(subs) != 1 || subs[0].Position != 5 || subs[0].Active {
		t.Errorf("after a restart the peer has %+v", subs)
	}
}

func TestWrongGuessOfPlacementLosesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	relay, child := w.join(relaying, peer.New, "/a/b"), w.join(relaying, peer.New, "//d")
	w.publishNumbered(1, 2)
	w.awaitParent(child.ID(), relay.ID())
	w.publish("<a><b><c><d>in</d></c></b><d>out</d></a>", "<a><d>only out</d></a>")
	child.expect("1:1", "2:2", "3:in,out", "4:only out")
	for _, r := range w.status().Reports {
		if r.Moved {
			t.Errorf("an honest relay was blamed: %+v", r)
		}
	}
}

func TestToldExactlyWhatWasMissed(t *testing.T) {
	t.Parallel()
	w, config := newWorld(t, server.Config{RetainCount: 3, Ping: quickPing}), peer.Config{Data: t.TempDir()}
	p := w.join(config, peer.New, "/a/b")
	w.publishNumbered(1, 2)
	p.expectNumbered(1, 2)
	check(t, p.Close())
	w.publishNumbered(3, 10)
	eventually(t, "old documents are dropped", func() bool { return w.status().Channels[0].Documents == 3 })
	p = w.join(config, peer.New, "/a/b")
	p.expectNumbered(8, 10)
	if n := p.firstNotice(); n.MissedFrom != 3 || n.MissedTo != 7 {
		t.Errorf("told %+v", n)
	}
}

func TestAbandonedSubscriptionExpires(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Expiry: time.Second, Ping: quickPing})
	stays := w.join(peer.Config{Data: t.TempDir()}, peer.New, "/a")
	check(t, w.join(peer.Config{Data: t.TempDir()}, peer.New, "/a/b").Close())
	eventually(t, "one is left", func() bool { return len(w.status().Subscriptions) == 1 })
	if !find(w.status(), stays.ID()).Online {
		t.Error("the wrong one expired")
	}
}

func TestNamespaceHint(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	early := w.join(peer.Config{}, peer.New, "/alert/info")
	w.publish(`<alert xmlns="urn:example:alerts"><info/></alert>`)
	for _, p := range []*subscriber{early, w.join(peer.Config{}, peer.Latest, "//info")} {
		if n := p.firstNotice(); !strings.Contains(n.Text, "urn:example:alerts") {
			t.Errorf("the hint is %q", n.Text)
		}
	}
}

func TestNamespaceHintComesWhenAFeedChangesItsNamespace(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	p, stream := w.join(peer.Config{}, peer.New, "/alert/info"), get(t, w.events("/alert/info"))
	w.publish(`<alert><info>1</info></alert>`)
	p.expectNumbered(1, 1)
	w.publish(`<alert xmlns="urn:example:alerts"><info/></alert>`)
	p.awaitNotice("urn:example:alerts")
	stream.awaitText("urn:example:alerts")
}

func TestFailedHandlerGetsTheDocumentAgain(t *testing.T) {
	t.Parallel()
	w, data := newWorld(t, server.Config{}), t.TempDir()
	w.publishNumbered(1, 4)
	p := w.startPeer(peer.Config{Data: data, Handle: func(_ context.Context, r peer.Result) error {
		if r.Seq == 3 {
			return errors.New("the consumer is down")
		}
		return nil
	}})
	_, _ = p.trySubscribe(channel, 1, "/a/b") // the failure may come first
	wantError(t, p.stopped(), "the consumer is down")
	p.Close()
	p.expectNumbered(1, 2)
	w.join(peer.Config{Data: data}, 1, "/a/b").expectNumbered(3, 4)
}

func TestSlowConsumerStallsNobody(t *testing.T) {
	t.Parallel()
	const documents = 40
	w, release := newWorld(t, server.Config{Ping: quickPing}), make(chan struct{})
	stuck := func(ctx context.Context, _ peer.Result) error {
		select {
		case <-release:
		case <-ctx.Done():
		}
		return nil
	}
	w.join(peer.Config{MaxChildren: 2}, peer.New, "/a")
	slow := w.join(peer.Config{MaxChildren: 1, Handle: stuck}, peer.New, "/a/b")
	sibling, child := w.join(peer.Config{}, peer.New, "/a/z"), w.join(peer.Config{}, peer.New, "/a/b/c")
	w.awaitParent(child.ID(), slow.ID())
	// More than a peer queues for its consumer, though it packs to nothing.
	filler := `<f v="` + strings.Repeat("x", 500_000) + `"/>`
	for n := 1; n <= documents; n++ {
		w.publish(fmt.Sprintf("<a><b>%s<c>%d</c></b><z>%d</z></a>", filler, n, n))
	}
	sibling.expectNumbered(1, documents)
	child.expectNumbered(1, documents)
	if parent := find(w.status(), child.ID()).Parent; parent == slow.ID() {
		t.Error("the slow peer took in everything: its queue has no bound")
	}
	close(release)
	slow.expectNumbered(1, documents)
}

// Random queries, most of which cover or equal some other, on documents in many
// blocks: what each peer gets must be what its query gives on the whole.
func TestRandomQueriesThroughTheTree(t *testing.T) {
	t.Parallel()
	const peers, queriesEach, documents = 10, 12, 30
	w, random := newWorld(t, server.Config{}), oracle.NewRandom(*seed)
	random.Plain = true
	var mu sync.Mutex
	got, texts := map[int][]string{}, []string(nil)
	describe := func(seq uint64, doc *codec.Document, r sqit.Result) string {
		s := fmt.Sprint(seq)
		for item := range r.Items(doc) {
			s += " " + item.XML()
		}
		return s
	}
	var docs []string
	for i := range documents {
		docs = append(docs, inBlocks(random.Document(), 40<<(i%5)))
	}
	for i := range peers {
		for j := range queriesEach {
			if texts = append(texts, random.Pattern()); j%4 == 0 {
				texts[len(texts)-1] = strings.NewReplacer("p:", "", "q:", "").Replace(random.Query())
			}
		}
		w.join(peer.Config{MaxChildren: 6, Handle: func(_ context.Context, r peer.Result) error {
			mu.Lock()
			defer mu.Unlock()
			got[i*queriesEach+r.Query] = append(got[i*queriesEach+r.Query], describe(r.Seq, r.Slice, r.Value))
			return nil
		}}, 1, texts[i*queriesEach:]...)
		w.publish(docs[i*documents/peers : (i+1)*documents/peers]...)
	}
	w.awaitAcks(documents)

	index, want := sqit.New(), map[int][]string{}
	for _, q := range parse(texts...) {
		index.Insert(q)
	}
	for i, packed := range docs {
		doc := must(codec.Read(strings.NewReader(packed), codec.Options{}))
		for _, m := range index.Evaluate(doc) {
			if m.Err == nil {
				want[int(m.ID)] = append(want[int(m.ID)], describe(uint64(i+1), doc, m.Result))
			}
		}
	}
	mu.Lock()
	defer mu.Unlock()
	for i, text := range texts {
		if !slices.Equal(got[i], want[i]) {
			t.Errorf("%s: got %q, want %q", text, got[i], want[i])
		}
	}
	relayed := slices.DeleteFunc(w.status().Subscriptions, func(s server.SubscriptionStatus) bool { return s.Parent == "server" })
	if len(want) < len(texts)/4 || len(relayed) < len(texts)/4 {
		t.Errorf("a weak test: %d queries have results, and %d are relayed", len(want), len(relayed))
	}
}

// oneForEach returns queries of which the nth matches only numbered(n).
func oneForEach(count int) []string {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = fmt.Sprintf("/a/b[c/d='%d']", i)
	}
	return texts
}

func TestManySubscriptionsOnOnePeer(t *testing.T) {
	t.Parallel()
	texts := oneForEach(5000)
	if *long {
		texts = oneForEach(100_000)
	}
	w, config := newWorld(t, server.Config{}), peer.Config{Data: t.TempDir()}
	w.publishNumbered(1, 1)
	p := w.join(config, peer.Latest, texts...)
	w.publishNumbered(2, 20)
	p.expectAnyOrder(1, 20)
	check(t, p.Close())
	w.publishNumbered(21, 120)
	w.join(config, peer.Latest, texts...).expectAnyOrder(21, 120)
	w.awaitAcks(120)
}

// BenchmarkDocument times a document with one match from publisher to consumer,
// beside a growing number of subscriptions that do not match.
func BenchmarkDocument(b *testing.B) {
	for _, count := range []int{100, 100_000} {
		b.Run(fmt.Sprint("subscriptions=", count), func(b *testing.B) {
			w, arrived, start := newWorld(b, server.Config{}), make(chan struct{}, 1), time.Now()
			w.join(peer.Config{Data: b.TempDir(), Handle: func(context.Context, peer.Result) error {
				arrived <- struct{}{}
				return nil
			}}, peer.New, oneForEach(count)...)
			subscribing := time.Since(start)
			w.publish(numbered(0)) // which builds the index
			<-arrived
			for n := 0; b.Loop(); n++ {
				w.publish(numbered(n % count))
				<-arrived
			}
			b.ReportMetric(subscribing.Seconds(), "s/subscribing")
		})
	}
}

func TestDamagedDocumentIsReportedAsMissed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish(numbered(1), "<a><b>"+noise(1<<20)+"</b></a>", numbered(3))
	check(t, w.Close()) // a running server has its newest documents in memory
	check(t, os.Truncate(must(filepath.Glob(filepath.Join(w.config.Data, "documents", "*")))[0], 1000))
	w.start()
	p := w.join(peer.Config{}, 1, "/a/b")
	p.expect("1:1", "3:3")
	if n := p.firstNotice(); n.MissedFrom != 2 || n.MissedTo != 2 {
		t.Errorf("told %+v", n)
	}
}
