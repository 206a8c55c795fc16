package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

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
