package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// messages returns small documents that are alike. The golden files depend on them.
func messages(n int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprintf(`<train id="%d"><from>Central Station</from><to>Airport Terminal %d</to><delay>%d</delay></train>`, i, i%3, i*i))
	}
	return texts
}

// versions returns a document that changes a little each time. So do the golden files.
func versions(n int) (texts []string) {
	random, rows := rand.New(rand.NewPCG(3, 4)), make([]string, 400)
	row := func() string {
		return fmt.Sprintf(`<site id="%x"><speed>%d</speed></site>`, random.Uint64(), random.IntN(130))
	}
	for i := range rows {
		rows[i] = row()
	}
	for range n {
		texts = append(texts, "<roads>"+strings.Join(rows, "")+"</roads>")
		rows[random.IntN(len(rows))] = row()
		rows = slices.Insert(rows[1:], random.IntN(len(rows)-1), row())
	}
	return texts
}

// noise returns a document that takes about the given bytes however it is coded.
func noise(seed uint64, bytes int) string {
	data := make([]byte, bytes)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return fmt.Sprintf("<noise>%x</noise>", data)
}

func parse(text string) *codec.Document {
	return must(codec.Read(strings.NewReader(text), codec.Options{BlockSize: 200 << 10}))
}

func keyed(key, text string) Pending { return Pending{parse(text), key, sha256.Sum256([]byte(text))} }

// publish appends documents as one batch, and returns the last one's number.
func publish(t *testing.T, log Log, channel string, texts ...string) uint64 {
	t.Helper()
	var batch []Pending
	for _, text := range texts {
		batch = append(batch, Pending{Doc: parse(text)})
	}
	results, err := log.AppendBatch(t.Context(), channel, batch)
	check(t, err)
	for _, r := range results {
		check(t, r.Err)
	}
	return results[len(results)-1].Seq
}

func xmlOf(doc *codec.Document) string {
	var twc, xml bytes.Buffer
	if err := errors.Join(doc.Compress(&twc, codec.Fast), codec.Decompress(&xml, &twc, codec.Options{})); err != nil {
		return err.Error()
	}
	text := xml.String()
	if strings.HasPrefix(text, "<?xml") {
		_, text, _ = strings.Cut(text, "?>")
	}
	return strings.TrimSpace(text)
}

func opened(t *testing.T, log Log, channel string, seq uint64) (string, error) {
	r, _, err := log.Open(t.Context(), channel, seq)
	if err != nil {
		return "", err
	}
	defer r.Close()
	doc, err := codec.Read(r, codec.Options{})
	if err != nil {
		return "", err
	}
	return xmlOf(doc), nil
}

// readAll returns the documents after a number as XML, and "" for one that is lost.
func readAll(t *testing.T, log Log, channel string, after uint64, step int) (texts []string) {
	t.Helper()
	for {
		batch, err := log.ReadBatch(t.Context(), channel, after, step)
		if check(t, err); len(batch) == 0 {
			return texts
		} else if len(batch) > step {
			t.Fatalf("got %d documents in place of at most %d", len(batch), step)
		}
		for _, s := range batch {
			if after++; s.Seq != after {
				t.Fatalf("got document %d in place of %d", s.Seq, after)
			}
			text, err := "", s.Err
			if s.Doc != nil {
				text = xmlOf(s.Doc)
			} else if err == nil {
				text, err = opened(t, log, channel, s.Seq)
			}
			if err != nil && !Lost(err) {
				t.Fatal(err)
			} else if err != nil {
				text = ""
			}
			texts = append(texts, text)
		}
	}
}

// expectAll reads a channel in batches, and then backwards through Open.
func expectAll(t *testing.T, log Log, channel string, after uint64, want []string) {
	t.Helper()
	got := readAll(t, log, channel, after, 7+len(want)/3)
	if len(got) != len(want) {
		t.Fatalf("read %d documents, want %d", len(got), len(want))
	}
	for i, text := range slices.Backward(want) {
		seq := after + uint64(i) + 1
		if alone, err := opened(t, log, channel, seq); got[i] != text || text != "" && alone != text || text == "" && !Lost(err) {
			t.Fatalf("document %d is %.60q in a batch, and %.60q, %v alone; want %.60q", seq, got[i], alone, err, text)
		}
	}
}

