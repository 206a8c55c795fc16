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

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

var update = flag.Bool("update", false, "rewrite the golden file")

const goldenLayout = "testdata/jetstream-v1.json"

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
}

type goldenMessage struct {
	Seq     uint64
	Subject string
	Header  map[string]string
	Content string `json:",omitempty"`
}

func fillGolden(t *testing.T, log *JetStream) {
	ctx := t.Context()
	mustPut(t, log, "News.1", "dropped", "one", 1)
	mustPut(t, log, "News.1", "kept", "two", 2)
	mustPut(t, log, "News.1", "", inThreePieces, 3)
	check(t, log.Trim(ctx, "News.1", Retention{Count: 2}, time.Now()))
	must(log.Put(ctx, "things", "A.b", []byte("value"), 0))
	check(t, log.Delete(ctx, "things", "gone", must(log.Put(ctx, "things", "gone", nil, 0))))
}

func dumpStreams(t *testing.T, log *JetStream) []byte {
	var streams []goldenStream
	for _, name := range []string{logStream("News.1"), recordStream, keyStream, pieceStream} {
		handle := must(log.js.Stream(t.Context(), name))
		c, state := handle.CachedInfo().Config, handle.CachedInfo().State
		s := goldenStream{c.Name, c.Description, c.Subjects, c.MaxAge, max(c.MaxMsgsPerSubject, 0), c.RePublish, nil}
		for seq := state.FirstSeq; seq <= state.LastSeq; seq++ {
			if raw, err := handle.GetMsg(t.Context(), seq); err == nil {
				m := goldenMessage{seq, raw.Subject, map[string]string{}, string(raw.Data)}
				for name := range raw.Header {
					if !strings.HasPrefix(name, "Nats-") {
						m.Header[name] = raw.Header.Get(name)
					}
				}
				s.Messages = append(s.Messages, m)
			}
		}
		if name == pieceStream { // they are sent side by side
			slices.SortFunc(s.Messages, func(a, b goldenMessage) int { return strings.Compare(a.Subject, b.Subject) })
			for i := range s.Messages {
				s.Messages[i].Seq = uint64(i + 1)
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

func TestGoldenLayoutIsWritten(t *testing.T) {
	log := openJS(t, natstest.Start(t, tinyMessages).URL)
	fillGolden(t, log)
	got := dumpStreams(t, log)
	if *update {
		check(t, os.WriteFile(goldenLayout, got, 0o644))
	}
	byChance := regexp.MustCompile(`\b[0-9a-f]{24}\b|\d{4}-\d\d-\d\dT[\d:.]+Z`)
	if want := must(os.ReadFile(goldenLayout)); !slices.Equal(byChance.ReplaceAll(got, nil), byChance.ReplaceAll(want, nil)) {
		t.Errorf("the layout has changed, to:\n%s", got)
	}
}

func TestGoldenLayoutIsRead(t *testing.T) {
	ctx, url := t.Context(), natstest.Start(t, "").URL
	conn := must(nats.Connect(url))
	defer conn.Close()
	js := must(jetstream.New(conn))
	var streams []goldenStream
	check(t, json.Unmarshal(must(os.ReadFile(goldenLayout)), &streams))
	for _, s := range streams {
		handle := must(js.CreateStream(ctx, jetstream.StreamConfig{Name: s.Name, Description: s.Description, Subjects: s.Subjects, RePublish: s.RePublish}))
		last := uint64(0)
		for _, m := range s.Messages {
			for last++; last < m.Seq; last++ {
				check(t, handle.DeleteMsg(ctx, must(js.Publish(ctx, m.Subject, nil)).Sequence))
			}
			header := nats.Header{}
			for name, value := range m.Header {
				header.Set(name, value)
			}
			must(js.PublishMsg(ctx, &nats.Msg{Subject: m.Subject, Header: header, Data: []byte(m.Content)}))
		}
	}
	log := openJS(t, url)
	check(t, log.sweep(ctx, time.Now().Add(2*orphanAge)))
	expectExtent(t, log, "News.1", Extent{1, 3, int64(3 + len(inThreePieces))})
	expect(t, log, "News.1", 3, inThreePieces)
	mustPut(t, log, "News.1", "dropped", "one", 1)
	mustPut(t, log, "News.1", "kept", "two", 2)
	mustPut(t, log, "News.1", "", "four", 4)
	if things := must(log.List(ctx, "things")); len(things) != 1 || string(things["A.b"].Value) != "value" {
		t.Errorf("the records are %v", things)
	}
}
