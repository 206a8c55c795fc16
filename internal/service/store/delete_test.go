package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/natstest"
)

// secret does not compress, so S2 leaves it as it is.
const secret = "q7Zk2Xw9Lp4Vb8Nc1Ty6"

func withSecret(text string) string { return strings.Replace(text, ">", ">"+secret, 1) }

// onBothStoresIn also gives the test the folder that the store's files are in.
func onBothStoresIn(t *testing.T, test func(t *testing.T, open opener, folder string)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		folder := t.TempDir()
		test(t, embedded(folder), folder)
	})
	t.Run("jetstream", func(t *testing.T) {
		node := natstest.Start(t, smallMessages)
		test(t, onNATS(node.URL), node.Folder())
	})
}

// onDisk reports whether any file in a folder has some bytes.
func onDisk(folder string, wanted []byte) (found bool) {
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path)
		found = found || bytes.Contains(data, wanted)
		return nil
	})
	return found
}

// expectErased waits, since NATS removes purged files in the background.
func expectErased(t *testing.T, folder string, traces ...[]byte) {
	t.Helper()
	for start := time.Now(); slices.ContainsFunc(traces, func(trace []byte) bool { return onDisk(folder, trace) }); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			t.Fatal("deleted content is still on the disk")
		}
	}
}

func readerOf(log Log) *reader {
	if e, ok := log.(*Embedded); ok {
		return &e.reader
	}
	return &log.(*JetStream).reader
}

// traceOf returns some bytes of the frame that holds a document, which are on the disk.
// They are none that the next document will have once it is stored whole.
func traceOf(t *testing.T, log Log, folder string, seq uint64) []byte {
	t.Helper()
	content := must(must(readerOf(log).source.frames(t.Context(), "a", seq, 1))[0].reader())
	defer content.Close()
	payload := must(io.ReadAll(content))
	var next bytes.Buffer
	if after := must(log.ReadBatch(t.Context(), "a", seq, 1)); len(after) > 0 && after[0].Doc != nil {
		check(t, after[0].Doc.Compress(&next, codec.Default))
	}
	var trace []byte
	for trace = range slices.Chunk(payload, 32) {
		if !bytes.Contains(next.Bytes(), trace) && !bytes.HasPrefix(payload, trace) {
			break
		}
	}
	if len(trace) < 32 {
		trace = payload
	}
	if !onDisk(folder, trace) {
		t.Fatalf("the search does not find document %d while it is there", seq)
	}
	return trace
}

// decodeFrames returns what channel a's frames hold from a number on, whatever the
// record of deletions says.
func decodeFrames(t *testing.T, log Log, first uint64) (texts []string) {
	r := &reader{source: readerOf(log).source, recent: newRecent()}
	for seq := first; seq <= must(log.Extent(t.Context(), "a")).Head; seq++ {
		b := batch{next: seq, last: seq}
		check(t, b.fetch(&decoder{reader: r, ctx: t.Context(), channel: "a"}))
		switch s := b.documents[0]; {
		case s.Doc != nil:
			texts = append(texts, xmlOf(s.Doc))
		case s.Err == nil:
			texts = append(texts, must(opened(t, log, "a", seq)))
		case errors.Is(s.Err, ErrDeleted):
			texts = append(texts, "")
		default:
			t.Fatalf("document %d: %v", seq, s.Err)
		}
	}
	return texts
}

func expectStored(t *testing.T, log Log, want []string) {
	t.Helper()
	if expectAll(t, log, "a", 0, want); !slices.Equal(decodeFrames(t, log, 1), want) {
		t.Fatal("the frames hold other documents than readers get")
	}
}

// largeVersions are too large for a frame of their own, and small as deltas.
func largeVersions(n int) (texts []string) {
	for _, text := range versions(n) {
		texts = append(texts, strings.Replace(text, "<roads>", "<roads>"+noise(1, 150_000)+noise(2, 150_000), 1))
	}
	return texts
}

func TestDeletedDocumentIsErasedAndTheRestStay(t *testing.T) {
	for name, c := range map[string]struct {
		texts   []string
		seq     uint64
		perCall int
	}{
		"a message that others are coded against": {messages(9), 1, 1},
		"a message among others":                  {messages(20), 7, 5},
		"the base of deltas":                      {versions(5), 1, 1},
		"a delta":                                 {versions(5), 3, 5},
		"the newest delta":                        {versions(3), 3, 1},
		"a large base":                            {largeVersions(3), 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			onBothStoresIn(t, func(t *testing.T, open opener, folder string) {
				log, closeLog := open(t)
				texts := slices.Clone(c.texts)
				wrong := withSecret(texts[c.seq-1])
				texts[c.seq-1] = wrong
				for some := range slices.Chunk(texts, c.perCall) {
					publish(t, log, "a", some...)
				}
				traces := [][]byte{[]byte(secret), traceOf(t, log, folder, c.seq)}
				if f := must(readerOf(log).source.frames(t.Context(), "a", c.seq, 1))[0]; f.form == formMessages {
					if traces = traces[:1]; !onDisk(folder, traces[0]) { // the frame's other bytes may stay
						t.Fatal("the search does not find the message while it is there")
					}
				}
				check(t, log.DeleteDocument(t.Context(), "a", c.seq))
				if readerOf(log).recent.get("a", c.seq).Doc != nil {
					t.Error("the document is still in memory")
				}
				expectErased(t, folder, traces...)
				texts[c.seq-1] = ""
				expectStored(t, log, texts)
				texts = append(texts, c.texts[0])
				publish(t, log, "a", c.texts[0])
				before := must(log.Extent(t.Context(), "a"))
				closeLog()
				log, _ = open(t)
				expectStored(t, log, texts)
				expectExtent(t, log, "a", before)
				if err := log.DeleteDocument(t.Context(), "a", c.seq); !errors.Is(err, ErrDeleted) {
					t.Errorf("deleting it again gives %v", err)
				}
			})
		})
	}
}