func TestRandomBatchesComeBack(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		random := rand.New(rand.NewPCG(5, 6))
		small, similar := messages(400), versions(120)
		log, closeLog := open(t)
		var all []string
		var dropped uint64
		for round := range uint64(36) {
			var batch []string
			switch n := 1 + random.IntN(12); random.IntN(8) {
			case 0:
				batch = []string{noise(round, []int{100, 9000, 300_000}[random.IntN(3)])}
			case 1, 2, 3:
				from := random.IntN(len(similar) - n)
				batch = similar[from : from+n]
			case 4:
				batch = small[:40+n]
			default:
				batch = small[n : n+1+n/4]
			}
			if all = append(all, batch...); publish(t, log, "a", batch...) != uint64(len(all)) {
				t.Fatal("the numbers have a gap")
			}
			if round%5 == 4 {
				keep := uint64(30 + random.IntN(60))
				check(t, log.Trim(t.Context(), "a", Retention{Count: keep}, time.Now()))
				dropped = max(dropped, uint64(len(all))-min(keep, uint64(len(all))))
			}
			if round%12 == 11 {
				before := must(log.Extent(t.Context(), "a"))
				closeLog()
				log, closeLog = open(t)
				if expectExtent(t, log, "a", before); before.Dropped != dropped {
					t.Fatalf("%d documents were dropped, want %d", before.Dropped, dropped)
				}
				expectAll(t, log, "a", dropped-1, append([]string{""}, all[dropped:]...))
			}
		}
	})
}

func TestNewDocumentsComeFromMemory(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, _ := open(t)
		batch := []Pending{{Doc: parse(messages(1)[0])}, {Doc: parse(versions(1)[0])}, {Doc: parse(noise(1, 300_000))}}
		results := must(log.AppendBatch(t.Context(), "a", batch))
		for i, s := range must(log.ReadBatch(t.Context(), "a", 0, 10))[:3] {
			if s.Doc != batch[i].Doc || s.Entry != results[i].Entry {
				t.Errorf("document %d was read back, as %+v", i+1, s.Entry)
			}
		}
	})
}

func TestCutDocumentIsLeftToOpen(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, _ := open(t)
		text := versions(1)[0]
		must(log.Append(t.Context(), "a", "", func(w io.Writer) error {
			return codec.Compress(w, strings.NewReader(text), codec.Options{Cutting: codec.Cutting{MaxSize: 2000}})
		}))
		if s := must(log.ReadBatch(t.Context(), "a", 0, 1))[0]; s.Doc != nil || s.Err != nil {
			t.Errorf("got %+v", s)
		}
		expectAll(t, log, "a", 0, []string{text})
	})
}

func TestKeysInBatches(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, closeLog := open(t)
		m := messages(4)
		batch := []Pending{keyed("a", m[0]), {Doc: parse(m[1])}, keyed("a", m[0]), keyed("a", m[2]), keyed("b", m[3])}
		for _, want := range []string{"[1 2 1 0 3]", "[1 4 1 0 3]"} {
			var seqs []uint64
			for i, r := range must(log.AppendBatch(t.Context(), "a", batch)) {
				if seqs = append(seqs, r.Seq); errors.Is(r.Err, ErrKeyReused) != (i == 3) {
					t.Errorf("document %d gives %v", i, r.Err)
				}
			}
			if fmt.Sprint(seqs) != want {
				t.Errorf("got the numbers %v, want %s", seqs, want)
			}
			closeLog()
			log, closeLog = open(t)
		}
	})
}

