package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/test/natstest"
)

type backend interface {
	Log
	Records
}

// An opener opens the same storage each time. It is closed when the test ends.
type opener func(t *testing.T) (log backend, closeLog func())

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func embedded(path string) opener {
	return func(t *testing.T) (backend, func()) {
		dir, err := datadir.Open(path, "test")
		if err != nil {
			t.Fatal(err)
		}
		log, err := OpenEmbedded(dir)
		if err != nil {
			t.Fatal(err)
		}
		closeLog := sync.OnceFunc(func() { log.Close(); dir.Close() })
		t.Cleanup(closeLog)
		return log, closeLog
	}
}

func content(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.Copy(w, io.LimitReader(strings.NewReader(text), 1<<30)) // in pieces
		return err
	}
}

func put(t *testing.T, log Log, channel, key, text string) (Entry, error) {
	return log.Append(t.Context(), channel, key, content(text))
}

func mustPut(t *testing.T, log Log, channel, key, content string, want uint64) {
	t.Helper()
	if e, err := put(t, log, channel, key, content); err != nil || e.Seq != want || e.Size != int64(len(content)) {
		t.Fatalf("appended as %+v, %v; want number %d", e, err, want)
	}
}

func expect(t *testing.T, log Log, channel string, seq uint64, want string) {
	t.Helper()
	r, _, err := log.Open(t.Context(), channel, seq)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	if got, err := io.ReadAll(r); err != nil || string(got) != want {
		t.Errorf("document %d is %.40q, %v; want %.40q", seq, got, err, want)
	}
}

func expectExtent(t *testing.T, log Log, channel string, want Extent) {
	t.Helper()
	if got, err := log.Extent(t.Context(), channel); err != nil || got != want {
		t.Errorf("the extent is %+v, %v; want %+v", got, err, want)
	}
}

var large = strings.Repeat("0123456789", inlineLimit/4)