func TestDeletionKeepsNumbersKeysAndTheNewestThatRemains(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, _ string) {
		ctx := t.Context()
		log, closeLog := open(t)
		for seq, text := range []string{"one", "two", large} {
			mustPut(t, log, "a", fmt.Sprint(seq+1), text, uint64(seq+1))
		}
		check(t, log.DeleteDocument(ctx, "a", 3))
		check(t, log.Trim(ctx, "a", Retention{Age: time.Minute}, time.Now().Add(time.Hour)))
		closeLog()
		log, _ = open(t)
		expectExtent(t, log, "a", Extent{1, 3, 3})
		expect(t, log, "a", 2, "two")
		mustPut(t, log, "a", "3", large, 3)
		mustPut(t, log, "a", "", "four", 4)
		check(t, log.Trim(ctx, "a", Retention{Count: 2}, time.Now()))
		expectExtent(t, log, "a", Extent{1, 4, 7})
		for _, err := range []error{log.DeleteDocument(ctx, "a", 0), log.DeleteDocument(ctx, "a", 5), log.DeleteDocument(ctx, "b", 1), log.DeleteChannel(ctx, "b")} {
			if !errors.Is(err, ErrGone) {
				t.Errorf("deleting what is not there gives %v", err)
			}
		}
	})
}

func TestDocumentThatRetentionKeptAsABaseCanBeDeleted(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, folder string) {
		log, _ := open(t)
		texts := versions(4)
		publish(t, log, "a", texts...)
		trace := traceOf(t, log, folder, 1)
		check(t, log.Trim(t.Context(), "a", Retention{Count: 2}, time.Now()))
		check(t, log.DeleteDocument(t.Context(), "a", 1))
		expectErased(t, folder, trace)
		expectAll(t, log, "a", 0, []string{"", "", texts[2], texts[3]})
	})
}

func TestDeletedChannelGoesOnWithTheNextNumber(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, folder string) {
		ctx := t.Context()
		log, closeLog := open(t)
		publish(t, log, "b", "<other/>")
		mustPut(t, log, "a", "key", secret, 1)
		publish(t, log, "a", slices.Concat([]string{noise(3, 300_000)}, versions(3))...)
		check(t, log.DeleteDocument(ctx, "a", 3))
		traces := [][]byte{[]byte(secret), traceOf(t, log, folder, 2), traceOf(t, log, folder, 4), traceOf(t, log, folder, 5)}
		for head := uint64(5); head < 8; head++ {
			check(t, log.DeleteChannel(ctx, "a"))
			expectErased(t, folder, traces...)
			if head > 5 {
				closeLog()
				log, closeLog = open(t)
			}
			expectExtent(t, log, "a", Extent{head, head, 0})
			if err := log.DeleteChannel(ctx, "a"); !errors.Is(err, ErrGone) {
				t.Errorf("deleting it again gives %v", err)
			}
			mustPut(t, log, "a", "key", "<anew/>", head+1)
			check(t, log.Trim(ctx, "a", Retention{Age: time.Nanosecond}, time.Now()))
			expectExtent(t, log, "a", Extent{head, head + 1, 7})
			expectAll(t, log, "a", 0, append(make([]string, head), "<anew/>"))
		}
		expectAll(t, log, "b", 0, []string{"<other/>"})
	})
}

func TestRandomDeletions(t *testing.T) {
	onBothStoresIn(t, func(t *testing.T, open opener, _ string) {
		ctx, random := t.Context(), rand.New(rand.NewPCG(7, 8))
		small, similar := messages(50), versions(50)
		log, closeLog := open(t)
		var all []string
		for round := range 40 {
			n := 1 + random.IntN(5)
			batch := [][]string{small, similar}[round/3%2][round:][:n]
			if all = append(all, batch...); publish(t, log, "a", batch...) != uint64(len(all)) {
				t.Fatal("the numbers have a gap")
			}
			if i := len(all) - 1 - random.IntN(min(len(all), 12)); all[i] != "" {
				check(t, log.DeleteDocument(ctx, "a", uint64(i+1)))
				all[i] = ""
			}
			if round == 22 {
				check(t, log.DeleteChannel(ctx, "a"))
				clear(all)
			}
			if round%4 == 3 {
				check(t, log.Trim(ctx, "a", Retention{Count: 9}, time.Now()))
				x := must(log.Extent(ctx, "a"))
				clear(all[:x.Dropped])
				if kept := len(slices.DeleteFunc(slices.Clone(all), func(text string) bool { return text == "" })); kept > 9 || kept < 9 && round > 8 && round != 23 {
					t.Fatalf("round %d keeps %d documents", round, kept)
				}
			}
			if round%8 == 7 {
				closeLog()
				log, closeLog = open(t)
				expectAll(t, log, "a", 0, all)
			}
		}
	})
}