// Release 1 remembered the SHA-256 of the .twc, as Append without Identify still does.
func TestKeyOfRelease1IsTheSameDocument(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, _ := open(t)
		texts := versions(3)
		// The first will be dropped, and the second is packed unlike today.
		for i, level := range []codec.Level{codec.Default, codec.Fast} {
			must(log.Append(t.Context(), "a", fmt.Sprint(i), func(w io.Writer) error {
				return codec.Compress(w, strings.NewReader(texts[i]), codec.Options{Level: level, Version1: true})
			}))
		}
		check(t, log.Trim(t.Context(), "a", Retention{Count: 1}, time.Now()))
		got := must(log.AppendBatch(t.Context(), "a", []Pending{keyed("0", texts[0]), keyed("1", texts[1]), keyed("0", texts[2]), keyed("1", texts[2])}))
		if got[0].Seq != 1 || got[1].Seq != 2 || !errors.Is(got[2].Err, ErrKeyReused) || !errors.Is(got[3].Err, ErrKeyReused) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestFileOfTheLatestVersion(t *testing.T) {
	log, _ := embedded(t.TempDir())(t)
	random, xml := rand.New(rand.NewPCG(9, 10)), []byte("<shapes>")
	for range 400 {
		xml = append(xml, "<polygon>"...)
		for i := range 400 {
			xml = fmt.Appendf(xml, "%.6f %.6f ", -33+float64(i*1000+random.IntN(1000))/1e6, 150+float64(i*1000+random.IntN(1000))/1e6)
		}
		xml = append(xml, "</polygon>"...)
	}
	text := string(xml) + "</shapes>"
	add := func(channel string, version1 bool) Entry {
		return must(log.Append(t.Context(), channel, "key", func(w io.Writer) error {
			return codec.Compress(w, strings.NewReader(text), codec.Options{Version1: version1})
		}))
	}
	old, latest := add("old", true), add("new", false)
	if latest.Size <= inlineLimit || latest.Size >= old.Size {
		t.Fatalf("the versions take %d and %d bytes", old.Size, latest.Size)
	}
	expectAll(t, log, "new", 0, []string{text})
	publish(t, log, "old", "<next/>")
	check(t, log.Trim(t.Context(), "old", Retention{Count: 1}, time.Now()))
	if again := add("old", false); again.Seq != 1 {
		t.Errorf("release 1's key gives document %d", again.Seq)
	}
}

func TestConcurrentBatchesKeepTheirOrder(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, _ := open(t)
		texts := messages(16 * 30)
		want := make([]string, len(texts))
		var publishing sync.WaitGroup
		for own := range slices.Chunk(texts, 30) {
			publishing.Go(func() {
				for three := range slices.Chunk(own, 3) {
					copy(want[publish(t, log, "a", three...)-3:], three)
				}
			})
		}
		publishing.Wait()
		other, _ := log.(*JetStream)
		if other != nil {
			other.recent.expire(time.Now().Add(time.Hour))
		}
		if got := readAll(t, log, "a", 0, 100); !slices.Equal(got, want) {
			t.Error("the documents are out of order")
		}
	})
}

func TestDeltasAreSmallAndRetentionKeepsTheirBase(t *testing.T) {
	onBothStores(t, func(t *testing.T, open opener) {
		log, closeLog := open(t)
		texts := versions(2*maxRunDocuments + 3)
		var whole int64
		for i, text := range texts {
			size := must(log.AppendBatch(t.Context(), "a", []Pending{{Doc: parse(text)}}))[0].Size
			if whole = max(whole, size); (i%maxRunDocuments == 0) != (size > whole/10) {
				t.Fatalf("document %d takes %d bytes, and a whole one %d", i+1, size, whole)
			}
		}
		check(t, log.Trim(t.Context(), "a", Retention{Count: 10}, time.Now()))
		closeLog()
		log, _ = open(t)
		expectAll(t, log, "a", uint64(len(texts)-10), texts[len(texts)-10:])
		if x := must(log.Extent(t.Context(), "a")); x.Bytes < 2*whole*9/10 || x.Bytes > 3*whole {
			t.Errorf("two runs count as %d bytes, and a whole document as %d", x.Bytes, whole)
		}
		check(t, log.Trim(t.Context(), "a", Retention{Bytes: 1}, time.Now()))
		if x := must(log.Extent(t.Context(), "a")); x.Dropped != 2*maxRunDocuments || x.Bytes > whole*11/10 {
			t.Errorf("the last run alone is %+v", x)
		}
	})
}
