package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

func account(limits string) string {
	return "accounts {A {" + limits + ", users [{user: a, password: a}]}}\nno_auth_user: a\n"
}

func TestSlowLinkCarriesEachPieceOnce(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ bits, bytes int }{{4e6, 4e6}, {10e6, 10e6}, {1e6, 700e3}} {
		t.Run(fmt.Sprint(c.bits), func(t *testing.T) {
			t.Parallel()
			link := natstest.Start(t, "").Link(t)
			log, text := openJS(t, link.URL), strings.Repeat("x", c.bytes)
			link.Slow(natstest.Shape{BitsPerSecond: c.bits, RoundTrip: 20 * time.Millisecond})
			mustPut(t, log, "a", "", text, 1)
			// A starved machine may still have a piece sent again, but never stored again.
			stored := must(log.pieces.info(t.Context())).State.Msgs
			if want := (c.bytes + log.pieceSize - 1) / log.pieceSize; int(stored) != want || link.Sent() > int64(c.bytes)*3/2 {
				t.Errorf("%d pieces were stored in place of %d, and %d bytes sent", stored, want, link.Sent())
			}
			if c.bytes > 1e6 {
				link.Slow(natstest.Shape{})
			}
			expect(t, log, "a", 1, text)
		})
	}
}

func TestPieceWhoseAnswerIsLostIsStoredOnce(t *testing.T) {
	t.Parallel()
	link := natstest.Start(t, smallMessages).Link(t)
	log := openJS(t, link.URL)
	link.LoseAnswer(`{"stream":"twigcast-pieces"`)
	mustPut(t, log, "a", "", large, 1)
	if stored := must(log.pieces.info(t.Context())).State.Msgs; !link.Lost() || int(stored) != len(large)/log.pieceSize+1 {
		t.Errorf("%d pieces were stored", stored)
	}
}

func TestAccountsOwnMaxPayload(t *testing.T) {
	t.Parallel()
	log := openJS(t, natstest.Start(t, account("jetstream: enabled, limits {max_payload: 16KB}")).URL)
	mustPut(t, log, "a", "", large, 1)
	expect(t, log, "a", 1, large)
}

func TestAccountThatRequiresMaxBytes(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, account("jetstream {max_file: 24MB, max_bytes_required: true}")).URL
	logs := []*JetStream{openJS(t, url), openJS(t, url)}
	var writing sync.WaitGroup
	for _, log := range logs {
		writing.Go(func() {
			for i := range 6 {
				_, inPieces := put(t, log, "a", "", large)
				_, inline := put(t, log, "b", "", large[:200_000])
				_, record := log.Put(t.Context(), "things", fmt.Sprint(i), []byte(large[:200_000]), AnyRevision)
				if err := errors.Join(inPieces, inline, record); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writing.Wait()
	var err error
	for n := 0; err == nil && n < 50; n++ {
		_, err = put(t, logs[0], "a", "", large)
	}
	if !errors.Is(err, errFull) {
		t.Fatalf("a full account gives %v", err)
	}
	expect(t, logs[1], "a", 1, large)
	expect(t, logs[1], "b", 1, large[:200_000])
	check(t, logs[0].Trim(t.Context(), "a", Retention{Count: 1}, time.Now()))
	must(put(t, logs[0], "a", "", large))
}

// One by one, these requests would take 30 s and 12 s.
func TestManyRecordsAndChannelsOverALongLink(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "")
	near, link := openJS(t, node.URL), node.Link(t)
	const records, channels = 1600, 300
	for i := range records + 50 {
		must(near.Put(t.Context(), "grants", fmt.Sprint(i%records), fmt.Append(nil, i), AnyRevision))
	}
	check(t, near.Delete(t.Context(), "grants", "77", AnyRevision))
	for i := range channels {
		mustPut(t, near, fmt.Sprint(i), "", "one", 1)
	}
	link.Slow(natstest.Shape{RoundTrip: 20 * time.Millisecond})
	ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
	defer cancel()
	far, err := OpenJetStream(ctx, NATS{URLs: []string{link.URL}}, t.TempDir())
	check(t, err)
	defer far.Close()
	if all := must(far.List(ctx, "grants")); len(all) != records-1 || string(all["7"].Value) != "1607" {
		t.Errorf("got %d records, one of them %q", len(all), all["7"].Value)
	}
	ctx, cancel = context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	extents, err := Extents(ctx, far, must(far.Channels(ctx)))
	if err != nil || len(extents) != channels || extents[channels-1] != (Extent{Head: 1, Bytes: 3}) {
		t.Errorf("got %d extents and %v", len(extents), err)
	}
}

func TestServersShareBatchesAndDeltas(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, "").URL
	texts := [][]string{messages(240), versions(60), messages(60)}
	want := make([]string, 360)
	var writing sync.WaitGroup
	for i, own := range texts {
		log := openJS(t, url)
		writing.Go(func() {
			for n := 0; n < len(own); n += len(own) / 20 {
				var batch []Pending
				for k, text := range own[n : n+len(own)/20] {
					if batch = append(batch, Pending{Doc: parse(text)}); i == 2 {
						batch[k].Key = fmt.Sprint(n + k)
					}
				}
				for k, r := range must(log.AppendBatch(t.Context(), "a", batch)) {
					want[r.Seq-1] = own[n+k]
				}
			}
		})
	}
	writing.Wait()
	expectAll(t, openJS(t, url), "a", 0, want)
}