// contract is what every store must do.
var contract = map[string]func(*testing.T, opener){
	"documents and keys outlive the process": func(t *testing.T, open opener) {
		log, closeLog := open(t)
		mustPut(t, log, "a", "k", "one", 1)
		mustPut(t, log, "a", "big", large, 2)
		mustPut(t, log, "ab", "k", "other", 1)
		closeLog()
		log, _ = open(t)
		mustPut(t, log, "a", "k", "one", 1)
		mustPut(t, log, "a", "big", large, 2)
		if _, err := put(t, log, "a", "k", "changed"); !errors.Is(err, ErrKeyReused) {
			t.Errorf("a reused key gave %v", err)
		}
		mustPut(t, log, "a", "", "one", 3)
		expect(t, log, "a", 2, large)
		expect(t, log, "ab", 1, "other")
		expectExtent(t, log, "a", Extent{Head: 3, Bytes: int64(6 + len(large))})
		if names, err := log.Channels(t.Context()); err != nil || fmt.Sprint(names) != "[a ab]" {
			t.Errorf("the channels are %v, %v", names, err)
		}
	},
	"a failed append leaves nothing": func(t *testing.T, open opener) {
		log, _ := open(t)
		refused := errors.New("refused")
		_, err := log.Append(t.Context(), "a", "k", func(w io.Writer) error {
			_, err := io.WriteString(w, large)
			return errors.Join(err, refused)
		})
		if !errors.Is(err, refused) {
			t.Errorf("got %v", err)
		}
		mustPut(t, log, "a", "k", "one", 1)
	},
	"concurrent appends get distinct numbers, and repeats the same": func(t *testing.T, open opener) {
		log, _ := open(t)
		var seqs [100]uint64
		var appending sync.WaitGroup
		for i := range seqs {
			appending.Go(func() {
				e, err := put(t, log, "a", fmt.Sprint(i/2), fmt.Sprintf("%02d", i/2))
				if seqs[i] = e.Seq; err != nil {
					t.Error(err)
				}
			})
		}
		appending.Wait()
		for i, seq := range seqs {
			expect(t, log, "a", seq, fmt.Sprintf("%02d", i/2))
		}
		expectExtent(t, log, "a", Extent{Head: 50, Bytes: 100})
	},
	"one of the appends after a head succeeds": func(t *testing.T, open opener) {
		log, _ := open(t)
		var won atomic.Int32
		var appending sync.WaitGroup
		for range 8 {
			appending.Go(func() {
				_, err := log.AppendAfter(t.Context(), "a", "", 0, content("one"))
				if err == nil {
					won.Add(1)
				} else if !errors.Is(err, ErrHeadMoved) {
					t.Error(err)
				}
			})
		}
		if appending.Wait(); won.Load() != 1 {
			t.Errorf("%d appends succeeded", won.Load())
		}
		for range 2 {
			if e, err := log.AppendAfter(t.Context(), "a", "k", 1, content("two")); err != nil || e.Seq != 2 {
				t.Errorf("appended as %+v, %v", e, err)
			}
		}
		expectExtent(t, log, "a", Extent{Head: 2, Bytes: 6})
	},
	"a repeat is known by its identity, whatever its bytes": func(t *testing.T, open opener) {
		log, _ := open(t)
		as := func(identity byte, text string) (Entry, error) {
			return log.Append(t.Context(), "a", "k", func(w io.Writer) error {
				defer Identify(w, [32]byte{identity})
				return content(text)(w)
			})
		}
		if first, again := must(as(1, "one")), must(as(1, large)); again.Seq != first.Seq || again.Size != 3 || !again.Time.Equal(first.Time) {
			t.Errorf("%+v was repeated as %+v", first, again)
		}
		if _, err := as(2, "one"); !errors.Is(err, ErrKeyReused) {
			t.Errorf("another identity gave %v", err)
		}
	},
	"names that look alike stay apart": func(t *testing.T, open opener) {
		log, _ := open(t)
		names := []string{"A", "a", "a-b", "a.b", "a_2eb", "a_b", strings.Repeat("Z", 64)}
		for _, name := range names {
			mustPut(t, log, name, "a key with *, > and \r\n", name, 1)
		}
		for _, name := range names {
			mustPut(t, log, name, "a key with *, > and \r\n", name, 1)
			expect(t, log, name, 1, name)
		}
		if got := must(log.Channels(t.Context())); !slices.Equal(got, slices.Sorted(slices.Values(names))) {
			t.Errorf("the channels are %q", got)
		}
		for _, name := range []string{"none", "*", ">", "a b", strings.Repeat("Z", 300)} {
			expectExtent(t, log, name, Extent{})
			if _, _, err := log.Open(t.Context(), name, 1); !errors.Is(err, ErrGone) {
				t.Errorf("channel %.20q gives %v", name, err)
			}
		}
		if _, _, err := log.Open(t.Context(), "a", 2); !errors.Is(err, ErrGone) {
			t.Errorf("a document to come gives %v", err)
		}
	},
	"records are compared and set, and outlive the process": func(t *testing.T, open opener) {
		records, closeLog := open(t)
		ctx, changed := t.Context(), records.Changed("things")
		first := must(records.Put(ctx, "things", "a.*", []byte("one"), 0))
		<-changed
		second := must(records.Put(ctx, "things", "a.*", []byte(large), first))
		for _, stale := range []uint64{0, first} {
			_, err := records.Put(ctx, "things", "a.*", nil, stale)
			if !errors.Is(err, ErrConflict) || !errors.Is(records.Delete(ctx, "things", "a.*", stale), ErrConflict) {
				t.Errorf("revision %d was accepted at %d: %v", stale, second, err)
			}
		}
		must(records.Put(ctx, "others", "empty", nil, AnyRevision))
		deleted := must(records.Put(ctx, "things", "b", []byte("two"), AnyRevision))
		check(t, errors.Join(records.Delete(ctx, "things", "b", deleted), records.Delete(ctx, "things", "never", AnyRevision)))
		if _, err := records.Put(ctx, "things", "b", make([]byte, MaxRecord+1), 0); err == nil {
			t.Error("a record above the limit was taken")
		}
		closeLog()
		records, _ = open(t)
		if all := must(records.List(ctx, "things")); len(all) != 1 || string(all["a.*"].Value) != large || all["a.*"].Revision != second {
			t.Errorf("the records are %.80v", all)
		}
		if must(records.Get(ctx, "others", "empty")).Revision == 0 || must(records.Get(ctx, "things", "b")).Revision != 0 {
			t.Error("an empty record and a deleted one were confused")
		}
		if again := must(records.Put(ctx, "things", "b", nil, 0)); again <= deleted {
			t.Errorf("revision %d came after %d", again, deleted)
		}
	},
	"wait ends with an append": func(t *testing.T, open opener) {
		log, _ := open(t)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		if log.Wait(ended, "a", 0) == nil {
			t.Error("an empty channel was not waited for")
		}
		done := make(chan error)
		go func() { done <- log.Wait(t.Context(), "a", 0) }()
		mustPut(t, log, "a", "", "one", 1)
		if err := <-done; err != nil {
			t.Error(err)
		}
	},
	"retention": func(t *testing.T, open opener) {
		log, _ := open(t)
		for seq := range uint64(10) {
			mustPut(t, log, "a", fmt.Sprint(seq), "12345", seq+1)
		}
		for _, c := range []struct {
			keep    Retention
			later   time.Duration
			dropped uint64
		}{
			{Retention{}, time.Hour, 0},
			{Retention{Age: time.Hour}, 0, 0},
			{Retention{Count: 8}, 0, 2},
			{Retention{Bytes: 24}, 0, 6},
			{Retention{Age: time.Hour}, 2 * time.Hour, 9},
		} {
			if err := log.Trim(t.Context(), "a", c.keep, time.Now().Add(c.later)); err != nil {
				t.Fatal(err)
			}
			expectExtent(t, log, "a", Extent{c.dropped, 10, int64(10-c.dropped) * 5})
			if _, _, err := log.Open(t.Context(), "a", c.dropped); !errors.Is(err, ErrGone) {
				t.Errorf("document %d gives %v", c.dropped, err)
			}
		}
		mustPut(t, log, "a", "0", "12345", 1)
		if err := log.Trim(t.Context(), "a", Retention{}, time.Now().Add(KeyLifetime+time.Hour)); err != nil {
			t.Fatal(err)
		}
		mustPut(t, log, "a", "0", "12345", 11)
	},
}

