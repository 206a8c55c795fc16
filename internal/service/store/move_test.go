package store

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

func TestImportCarriesOnAndExportGivesItBack(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), natstest.Start(t, smallMessages).URL
	log, _ := embedded(t.TempDir())(t)
	from, text := log.(*Embedded), func(seq uint64) string {
		if seq%50 == 0 {
			return large
		}
		return fmt.Sprint(seq)
	}
	add := func(channel string, first, last, keep uint64) {
		for seq := first; seq <= last; seq++ {
			mustPut(t, from, channel, fmt.Sprint("key ", seq), text(seq), seq)
		}
		check(t, from.Trim(ctx, channel, Retention{Count: keep}, time.Now()))
	}
	add("a", 1, 5, 3)
	add("b", 1, 200, 190)
	must(from.Put(ctx, "things", "revoked", nil, 0))
	must(from.Put(ctx, "things", "kept", []byte(large), 0))
	must(from.Put(ctx, "own", "x", nil, 0))

	// Interrupted in the middle, then whole, and each time the folder is used again.
	interrupted, stop := context.WithCancel(ctx)
	watcher := openJS(t, url)
	go func() {
		defer stop()
		_ = watcher.Wait(ctx, "b", 60)
	}()
	t.Log("the first try gave:", openJS(t, url).Import(interrupted, from, "own"))
	add("b", 201, 205, 190)
	check(t, openJS(t, url).Import(ctx, from, "own"))
	add("a", 6, 20, 2)
	check(t, from.Delete(ctx, "things", "revoked", AnyRevision))
	check(t, openJS(t, url).Import(ctx, from, "own"))

	js := openJS(t, url)
	mustPut(t, js, "c", "fresh", "new", 1)
	back, _ := embedded(t.TempDir())(t)
	check(t, js.Export(ctx, back.(*Embedded), "own"))
	for _, to := range []backend{js, back} {
		for channel, first := range map[string]uint64{"a": 19, "b": 16} {
			x := must(to.Extent(ctx, channel))
			if x.Dropped >= first || x.Head != from.extent(channel).Head {
				t.Fatalf("%T has %+v of channel %s", to, x, channel)
			}
			size := 0
			for seq := x.Dropped + 1; seq <= x.Head; seq++ {
				expect(t, to, channel, seq, text(seq))
				size += len(text(seq))
			}
			_, original, _ := from.Open(ctx, channel, x.Head)
			if _, copied, err := to.Open(ctx, channel, x.Head); err != nil || !copied.Time.Equal(original.Time) || x.Bytes != int64(size) {
				t.Errorf("%T has %+v and %+v, %v; want %+v and %d bytes", to, copied, x, err, original, size)
			}
			mustPut(t, to, channel, "key 1", "1", 1)
			mustPut(t, to, channel, "", "next", x.Head+1)
		}
		mustPut(t, to, "c", "fresh", "new", 1)
		expectExtent(t, to, "c", Extent{Head: 1, Bytes: 3})
		if things := must(to.List(ctx, "things")); len(things) != 1 || string(things["kept"].Value) != large || len(must(to.List(ctx, "own"))) > 0 {
			t.Errorf("%T has the records %.80v", to, things)
		}
	}
}

func TestExportThatRetentionOvertakesHasNoGap(t *testing.T) {
	t.Parallel()
	ctx, js := t.Context(), openJS(t, natstest.Start(t, "").URL)
	const head = 40
	text := large[:100_000]
	for seq := range uint64(head) {
		mustPut(t, js, "a", "", text, seq+1)
	}
	log, _ := embedded(t.TempDir())(t)
	to, done := log.(*Embedded), make(chan error)
	to.recent.mu.Lock() // holds the export up once it has written its first segment
	go func() { done <- js.Export(ctx, to, "") }()
	for notedHead(filepath.Join(to.folder, "a")) == 0 {
		time.Sleep(time.Millisecond)
	}
	check(t, js.Trim(ctx, "a", Retention{Count: 2}, time.Now()))
	to.recent.mu.Unlock()
	check(t, <-done)
	expectExtent(t, to, "a", Extent{head - 2, head, int64(2 * len(text))})
	expect(t, to, "a", head, text)
}

func TestDeltasAndBatchesMoveAsTheyAre(t *testing.T) {
	t.Parallel()
	ctx, js := t.Context(), openJS(t, natstest.Start(t, smallMessages).URL)
	log, _ := embedded(t.TempDir())(t)
	from, texts := log.(*Embedded), slices.Concat(versions(12), messages(40), versions(3))
	publish(t, from, "a", texts[:20]...)
	publish(t, from, "a", texts[20:]...)
	check(t, from.Trim(ctx, "a", Retention{Count: 50}, time.Now()))
	check(t, js.Import(ctx, from, ""))
	path := t.TempDir()
	back, closeBack := embedded(path)(t)
	check(t, js.Export(ctx, back.(*Embedded), ""))
	closeBack()
	back, _ = embedded(path)(t)
	for _, to := range []backend{js, back} {
		expectExtent(t, to, "a", from.extent("a"))
		expectAll(t, to, "a", 5, texts[5:])
	}
}
