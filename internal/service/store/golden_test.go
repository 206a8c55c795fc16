package store

import (
	"encoding/json"
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

var update = flag.Bool("update", false, "rewrite the golden file")

// Release 1 wrote the first file, and nothing may write it again.
const release1Layout, goldenLayout = "testdata/jetstream-v1.json", "testdata/jetstream-v2.json"

// tinyMessages makes three pieces of a document that suits a golden file.
const tinyMessages = "max_payload: 2048"

var inThreePieces = strings.Repeat("<piece/>", 257)

type goldenStream struct {
	Name, Description string
	Subjects          []string
	MaxAge            time.Duration        `json:",omitempty"`
	MaxMsgsPerSubject int64                `json:",omitempty"`
	RePublish         *jetstream.RePublish `json:",omitempty"`
	Messages          []goldenMessage
	// Purged is the last number of a stream that has no message left.
	Purged uint64 `json:",omitempty"`
}

type goldenMessage struct {
	Seq     uint64
	Subject string
	Header  map[string]string
	Content string `json:",omitempty"`
	Coded   []byte `json:",omitempty"` // content that is not text
}

func fillGolden(t *testing.T, log *JetStream) {
	ctx := t.Context()
	mustPut(t, log, "News.1", "dropped", "one", 1)
	mustPut(t, log, "News.1", "kept", "two", 2)
	mustPut(t, log, "News.1", "", inThreePieces, 3)
	check(t, log.Trim(ctx, "News.1", Retention{Count: 2}, time.Now()))
	fillGoldenFrames(t, log)
	must(log.Put(ctx, "things", "A.b", []byte("value"), 0))
	check(t, log.Delete(ctx, "things", "gone", must(log.Put(ctx, "things", "gone", nil, 0))))
}

func dumpStreams(t *testing.T, log *JetStream, names ...string) []byte {
	var streams []goldenStream
	for _, name := range names {
		handle := must(log.js.Stream(t.Context(), name))
		c, state := handle.CachedInfo().Config, handle.CachedInfo().State
		s := goldenStream{c.Name, c.Description, c.Subjects, c.MaxAge, max(c.MaxMsgsPerSubject, 0), c.RePublish, nil, 0}
		if state.Msgs == 0 {
			s.Purged = state.LastSeq
		}
		for seq := state.FirstSeq; seq <= state.LastSeq; seq++ {
			if raw, err := handle.GetMsg(t.Context(), seq); err == nil {
				m := goldenMessage{seq, raw.Subject, map[string]string{}, string(raw.Data), nil}
				if !utf8.Valid(raw.Data) {
					m.Content, m.Coded = "", raw.Data
				}
				for name := range raw.Header {
					if !strings.HasPrefix(name, "Nats-") {
						m.Header[name] = raw.Header.Get(name)
					}
				}
				s.Messages = append(s.Messages, m)
			}
		}
		streams = append(streams, s)
	}
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", " ")
	check(t, encoder.Encode(streams))
	return []byte(out.String())
}

// The coders may come to give other bytes, so this compares the headers' names, the
// subjects and the streams' settings.
func TestGoldenLayoutIsWritten(t *testing.T) {
	log := openJS(t, natstest.Start(t, tinyMessages).URL)
	fillGolden(t, log)
	got := dumpStreams(t, log, logStream("News.1"), logStream("Frames.1"), recordStream, keyStream, pieceStream)
	if *update {
		check(t, os.WriteFile(goldenLayout, got, 0o644))
	}
	byChance := regexp.MustCompile(`\b[0-9a-f]{24}\b(\.\d+)?|"(Twigcast-(Time|Size|Total|Pieces)|Coded|Content|Seq)": .*`)
	outline := func(dump []byte) []string {
		return slices.Compact(slices.Sorted(strings.Lines(byChance.ReplaceAllString(string(dump), "$2"))))
	}
	if !slices.Equal(outline(got), outline(must(os.ReadFile(goldenLayout)))) {
		t.Errorf("the layout has changed, to:\n%s", got)
	}
}

func TestGoldenLayoutsAreRead(t *testing.T) {
	t.Run("release 1", func(t *testing.T) {
		log := expectGoldenLayout(t, release1Layout)
		publish(t, log, "News.1", messages(5)...)
		publish(t, log, "News.1", versions(2)...)
		log.recent = newRecent()
		expectAll(t, log, "News.1", 4, slices.Concat(messages(5), versions(2)))
		expect(t, log, "News.1", 2, "two")
		if got := must(log.records.info(t.Context())).Config.Description; got == firstLayout {
			t.Error("release 1 would still start")
		}
	})
	t.Run("today", func(t *testing.T) { expectGoldenFrames(t, expectGoldenLayout(t, goldenLayout)) })
}

// loadStreams returns the URL of a new NATS that has a golden file's streams.
func loadStreams(t *testing.T, golden string) string {
	ctx, url := t.Context(), natstest.Start(t, "").URL
	conn := must(nats.Connect(url))
	defer conn.Close()
	js := must(jetstream.New(conn))
	var streams []goldenStream
	check(t, json.Unmarshal(must(os.ReadFile(golden)), &streams))
	for _, s := range streams {
		handle := must(js.CreateStream(ctx, jetstream.StreamConfig{Name: s.Name, Description: s.Description, Subjects: s.Subjects, RePublish: s.RePublish, FirstSeq: s.Purged + 1}))
		last := uint64(0)
		for _, m := range s.Messages {
			for last++; last < m.Seq; last++ {
				check(t, handle.DeleteMsg(ctx, must(js.Publish(ctx, m.Subject, nil)).Sequence))
			}
			header := nats.Header{}
			for name, value := range m.Header {
				header.Set(name, value)
			}
			must(js.PublishMsg(ctx, &nats.Msg{Subject: m.Subject, Header: header, Data: append(m.Coded, m.Content...)}))
		}
	}
	return url
}

func expectGoldenLayout(t *testing.T, golden string) *JetStream {
	ctx, log := t.Context(), openJS(t, loadStreams(t, golden))
	check(t, log.removeOrphanPieces(ctx, time.Now().Add(2*orphanAge)))
	expectExtent(t, log, "News.1", Extent{1, 3, int64(3 + len(inThreePieces))})
	expect(t, log, "News.1", 3, inThreePieces)
	mustPut(t, log, "News.1", "dropped", "one", 1)
	mustPut(t, log, "News.1", "kept", "two", 2)
	mustPut(t, log, "News.1", "", "four", 4)
	if things := must(log.List(ctx, "things")); len(things) != 1 || string(things["A.b"].Value) != "value" {
		t.Errorf("the records are %v", things)
	}
	return log
}