func onBothStores(t *testing.T, test func(*testing.T, opener)) {
	t.Run("embedded", func(t *testing.T) { test(t, embedded(t.TempDir())) })
	t.Run("jetstream", func(t *testing.T) { test(t, onNATS(natstest.Start(t, smallMessages).URL)) })
}

func TestContract(t *testing.T) {
	for name, test := range contract {
		t.Run(name, func(t *testing.T) { onBothStores(t, test) })
	}
}

func TestWaitLeavesNothingBehind(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, _ := open(t)
		for i := range 20 {
			brief, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
			if log.Wait(brief, fmt.Sprint("never", i), 0) == nil {
				t.Error("an empty channel was not waited for")
			}
			cancel()
		}
		var left int
		switch log := log.(type) {
		case *Embedded:
			left = len(log.grown.waiting) + len(log.channels)
		case *JetStream:
			for _, c := range log.channels {
				c.checked = time.Time{}
			}
			log.forgetUnused()
			left = len(log.grown.waiting) + len(log.channels)
		}
		if left > 0 {
			t.Errorf("%d entries are left", left)
		}
	})
}

func TestOnlyNeededFilesStay(t *testing.T) {
	path := t.TempDir()
	files := func(want int) {
		t.Helper()
		if got, err := os.ReadDir(filepath.Join(path, "documents")); err != nil || len(got) != want {
			t.Errorf("the files are %v, %v; want %d", got, err, want)
		}
	}
	log, closeLog := embedded(path)(t)
	mustPut(t, log, "a", "k", large, 1)
	mustPut(t, log, "a", "k", large, 1)
	mustPut(t, log, "a", "", large, 2)
	files(2)
	if err := log.Trim(t.Context(), "a", Retention{Count: 1}, time.Now()); err != nil {
		t.Fatal(err)
	}
	files(1)
	closeLog()
	if err := os.WriteFile(filepath.Join(path, "documents", "crashed.tmp"), bytes.Repeat([]byte{1}, 100), 0o600); err != nil {
		t.Fatal(err)
	}
	log, _ = embedded(path)(t)
	files(1)
	expect(t, log, "a", 2, large)
}
