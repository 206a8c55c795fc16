package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

// smallMessages puts the large document into a dozen pieces.
const smallMessages = "max_payload: 64KB"

func onNATS(url string) opener {
	return func(t *testing.T) (backend, func()) {
		j, err := OpenJetStream(t.Context(), NATS{URLs: []string{url}}, t.TempDir())
		check(t, err)
		closeLog := sync.OnceFunc(func() { j.Close() })
		t.Cleanup(closeLog)
		return j, closeLog
	}
}

func openJS(t *testing.T, url string) *JetStream {
	log, _ := onNATS(url)(t)
	return log.(*JetStream)
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func TestServersShareOneLog(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, "").URL
	logs := []*JetStream{openJS(t, url), openJS(t, url), openJS(t, url)}
	const each = 40
	var writing sync.WaitGroup
	var keyed [3][each]uint64
	for i, log := range logs {
		writing.Go(func() {
			for n := range each {
				keyed[i][n] = must(put(t, log, "a", fmt.Sprint(n), fmt.Sprintf("k%02d", n))).Seq
				text := fmt.Sprintf("%d%02d", i, n)
				expect(t, logs[(i+1)%3], "a", must(put(t, log, "a", "", text)).Seq, text)
			}
		})
		writing.Go(func() {
			for added := 0; added < each; {
				r := must(log.Get(t.Context(), "counts", "n"))
				n, _ := strconv.Atoi(string(r.Value))
				if _, err := log.Put(t.Context(), "counts", "n", fmt.Append(nil, n+1), r.Revision); err == nil {
					added++
				} else if !errors.Is(err, ErrConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	writing.Wait()
	for i, log := range logs {
		expectExtent(t, log, "a", Extent{Head: 4 * each, Bytes: 3 * 4 * each})
		if keyed[i] != keyed[0] {
			t.Errorf("the same keys got the numbers %v and %v", keyed[0], keyed[i])
		}
		if n := must(log.Get(t.Context(), "counts", "n")).Value; string(n) != fmt.Sprint(3*each) {
			t.Errorf("the count is %s", n)
		}
	}
}

func TestBusyServerLetsAnotherAppend(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, "").URL
	busy, other := openJS(t, url), openJS(t, url)
	ctx, stop := context.WithCancel(t.Context())
	var flooding sync.WaitGroup
	for range 4 {
		flooding.Go(func() {
			for ctx.Err() == nil {
				_, _ = busy.Append(ctx, "a", "", content("flood"))
			}
		})
	}
	defer flooding.Wait()
	defer stop()
	check(t, other.Wait(ctx, "a", 10))
	for n := range 30 {
		_, err := put(t, other, "a", fmt.Sprint(n), "mine")
		check(t, err)
	}
}

func TestLostAnswerStoresOnce(t *testing.T) {
	t.Parallel()
	link := natstest.Start(t, "").Link(t)
	log := openJS(t, link.URL)
	mustPut(t, log, "a", "", "one", 1)
	link.LoseAnswer(`{"stream":"twigcast-log-a"`)
	mustPut(t, log, "a", "", "two", 2)
	lost := link.Lost()
	link.LoseAnswer(`{"stream":"twigcast-records"`)
	if _, err := log.Put(t.Context(), "things", "a", nil, 0); err != nil || !lost || !link.Lost() {
		t.Fatalf("got %v; answers lost: %v, %v", err, lost, link.Lost())
	}
	expectExtent(t, log, "a", Extent{Head: 2, Bytes: 6})
}

func TestChangesAreFoundWhenTheNewsIsLost(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "")
	link := node.Link(t)
	writer, reader := openJS(t, node.URL), openJS(t, link.URL)
	mustPut(t, writer, "a", "", "one", 1)
	check(t, reader.Wait(t.Context(), "a", 0))
	changed := reader.Changed("things")
	link.Cut()
	mustPut(t, writer, "a", "", "two", 2)
	must(writer.Put(t.Context(), "things", "a", nil, 0))

	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, _, err := reader.Open(brief, "a", 1); !errors.Is(err, ErrUnavailable) {
		t.Errorf("without NATS a document gives %v", err)
	}
	link.Mend()
	check(t, reader.Wait(t.Context(), "a", 1))
	<-changed
}

func TestOnlyNeededPiecesStay(t *testing.T) {
	t.Parallel()
	ctx, log := t.Context(), openJS(t, natstest.Start(t, smallMessages).URL)
	pieces := func(documents int) {
		t.Helper()
		if got, want := must(log.pieces.info(ctx)).State.Msgs, documents*(len(large)/log.pieceSize+1); got != uint64(want) {
			t.Fatalf("there are %d pieces, want %d", got, want)
		}
	}
	mustPut(t, log, "a", "k", large, 1)
	mustPut(t, log, "a", "k", large, 1)
	mustPut(t, log, "a", "", large, 2)
	if _, err := log.AppendAfter(ctx, "a", "", 1, content(large)); !errors.Is(err, ErrHeadMoved) {
		t.Fatal(err)
	}
	pieces(2)
	reading, _, err := log.Open(ctx, "a", 1)
	check(t, errors.Join(err, log.Trim(ctx, "a", Retention{Count: 1}, time.Now())))
	if _, err := io.ReadAll(reading); !errors.Is(err, ErrGone) {
		t.Errorf("a document that was dropped while open gives %v", err)
	}
	must(log.Put(ctx, "things", "a", []byte(large), AnyRevision))
	must(log.Put(ctx, "things", "a", []byte(large), AnyRevision))
	pieces(2)

	// What servers leave that die halfway.
	for _, owner := range []*stream{log.channel("a").stream, log.channel("new").stream, log.records} {
		must(log.upload(ctx, owner, &label{frameInfo: frameInfo{size: int64(len(large))}, write: newWrite()}, strings.NewReader(large)))
	}
	check(t, log.removeOrphanPieces(ctx, time.Now()))
	pieces(5)
	check(t, log.removeOrphanPieces(ctx, time.Now().Add(2*orphanAge)))
	pieces(2)
	expect(t, log, "a", 2, large)
	check(t, log.Delete(ctx, "things", "a", AnyRevision))
	pieces(1)
}

func TestFullJetStreamRefusesAndGoesOn(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "accounts {A {jetstream {max_file: 500KB}, users [{user: a, password: a}]}}\nno_auth_user: a\n"+smallMessages)
	log := openJS(t, node.URL)
	if _, err := put(t, log, "a", "k", large); !errors.Is(err, ErrWrite) || !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
	mustPut(t, log, "a", "k", "one", 1)
}

func TestAnotherLayoutIsRefused(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, "").URL
	config := streamConfig(recordStream, 1)
	config.Description = "Twigcast layout 3"
	must(openJS(t, url).js.UpdateStream(t.Context(), config))
	_, err := OpenJetStream(t.Context(), NATS{URLs: []string{url}}, t.TempDir())
	wantError(t, err, `has the format "Twigcast layout 3"`)
}

func TestReplicasAndDiscovery(t *testing.T) {
	t.Parallel()
	_, err := OpenJetStream(t.Context(), NATS{URLs: []string{natstest.Start(t, "").URL}, Replicas: 3}, t.TempDir())
	wantError(t, err, "non-clustered")
	wantError(t, err, "fewer than 3 replicas with --jetstream-replicas")

	nodes := natstest.StartCluster(t, 3)
	log := openJS(t, nodes[0].URL)
	mustPut(t, log, "a", "", large, 1)
	for _, s := range []*stream{log.channel("a").stream, log.records, log.pieces, log.keys} {
		if c := must(s.info(t.Context())).Config; c.Replicas != 3 || c.Storage != jetstream.FileStorage {
			t.Errorf("stream %s has %d replicas in %v", s.name, c.Replicas, c.Storage)
		}
	}
	if known := log.conn.Servers(); len(known) != 1 {
		t.Errorf("the client would contact %v", known)
	}
	_, err = OpenJetStream(t.Context(), NATS{URLs: []string{nodes[1].URL}, Replicas: 1}, t.TempDir())
	wantError(t, err, "exist with 3")

	// A quorum is enough to make a stream, though NATS may need several elections.
	nodes[2].Kill()
	for tries := 1; ; tries++ {
		if _, err = put(t, log, "new", "k", "one"); !errors.Is(err, ErrUnavailable) || tries == 4 {
			break
		}
	}
	check(t, err)
	expect(t, log, "new", 1, "one")
}
