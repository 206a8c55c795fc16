package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/cli"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func TestLargeDocument(t *testing.T) {
	t.Parallel()
	size := 9 << 20
	if *long {
		size = 150 << 20
	}
	w := newWorld(t, server.Config{})
	queries := []string{"/a/b", "/a/b/c", "/a/b/c/d"}
	var sums [3]atomic.Pointer[[]byte]
	var peers []*peer.Peer
	for i, q := range parse(queries...) {
		p := must(peer.Start(peer.Config{Servers: []string{w.Addrs()[0]}, MaxChildren: 1, Handle: func(_ context.Context, r peer.Result) error {
			hash := sha256.New()
			for item := range r.Items() {
				hash.Write(item.AppendText(nil))
			}
			sums[i].Store(new(hash.Sum(nil)))
			return nil
		}}))
		t.Cleanup(func() { p.Close() })
		must(p.Subscribe(t.Context(), channel, peer.New, q))
		if peers = append(peers, p); i > 0 {
			w.awaitParent(p.ID(), peers[i-1].ID())
		}
	}

	want := sha256.New()
	document, writer := io.Pipe()
	go func() {
		random := rand.New(rand.NewPCG(1, 1))
		var chunk []byte
		for written := 0; written < size; written += len(chunk) {
			if chunk = chunk[:0]; written == 0 {
				chunk = append(chunk, "<a>"...)
			}
			for range 1000 {
				text := fmt.Sprintf("reading %d of station %x is within the limits that were set for it", random.IntN(1e6), random.Uint32())
				chunk = fmt.Appendf(chunk, `<b n="%d"><c><d>%s</d></c></b>`, random.IntN(1000), text)
				want.Write([]byte(text))
			}
			if _, err := writer.Write(chunk); err != nil {
				return
			}
		}
		_, err := io.WriteString(writer, "</a>")
		writer.CloseWithError(err)
	}()
	must(w.Publish(t.Context(), channel, "", document))
	start := time.Now()
	w.awaitAcks(1)
	for i, q := range queries {
		if string(*sums[i].Load()) != string(want.Sum(nil)) {
			t.Errorf("%s: the text differs", q)
		}
	}
	st := w.status()
	t.Logf("%d MiB passed three levels in %v; the server sent %d bytes; reports: %v", size>>20, time.Since(start), st.BytesSent, st.Reports)
}

// The document is above the size that a server holds whole, and so are its results.
func TestHugeDocumentFlowsInBlocks(t *testing.T) {
	t.Parallel()
	const records = 90
	var xml strings.Builder
	xml.WriteString("<a>")
	for n := range records {
		fmt.Fprintf(&xml, `<b n="%d"><c><d>%[1]d</d></c><pad>%s</pad></b>`, n, strings.Repeat(fmt.Sprintf("%05d", n), 100_000))
	}
	xml.WriteString("</a>")
	w := newWorld(t, server.Config{Ping: time.Hour})
	var inMemory atomic.Int32
	join := func(config peer.Config, from peer.From, xpath string) func() {
		got := make(chan [sha256.Size]byte, 2)
		config.Servers, config.MaxResultMemory, config.Data = w.Addrs()[:1], 6<<20, t.TempDir()
		config.Handle = func(_ context.Context, r peer.Result) error {
			if r.Slice != nil && r.Slice.Size() > 6<<20 {
				inMemory.Add(1)
			}
			sum := sha256.New()
			err := r.Print(sum, "xml")
			got <- [sha256.Size]byte(sum.Sum(nil))
			return err
		}
		p := must(peer.Start(config))
		t.Cleanup(func() { p.Close() })
		must(p.Subscribe(t.Context(), channel, from, parse(xpath)...))
		return func() {
			want := sha256.New()
			cli.Main([]string{"query", "-e", xpath, "-"}, strings.NewReader(xml.String()), want, io.Discard)
			eventually(t, xpath+" has its result", func() bool { return len(got) > 0 })
			if <-got != [sha256.Size]byte(want.Sum(nil)) {
				t.Errorf("%s: the result differs from query's", xpath)
			}
		}
	}
	expected := []func(){
		join(peer.Config{MaxChildren: 3}, peer.New, "/a/b"),
		join(peer.Config{}, peer.New, "/a/b[@n>40]"),
		join(peer.Config{MaxFragment: 1000}, peer.New, "/a/b/c"),
	}
	w.publish(xml.String())
	for _, expect := range expected {
		expect()
	}
	if opened := w.metric("fragments_read_total"); opened != 1 || inMemory.Load() > 0 {
		t.Errorf("the server held %d blocks at once, and %d peers their whole result", opened, inMemory.Load())
	}
	join(peer.Config{}, peer.Latest, "/a/b[@n<3]")() // by ticket
	join(peer.Config{}, peer.Latest, "count(//d)")() // needs the whole document
	if reports := w.status().Reports; len(reports) > 0 {
		t.Errorf("relays were reported: %+v", reports)
	}
}
