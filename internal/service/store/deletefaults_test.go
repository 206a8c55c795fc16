package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

// The second store is the first again, or another server on the same JetStream.
func TestReadersAndWritersOutliveDeletions(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, _ string) {
		ctx := t.Context()
		log, _ := open(t)
		other := log
		if _, shared := log.(*JetStream); shared {
			other, _ = open(t)
		}
		texts := slices.Concat(messages(20), versions(20))
		var busy sync.WaitGroup
		busy.Go(func() {
			for _, text := range texts {
				publish(t, other, "a", text)
			}
		})
		deleting, done := context.WithCancel(ctx)
		busy.Go(func() {
			for deleting.Err() == nil {
				readerOf(other).recent.expire(time.Now().Add(time.Hour))
				for i, got := range readAll(t, other, "a", 0, 10) {
					if got != texts[i] && (got != "" || i%5 != 0) {
						t.Errorf("document %d was read as %.60q", i+1, got)
					}
				}
			}
		})
		want := slices.Clone(texts)
		for i := 0; i < len(texts); i += 5 {
			if err := errors.Join(log.Wait(ctx, "a", uint64(i)), log.DeleteDocument(ctx, "a", uint64(i+1))); err != nil {
				t.Error(err)
			}
			want[i] = ""
		}
		done()
		busy.Wait()
		expectStored(t, log, want)
		expectStored(t, other, want)

		// The other has the newest document at hand as a base, and must not use it.
		check(t, log.DeleteDocument(ctx, "a", 40))
		publish(t, other, "a", texts[39])
		expectAll(t, log, "a", 39, []string{"", texts[39]})
		check(t, log.DeleteChannel(ctx, "a"))
		publish(t, other, "a", texts[39])
		expectAll(t, log, "a", 40, []string{"", texts[39]})
	})
}

func TestChannelIsDeletedWhileItIsWritten(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, folder string) {
		log, _ := open(t)
		other := log
		if _, shared := log.(*JetStream); shared {
			other, _ = open(t)
		}
		texts := slices.Concat([]string{withSecret("<a></a>")}, messages(40), versions(20))
		var writing sync.WaitGroup
		writing.Go(func() {
			for _, text := range texts {
				publish(t, other, "a", text)
			}
		})
		err := errors.Join(log.Wait(t.Context(), "a", 5), log.DeleteChannel(t.Context(), "a"))
		writing.Wait()
		check(t, err)
		expectErased(t, folder, []byte(secret))
		clear(texts[:must(other.Deletions(t.Context(), "a")).Through])
		expectAll(t, log, "a", 0, texts)
		expectAll(t, other, "a", 0, texts)
	})
}

func TestDeletionsReachEveryReplica(t *testing.T) {
	t.Parallel()
	nodes := natstest.StartCluster(t, 3)
	log := openJS(t, natstest.URLs(nodes))
	inStreams := func(want bool) {
		t.Helper()
		for _, node := range nodes {
			// The cluster's own log of what to apply lies elsewhere, until NATS compacts it.
			streams := filepath.Join(node.Folder(), "jetstream", "$G")
			for start := time.Now(); onDisk(streams, []byte(secret)) != want; time.Sleep(10 * time.Millisecond) {
				if time.Since(start) > time.Minute {
					t.Fatalf("%s has the content: %v", node.Name, !want)
				}
			}
		}
	}
	for i, remove := range []func() error{
		func() error { return log.DeleteDocument(t.Context(), "a", 1) },
		func() error { return log.DeleteChannel(t.Context(), "a") },
	} {
		mustPut(t, log, "a", "", secret, uint64(i+1))
		inStreams(true)
		check(t, remove())
		inStreams(false)
	}
	mustPut(t, openJS(t, natstest.URLs(nodes)), "a", "", "three", 3)
}

// A crashing store stops where erasing would begin, or just after it.
type crashing struct {
	frameEraser
	after bool
}

var errCrash = errors.New("crash")

func (c crashing) eraseDocument(ctx context.Context, channel string, seq uint64) (_ map[uint64]int64, err error) {
	if c.after {
		_, err = c.frameEraser.eraseDocument(ctx, channel, seq)
	}
	return nil, errors.Join(err, errCrash)
}

func (c crashing) eraseChannel(ctx context.Context, channel string, d deletionRecord) (err error) {
	if c.after {
		err = c.frameEraser.eraseChannel(ctx, channel, d)
	}
	return errors.Join(err, errCrash)
}

func TestInterruptedDeletionHoldsAndIsFinished(t *testing.T) {
	for _, after := range []bool{false, true} {
		t.Run(fmt.Sprint("erased ", after), func(t *testing.T) {
			onBothStoresIn(t, func(t *testing.T, open opener, folder string) {
				ctx, texts := t.Context(), versions(4)
				log, closeLog := open(t)
				crash := func(seq uint64, start func(*deleter) error) {
					trace := traceOf(t, log, folder, seq)
					if err := start(&deleter{crashing{log.(frameEraser), after}, readerOf(log)}); !errors.Is(err, ErrUnerased) {
						t.Fatalf("got %v", err)
					}
					closeLog()
					log, closeLog = open(t)
					expectAll(t, log, "a", 0, texts)
					check(t, log.FinishDeletions(ctx))
					expectErased(t, folder, trace)
					expectAll(t, log, "a", 0, texts)
				}
				publish(t, log, "a", texts...)
				texts[0] = ""
				crash(1, func(x *deleter) error { return x.DeleteDocument(ctx, "a", 1) })
				clear(texts)
				crash(2, func(x *deleter) error { return x.DeleteChannel(ctx, "a") })
				mustPut(t, log, "a", "", "five", 5)
			})
		})
	}
}

func TestCrashBetweenTheSegmentsOfARun(t *testing.T) {
	for _, texts := range [][]string{versions(6), messages(6)} {
		folder := t.TempDir()
		log, closeLog := embedded(folder)(t)
		e := log.(*Embedded)
		for pair := range slices.Chunk(texts, 2) {
			publish(t, log, "a", pair...)
			e.channels["a"].rollSoon = true
		}
		c, _ := e.lockChannel("a")
		err := e.eraseInSegment(t.Context(), c, 2, 1, map[uint64]int64{})
		c.writing.Unlock()
		check(t, err)
		closeLog()
		log, _ = embedded(folder)(t)
		expectStored(t, log, texts)
		check(t, log.DeleteDocument(t.Context(), "a", 1))
		expectStored(t, log, append([]string{""}, texts[1:]...))
	}
}
