package interleave

import (
	"fmt"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// BenchmarkMessage follows a message of 2 kB from its XML at the server to its XML at
// each peer, with real signatures, and with no socket or disk.
func BenchmarkMessage(b *testing.B) {
	var messages []string
	for n := range 1000 {
		var xml strings.Builder
		for field := range 40 {
			fmt.Fprintf(&xml, "<measurement%d><value>%d</value></measurement%[1]d>", field, n*field%977)
		}
		messages = append(messages, fmt.Sprintf(`<site id="%d">%s</site>`, n, &xml))
	}
	for _, c := range []struct{ peers, batch int }{{1, 1}, {1, 64}, {10, 1}, {10, 64}} {
		b.Run(fmt.Sprintf("peers=%d/batch=%d", c.peers, c.batch), func(b *testing.B) {
			w, printed, xml := newWorld(b, 16<<20), 0, []byte(nil)
			key, _, err := crypto.GenerateEd25519Key(nil)
			w.check(err)
			w.key = key
			w.restartServer()
			w.take = func(it follow.Item) {
				for item := range it.Value.Items(it.Slice) {
					xml, printed = item.AppendXML(xml[:0]), printed+1
				}
			}
			for i := range c.peers {
				w.addPeer(fmt.Sprint(i), wire.Newest, 4).subscribe(mustParse(b, "/*"), 0)
			}
			w.settle()
			b.ReportAllocs()
			for n := 1; b.Loop(); n++ {
				doc, err := parseDocument(messages[n%len(messages)], 0)
				w.check(err)
				if w.log.documents = append(w.log.documents, doc); n%c.batch == 0 {
					w.settle()
					clear(w.log.documents[n-c.batch:])
				}
			}
			if w.settle(); printed != c.peers*b.N {
				b.Fatalf("%d results of %d messages", printed, b.N)
			}
		})
	}
}
