package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/backup"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// numberedDTD allows what numbered makes, and padding.
const numberedDTD = `<!ELEMENT a (b, z*)> <!ELEMENT b (c)> <!ELEMENT c (d)> <!ELEMENT d (#PCDATA)> <!ELEMENT z (#PCDATA)>`

func (w *world) setSchema(text string) { check(w, w.SetSchema(w.Context(), channel, []byte(text))) }

func (w *world) tryPublish(document string) error {
	_, err := w.Publish(w.Context(), channel, "", strings.NewReader(document))
	return err
}

func TestDocumentThatBreaksTheSchemaIsRefused(t *testing.T) {
	t.Parallel()
	const broken = "<a><b><c><d/></c></b>\n<z/>\n  <z><y/></z></a>"
	for _, config := range []server.Config{{}, {MaxFragment: 4096}} {
		w := newWorld(t, config)
		w.setSchema(numberedDTD)
		e, ok := errors.AsType[*api.Error](w.tryPublish(broken))
		if !ok || e.Status != http.StatusUnprocessableEntity || e.Line != 3 || e.Column != 6 || e.Path != "/a/z[2]/y" {
			t.Fatalf("got %#v", e)
		}
		wantError(t, w.tryPublish(inBlocks(broken, 20)), "at /a/z[2]/y: <y> is not allowed")
		wantError(t, w.SetSchema(t.Context(), channel, []byte(`<!ENTITY % x SYSTEM "state.db"> %x;`)), "did not come with the schema")
		wantError(t, w.tryPublish("<a/>"), "expected <b>")
		if seq := w.publish(numbered(1)); seq != 1 {
			t.Fatalf("the first valid document is number %d", seq)
		}
		check(t, w.SetSchema(t.Context(), channel, nil))
		w.publish(broken)
	}
}

func TestNeverMatchingSubscriptionIsTold(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	before := w.join(peer.Config{}, peer.Latest, "//d/e")
	w.setSchema(numberedDTD)
	after := w.join(peer.Config{}, peer.Latest, "//d", "/a/*/d")
	for s, want := range map[*subscriber]string{before: "has no e in d", after: "has no d in *"} {
		if text := s.firstNotice().Text; !strings.Contains(text, "never match") || !strings.Contains(text, want) {
			t.Errorf("the notice is %q, want one with %q", text, want)
		}
	}
	get(t, w.events("/a/b[z]")).expectEvents("event: notice\ndata: {\"notice\":\"query 0: it can never match")
	check(t, w.SetSchema(t.Context(), channel, nil))
	w.publish("<d><e>1</e></d>")
	before.expect("1:1")
}

// Only by the schema does /a/b[c] cover //d.
func TestSchemaSharpensPlacementAndKeepsAnswersExact(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	relay := w.join(peer.Config{MaxChildren: 8}, peer.Latest, "/a/b[c]")
	child := w.join(peer.Config{}, peer.Latest, "//d")
	w.awaitParent(child.ID(), "server")
	w.setSchema(numberedDTD)
	w.awaitParent(child.ID(), relay.ID())
	late := w.join(peer.Config{}, peer.Latest, "//c/*")
	w.awaitParent(late.ID(), relay.ID())
	w.publishNumbered(1, 2)
	child.expectNumbered(1, 2)

	check(t, w.SetSchema(t.Context(), channel, nil))
	w.publish("<a><b><c><d>3</d></c></b><d>outside</d></a>")
	child.expect("1:1", "2:2", "3:3,outside")
	w.setSchema(numberedDTD)
	w.join(peer.Config{}, peer.From(1), "//d").expect("1:1", "2:2", "3:3,outside")
}

// The document is let in under no schema, and stored under one that it breaks,
// for which the index and the tree have been arranged by then.
func TestPublishThatRacesWithASchema(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	relay := w.join(peer.Config{MaxChildren: 8}, peer.Latest, "/a/b[c]")
	child := w.join(peer.Config{}, peer.Latest, "//d")
	padding := strings.Repeat("<z>padding</z>", 30_000) // so that rewritten queries are used, and chunks without them
	padded := func(n int, more string) string {
		return fmt.Sprintf("<a><b><c><d>%d</d></c></b>%s%s</a>", n, padding, more)
	}
	slow := &heldReader{Reader: strings.NewReader(padded(2, "<d>outside</d>")), reading: make(chan struct{}), release: make(chan struct{})}
	published := make(chan error)
	go func() {
		_, err := w.Publish(t.Context(), channel, "", slow)
		published <- err
	}()
	<-slow.reading
	w.setSchema(numberedDTD)
	w.awaitParent(child.ID(), relay.ID())
	w.publish(padded(1, ""))
	child.expect("1:1")
	close(slow.release)
	check(t, <-published)
	w.publish(padded(3, ""))
	child.expect("1:1", "2:2,outside", "3:3")
}

