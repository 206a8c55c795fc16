package e2e

import (
	"bytes"
	"cmp"
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sxp"
)

var (
	long   = flag.Bool("long", false, "run the long forms of the tests")
	seed   = flag.Uint64("seed", 1, "seed of the fault run")
	update = flag.Bool("update", false, "rewrite the golden files")
)

const (
	// asProgram makes the test binary act as twigcast.
	asProgram = "TWIGCAST_TEST_AS_PROGRAM"
	channel   = "default"
	deadline  = 2 * time.Minute
	// quickPing is for tests that wait for a time limit to pass.
	quickPing = 400 * time.Millisecond
)

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(min(2*time.Millisecond+time.Since(start)/20, 200*time.Millisecond)) {
		if time.Since(start) > deadline {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func parse(texts ...string) (queries []*sxp.Query) {
	for _, text := range texts {
		queries = append(queries, must(sxp.Parse(text, nil)))
	}
	return queries
}

// world is a server in this process.
type world struct {
	testing.TB
	*server.Server
	config server.Config
}

func newWorld(t testing.TB, config server.Config) *world {
	t.Helper()
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	w := &world{TB: t, config: config}
	w.start()
	t.Cleanup(func() { w.Close() })
	return w
}

func (w *world) start() {
	var err error
	w.Server, err = server.Start(w.config)
	check(w, err)
}

func (w *world) client() *api.Client {
	c := must(api.Local(w.config.Data))
	w.Cleanup(c.Close)
	return c
}

func (w *world) publish(documents ...string) (seq uint64) {
	w.Helper()
	for _, document := range documents {
		var err error
		seq, err = w.Publish(w.Context(), channel, "", strings.NewReader(document))
		check(w, err)
	}
	return seq
}

// numbered is the document in which /a/b and what it covers have the text n.
func numbered(n int) string { return fmt.Sprintf("<a><b><c><d>%d</d></c></b><z>other</z></a>", n) }

func (w *world) publishNumbered(from, to int) {
	for n := from; n <= to; n++ {
		w.publish(numbered(n))
	}
}

// inBlocks returns a document as .twc with small blocks.
func inBlocks(document string, blockSize int) string {
	var packed bytes.Buffer
	if err := codec.Compress(&packed, strings.NewReader(document), codec.Options{BlockSize: blockSize}); err != nil {
		panic(err)
	}
	return packed.String()
}

func (w *world) status() server.Status { return must(w.Status(context.Background())) }

func (w *world) metric(name string) int {
	var page strings.Builder
	check(w, w.client().Call(w.Context(), http.MethodGet, "/metrics", nil, &page))
	return must(strconv.Atoi(regexp.MustCompile(`(?m)^twigcast_` + regexp.QuoteMeta(name) + ` (\d+)$`).FindStringSubmatch(page.String())[1]))
}

func find(st server.Status, peerID string) server.SubscriptionStatus {
	for _, sub := range st.Subscriptions {
		if sub.Peer == peerID {
			return sub
		}
	}
	return server.SubscriptionStatus{}
}

func (w *world) awaitParent(child, parent string) {
	w.Helper()
	eventually(w, "the parent is "+parent, func() bool { return find(w.status(), child).Parent == parent })
}

func allAcked(st server.Status, seq uint64) bool {
	return !slices.ContainsFunc(st.Subscriptions, func(sub server.SubscriptionStatus) bool { return sub.Online && sub.AckedSeq < seq })
}

func (w *world) awaitAcks(seq uint64) {
	w.Helper()
	eventually(w, fmt.Sprint("all have acknowledged ", seq), func() bool { return allAcked(w.status(), seq) })
}

// subscriber is a peer in this process that records what it gets.
type subscriber struct {
	*peer.Peer
	t testing.TB

	mu      sync.Mutex
	results []string // "seq:text,text"
	notices []peer.Notice
}

func (w *world) startPeer(config peer.Config) *subscriber {
	w.Helper()
	s, handle := &subscriber{t: w}, config.Handle
	if config.Servers == nil {
		config.Servers = w.Addrs()[:1]
	}
	config.Handle = func(ctx context.Context, r peer.Result) error {
		if handle != nil {
			if err := handle(ctx, r); err != nil {
				return err
			}
		}
		var texts []string
		for item := range r.Items() {
			texts = append(texts, item.Text())
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.results = append(s.results, fmt.Sprint(r.Seq, ":", strings.Join(texts, ",")))
		return nil
	}
	config.Notify = func(n peer.Notice) {
		if n.Text == registry.NoDocuments(n.Channel) { // most tests subscribe before they publish
			return
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.notices = append(s.notices, n)
	}
	var err error
	s.Peer, err = peer.Start(config)
	check(w, err)
	w.Cleanup(func() { s.Close() })
	return s
}

func (s *subscriber) trySubscribe(channel string, from peer.From, texts ...string) ([]string, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), deadline)
	defer cancel()
	return s.Subscribe(ctx, channel, from, parse(texts...)...)
}

func (s *subscriber) subscribe(from peer.From, texts ...string) []string {
	s.t.Helper()
	ids, err := s.trySubscribe(channel, from, texts...)
	check(s.t, err)
	return ids
}

func (w *world) join(config peer.Config, from peer.From, texts ...string) *subscriber {
	w.Helper()
	s := w.startPeer(config)
	s.subscribe(from, texts...)
	return s
}

func (s *subscriber) got() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.results)
}

// expect waits for exactly these results, from the first on.
func (s *subscriber) expect(want ...string) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint(len(want), " results have come"), func() bool { return len(s.got()) >= len(want) })
	if got := s.got(); !slices.Equal(got, want) {
		s.t.Fatalf("got %.200q, want %.200q", got, want)
	}
}

func (s *subscriber) expectNumbered(from, to int) {
	s.t.Helper()
	var want []string
	for n := from; n <= to; n++ {
		want = append(want, fmt.Sprint(n, ":", n))
	}
	s.expect(want...)
}

// expectAnyOrder is expectNumbered for results of different subscriptions.
func (s *subscriber) expectAnyOrder(from, to int) {
	s.t.Helper()
	eventually(s.t, "all results have come", func() bool { return len(s.got()) > to-from })
	s.mu.Lock()
	slices.SortFunc(s.results, func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) })
	s.mu.Unlock()
	s.expectNumbered(from, to)
}

func (s *subscriber) firstNotice() (n peer.Notice) {
	s.t.Helper()
	eventually(s.t, "a notice has come", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.notices) > 0 {
			n = s.notices[0]
		}
		return len(s.notices) > 0
	})
	return n
}

func (s *subscriber) awaitNotice(text string) {
	s.t.Helper()
	eventually(s.t, "a notice says "+text, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return slices.ContainsFunc(s.notices, func(n peer.Notice) bool { return strings.Contains(n.Text, text) })
	})
}

// stopped returns the error with which the peer stops by itself.
func (s *subscriber) stopped() error {
	ctx, cancel := context.WithTimeout(s.t.Context(), deadline)
	defer cancel()
	return s.Wait(ctx)
}
