package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/datadir"
)

// An opener opens a log on the same storage each time. Closing is the caller's job.
type opener func(t *testing.T) (log Log, closeLog func())

func embedded(path string) opener {
	return func(t *testing.T) (Log, func()) {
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

// contract is what every Log must do.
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

func TestEmbeddedKeepsTheContract(t *testing.T) {
	for name, test := range contract {
		t.Run(name, func(t *testing.T) { test(t, embedded(t.TempDir())) })
	}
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
	if err := os.WriteFile(filepath.Join(path, "documents", "crashed.twc"), bytes.Repeat([]byte{1}, 100), 0o600); err != nil {
		t.Fatal(err)
	}
	log, _ = embedded(path)(t)
	files(1)
	expect(t, log, "a", 2, large)
}