// A heldReader says when it is first read, and then waits.
type heldReader struct {
	io.Reader
	once             sync.Once
	reading, release chan struct{}
}

func (r *heldReader) Read(p []byte) (int, error) {
	r.once.Do(func() { close(r.reading) })
	<-r.release
	return r.Reader.Read(p)
}

func TestSchemaCountsOnEveryServer(t *testing.T) {
	t.Parallel()
	config := server.Config{JetStream: on(natstest.Start(t, "").URL)}
	a, b := newWorld(t, config), newWorld(t, config)
	s := b.join(peer.Config{}, peer.Latest, "/a/y")
	a.setSchema(numberedDTD)
	wantError(t, b.tryPublish("<a><y/></a>"), "1:4: the schema is broken at /a/y")
	if text := s.firstNotice().Text; !strings.Contains(text, "never match") {
		t.Errorf("the notice is %q", text)
	}
}

func TestSchemaIsBackedUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.setSchema(numberedDTD)
	var saved bytes.Buffer
	check(t, w.client().Call(t.Context(), http.MethodGet, "/v1/backup", nil, &saved))
	data := filepath.Join(t.TempDir(), "restored")
	check(t, backup.Restore(&saved, data))
	wantError(t, newWorld(t, server.Config{Data: data}).tryPublish("<b/>"), "not allowed as the root element")
}

func TestSchemaCommands(t *testing.T) {
	t.Parallel()
	s, main := newSite(t, nil, "--invite-only"), filepath.Join("..", "..", "syntax", "schema", "testdata", "orders", "main", "orders.xsd")
	s.command("schema", "get").fails(1, "has no schema")
	s.command("schema", "set", main).succeeds()
	s.command("publish", writeFile(t, "<orders xmlns='urn:orders'>\n <what/></orders>")).fails(1, "document.xml:2:2: the schema is broken at /orders/what")
	text := strings.TrimSpace(string(must(os.ReadFile(main))))
	if got := s.command("schema", "get").succeeds(); got != text {
		t.Errorf("got the schema %q", got)
	}

	asPeer := []string{"schema", "get", "--server", s.addrs[0]}
	start(t, asPeer...).fails(1, "is not admitted")
	elsewhere := s.command("access", "invite", "--channel", "other").succeeds()
	start(t, append(asPeer, "--invitation", elsewhere)...).fails(1, "not admitted to channel")
	copied := start(t, append(asPeer, "--invitation", s.command("access", "invite").succeeds(), "--out", t.TempDir())...).succeeds()
	start(t, "schema", "check", copied, writeFile(t, "<orders xmlns='urn:orders'/>")).succeeds()
	data := t.TempDir()
	s.command("access", "allow", start(t, "access", "id", "--data", data).succeeds()).succeeds()
	if got := start(t, append(asPeer, "--data", data)...).succeeds(); got != text {
		t.Errorf("an allowed peer got %q", got)
	}

	publisher := must(api.Remote(s.status().HTTP, s.command("access", "token", "--channel", "mine").succeeds(), nil))
	defer publisher.Close()
	bundle := must(schema.Decode([]byte(numberedDTD)))
	for _, method := range []string{http.MethodPut, http.MethodGet, http.MethodDelete} {
		check(t, publisher.Call(t.Context(), method, "/v1/channels/mine/schema", bundle, nil))
		if publisher.Call(t.Context(), method, "/v1/channels/default/schema", bundle, nil) == nil {
			t.Errorf("a token for another channel may %s", method)
		}
	}
	s.command("schema", "delete").succeeds()
	s.publish("<what/>")
}

func TestReplacedFragmentMustKeepTheSchema(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{MaxFragment: 4096})
	w.setSchema(numberedDTD)
	w.publish(numbered(1))
	const route = "/v1/channels/default/documents/1/fragments"
	var fragments []api.Fragment
	check(t, w.client().Call(t.Context(), http.MethodGet, route, nil, &fragments))
	_, err := w.client().Replace(t.Context(), route+"/"+fragments[0].Label, "", strings.NewReader("<a><z/></a>"))
	wantError(t, err, "the schema is broken at /a/z")
}
