//go:build unix

package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/server"
)

// A ledger publishes through any server that answers, and records each number
// that is acknowledged.
type ledger struct {
	t       *testing.T
	clients []*api.Client
	next    atomic.Int64

	mu    sync.Mutex
	acked map[uint64]int64
}

// publish stores the next document, trying the servers in turn with one key.
func (l *ledger) publish(padding string) {
	n := l.next.Add(1)
	document := fmt.Sprintf("<a><b><c>%d</c></b><z>%s</z></a>", n, padding)
	for try := n; l.t.Context().Err() == nil; try++ {
		seq, err := l.clients[try%2].Publish(l.t.Context(), channel, fmt.Sprint(n), strings.NewReader(document))
		if err != nil {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		if other, taken := l.acked[seq]; taken {
			l.t.Errorf("number %d was given to documents %d and %d", seq, other, n)
		}
		l.acked[seq] = n
		return
	}
}

func (l *ledger) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}

// Each of the five processes is killed in its turn, while three publishers are at
// work, and restarted once the rest have carried on without it.
func TestKillingAnyOneProcessLosesNothing(t *testing.T) {
	t.Parallel()
	nodes := natstest.StartCluster(t, 3)
	sites := []*site{newSite(t, nil, "--jetstream", natstest.URLs(nodes)), newSite(t, nil, "--jetstream", natstest.URLs(nodes))}
	l := &ledger{t: t, acked: map[uint64]int64{}}
	for _, s := range sites {
		l.clients = append(l.clients, must(api.Local(s.data)))
	}
	subscribe := func(query string) *process {
		p := start(t, "peer", "--server", sites[0].addrs[0], "--server", sites[1].addrs[0], "--from", "1", "--format", "text", "-e", query)
		eventually(t, "the peer has connected", func() bool { return strings.Contains(p.stderr.String(), "connected") })
		return p
	}
	var peers []*process
	for len(peers) < 4 || slices.ContainsFunc(sites, func(s *site) bool { return len(s.status().Peers) == 0 }) {
		peers = append(peers, subscribe([]string{"/a/b", "/a/b/c"}[len(peers)%2]))
	}

	ctx, stop := context.WithCancel(t.Context())
	var publishing sync.WaitGroup
	t.Cleanup(publishing.Wait)
	defer stop()
	large := noise(2_200_000) // above NATS's 1 MiB even when compressed
	var wantLarge atomic.Bool
	for range 3 {
		publishing.Go(func() {
			for wake.Sleep(ctx, rand.N(10*time.Millisecond)) {
				if wantLarge.Swap(false) {
					l.publish(large)
				} else {
					l.publish("")
				}
			}
		})
	}
	progress := func() {
		t.Helper()
		goal := l.count() + 30
		eventually(t, "more documents are acknowledged", func() bool { return l.count() >= goal })
	}
	without := func(name string, kill, restart func()) {
		progress()
		wantLarge.Store(true)
		progress()
		kill()
		killed := time.Now()
		progress()
		t.Logf("without %s, 30 more documents took %v", name, time.Since(killed).Round(time.Millisecond))
		restart()
	}
	for i, s := range sites {
		without(fmt.Sprint("server", i), func() {
			s.kill()
			// Its peers must get on without it, and not merely wait for it.
			goal := l.count() + 10
			for _, p := range peers {
				eventually(t, "the peer has failed over", func() bool { return strings.Count(p.stdout.String(), "\n") >= goal })
			}
		}, s.up)
	}
	for _, node := range nodes {
		without(node.Name, node.Kill, node.Restart)
	}
	progress()
	stop()
	eventually(t, "every document is acknowledged", func() bool { return int64(l.count()) >= l.next.Load() })
	publishing.Wait()

	var want strings.Builder
	for seq := range uint64(l.count()) {
		if l.acked[seq+1] == 0 {
			t.Fatalf("number %d was never acknowledged, so a document was stored twice", seq+1)
		}
		fmt.Fprintln(&want, l.acked[seq+1])
	}
	t.Log(l.count(), "documents were acknowledged")
	// A newcomer's query is new, so all is read from JetStream again.
	for _, p := range append(peers, subscribe("//c")) {
		p.expectOutput(want.String())
	}
}

func TestServerThatWaitsForJetStreamCanBeStopped(t *testing.T) {
	t.Parallel()
	link := natstest.Start(t, "").Link(t)
	link.LoseAnswer("stream_create_response")
	waiting := start(t, "server", "--data", t.TempDir(), "--jetstream", link.URL)
	eventually(t, "the server has connected", link.Lost)
	link.Cut()
	waiting.signal(syscall.SIGTERM)
	waiting.fails(1, "stopped before the server had started")
}

func TestMigrateCommandSurvivesBeingKilled(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	var filling sync.WaitGroup
	for range 20 {
		filling.Go(func() { w.publishNumbered(1, 10) })
	}
	filling.Wait()
	check(t, w.Close())
	link := natstest.Start(t, "authorization {user: me, password: s3cret}").Link(t)
	url := strings.Replace(link.URL, "//", "//me:s3cret@", 1)

	link.LoseAnswer(`{"stream":"twigcast-log-default"`)
	first := start(t, "migrate", "--data", w.config.Data, "--jetstream", url)
	eventually(t, "a document has been moved", link.Lost)
	link.Cut()
	first.kill()
	link.Mend()
	early := start(t, "server", "--data", t.TempDir(), "--jetstream", url)
	early.fails(1, "only partly")

	second := launcher{"env", "TWIGCAST_JETSTREAM=" + url}.start(t, "migrate", "--data", w.config.Data)
	if got := second.succeeds(); got != "default: documents 1 to 200" {
		t.Errorf("it printed %q", got)
	}
	s := &site{TB: t, data: w.config.Data, flags: []string{"--jetstream", url, "--log-level", "debug"}}
	s.up()
	link.Cut()
	link.Mend()
	if seq := s.publish("<a/>"); seq != "201" {
		t.Errorf("the next document is %s", seq)
	}
	wrong := start(t, "server", "--data", t.TempDir(), "--jetstream", strings.Replace(url, "s3cret", "s3cret2", 1))
	wrong.fails(1, "Authorization Violation")
	malformed := start(t, "server", "--data", t.TempDir(), "--jetstream", strings.Replace(url, "s3cret", "s3cret/", 1))
	malformed.fails(2, "NATS address 1")
	status := s.command("status", "--json")
	status.succeeds()
	for _, p := range []*process{first, early, second, s.process, wrong, malformed, status} {
		if said := p.stdout.String() + p.stderr.String(); strings.Contains(said, "s3cret") {
			t.Errorf("the password was shown: %s", said)
		}
	}
}
