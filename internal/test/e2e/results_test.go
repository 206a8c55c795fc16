//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/server"
)

// peerProcess starts the peer command, and waits until it has subscribed.
func (w *world) peerProcess(data string, flags ...string) *process {
	w.Helper()
	online := func() (n int) {
		for _, sub := range w.status().Subscriptions {
			if sub.Online {
				n++
			}
		}
		return n
	}
	before := online()
	p := start(w, slices.Concat([]string{"peer", "--server", w.Addrs()[0], "--data", data, "--max-children", "0"}, flags)...)
	eventually(w, "the peer has subscribed", func() bool { return online() > before || !p.running() })
	return p
}

func TestChangesFromNewLeaveOutWhatWasThere(t *testing.T) {
	t.Parallel()
	w, data := newWorld(t, server.Config{Ping: quickPing}), t.TempDir()
	w.publish("<r/>", `<r><w id="a" at="1">ice</w><w id="b">fog</w></r>`)
	flags := []string{"-e", "//w", "--from", "new", "--only", "added,removed", "--key", "@id", "--ignore", "@at", "--format", "csv", "--field", "what=."}
	p := w.peerProcess(data, flags...)
	w.publish(`<r><w id="a" at="2">ice</w><w id="b">gale</w><w id="c">hail</w></r>`)
	p.expectOutput("change,what\nadded,hail\n")
	// A change that is not reported is still remembered, across a restart.
	w.awaitAcks(w.publish(`<r><w id="a" at="3">ice</w><w id="b">storm</w><w id="c">hail</w></r>`))
	p.signal(syscall.SIGTERM)
	p.succeeds()
	w.publish(`<r><w id="a" at="4">ice</w><w id="c">hail</w></r>`)
	start(t, slices.Concat([]string{"peer", "--server", w.Addrs()[0], "--data", data}, flags)...).expectOutput("change,what\nremoved,storm\n")
}

func TestAPeerWarnsOfAKeyThatMatchesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish(`<r><w id="a">ice</w></r>`)
	p := w.peerProcess(t.TempDir(), "-e", "//w", "--changes", "--key", "@ID", "--field", "n=string-length()")
	p.expectOutput(`{"channel":"default","seq":1,"query":0,"change":"added","kind":"element","text":"ice","xml":"<w id=\"a\">ice</w>","fields":{"n":3}}` + "\n")
	eventually(t, "it has warned", func() bool { return strings.Contains(p.stderr.String(), `the key "@ID" matches nothing`) })
}

func TestAPeerWritesFeedsAndTables(t *testing.T) {
	t.Parallel()
	w, feeds, tables := newWorld(t, server.Config{}), t.TempDir(), t.TempDir()
	const prolog = "<?xml version=\"1.0\"?>\n<!DOCTYPE rss SYSTEM \"rss.dtd\">\n"
	w.peerProcess(t.TempDir(), "-e", "//item[category=$c]", "--var", "c=Sport", "--format", "feed", "--out", feeds)
	w.peerProcess(t.TempDir(), "-e", "//item", "--max-fragment", "1000", "--format", "csv", "--field", "c=category", "--field", "n=string-length(title)", "--out", tables)
	w.awaitAcks(w.publish(prolog + rss("Sport Cup", "Art "+strings.Repeat("long ", 600))))
	for pattern, want := range map[string]string{feeds + "/*/*1.xml": prolog + rss("Sport Cup"), tables + "/*/*1.csv": "c,n\nSport,3\nArt,3000\n"} {
		files := must(filepath.Glob(pattern))
		if len(files) != 1 {
			t.Fatalf("%s: %q", pattern, files)
		}
		if got := string(must(os.ReadFile(files[0]))); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
