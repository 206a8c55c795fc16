package e2e

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// A reply is an HTTP answer whose body is still open.
type reply struct {
	t      testing.TB
	status int
	body   *bufio.Reader
}

// get takes headers as name, value, name, value.
func get(t testing.TB, address string, headers ...string) reply {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	t.Cleanup(cancel)
	request := must(http.NewRequestWithContext(ctx, http.MethodGet, address, nil))
	for ; len(headers) > 0; headers = headers[2:] {
		if request.Header.Set(headers[0], headers[1]); headers[0] == "Host" {
			request.Host = headers[1]
		}
	}
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	t.Cleanup(func() { response.Body.Close() })
	return reply{t, response.StatusCode, bufio.NewReader(response.Body)}
}

func (r reply) text() string { return string(must(io.ReadAll(r.body))) }

// expectEvents reads the next events, each of which must start as given. It passes over
// the notice for a stream that was opened before the first document.
func (r reply) expectEvents(starts ...string) {
	r.t.Helper()
	for event := ""; len(starts) > 0; {
		line, err := r.body.ReadString('\n')
		check(r.t, err)
		if line != "\n" {
			event += line
			continue
		}
		if strings.Contains(event, "data: ") && !strings.Contains(event, "has no document yet") {
			if !strings.HasPrefix(event, starts[0]) {
				r.t.Fatalf("got the event %q, want %q", event, starts[0])
			}
			starts = starts[1:]
		}
		event = ""
	}
}

func (w *world) events(xpath string) string {
	return w.URL() + "/v1/channels/default/events?xpath=" + url.QueryEscape(xpath)
}

func (w *world) token() string {
	return string(must(os.ReadFile(filepath.Join(w.config.Data, api.TokenFile))))
}

func TestEventsResume(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish("<a><b>1</b></a>", "<a><b>2\n</b><b>3</b></a>")
	second := []string{
		"id: 02\ndata: " + `{"channel":"default","seq":2,"query":0,"kind":"element","text":"2\n","xml":"<b>2\n</b>"}` + "\n",
		"id: 2\n",
	}
	latest, fresh := get(t, w.events("//b")), get(t, w.events("//b")+"&from=new")
	w.publish("<a/>", "<a><b>4</b></a>")
	latest.expectEvents(append(second, "id: 4\n")...)
	fresh.expectEvents("id: 4\n")
	get(t, w.events("//b")+"&from=1").expectEvents("id: 1\n")
	get(t, w.events("//b")+"&from=1", "Last-Event-ID", "2").expectEvents("id: 4\n")
	get(t, w.events("//b"), "Last-Event-ID", "02").expectEvents(second...)

	w.publish(`<a xmlns="urn:n"><b/></a>`)
	get(t, w.events("//b")).expectEvents("event: notice\n")
	get(t, w.events("//n:b")+"&ns=n=urn:n").expectEvents("id: 5\n")
	if r := get(t, w.events("//b[")); r.status != http.StatusBadRequest {
		t.Errorf("a bad query: %d", r.status)
	}
}

func TestEventsSayWhatWasMissed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{RetainCount: 1, Ping: quickPing})
	w.publishNumbered(1, 3)
	eventually(t, "old documents are dropped", func() bool { return w.status().Channels[0].Documents == 1 })
	get(t, w.events("//d")+"&from=1").expectEvents("event: notice\n"+`data: {"notice":"missed documents 1 to 2`, "id: 3\n")
}

func TestEventsFollowTheAccessRules(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: quickPing})
	refused := func(status int, headers ...string) {
		t.Helper()
		if r := get(t, w.events("/*"), headers...); r.status != status {
			t.Errorf("%q: got %d, want %d", headers, r.status, status)
		}
	}
	refused(http.StatusUnauthorized, "Host", "rebound.example")
	refused(http.StatusUnauthorized, "Sec-Fetch-Site", "cross-site")
	refused(http.StatusUnauthorized, "X-Forwarded-For", "192.0.2.1")
	grant := func(kind access.Kind, channel string) (granted api.Granted) {
		check(t, w.client().Call(t.Context(), http.MethodPost, "/v1/grants", access.Grant{Kind: kind, Channels: []string{channel}}, &granted))
		return granted
	}
	invitation := grant(access.Invitation, channel)
	refused(http.StatusUnauthorized)
	refused(http.StatusUnauthorized, "Authorization", "Bearer "+grant(access.Publisher, channel).Secret)
	refused(http.StatusForbidden, "Authorization", "Bearer "+grant(access.Invitation, "other").Secret)

	stream := get(t, w.events("/*"), "Authorization", "Bearer "+invitation.Secret)
	w.publish("<a/>")
	stream.expectEvents("id: 1\n")
	check(t, w.client().Call(t.Context(), http.MethodDelete, "/v1/grants/"+invitation.ID, nil, nil))
	w.publish("<secret/>")
	if rest := stream.text(); strings.Contains(rest, "secret") || !strings.Contains(rest, "needs an invitation") {
		t.Errorf("after revoking: %q", rest)
	}
}

func TestOperatorRoutesNeedTheToken(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish("<a/>")
	const documents = "/v1/channels/default/documents"
	for _, path := range []string{"/v1/backup", "/metrics", documents, documents + "/1", documents + "/1/outline", documents + "/latest/query?xpath=/a"} {
		without := get(t, w.URL()+path, "Host", "rebound.example")
		if with := get(t, w.URL()+path, "Authorization", "Bearer "+w.token()); without.status != http.StatusUnauthorized || with.status != http.StatusOK {
			t.Errorf("%s: %d without the token, %d with it", path, without.status, with.status)
		}
	}
}

func TestServerMetrics(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	relay := w.join(peer.Config{MaxChildren: 1}, peer.New, "/a/b")
	w.awaitParent(w.join(peer.Config{}, peer.New, "/a/b/c").ID(), relay.ID())
	w.publishNumbered(1, 2)
	w.awaitAcks(2)
	got := get(t, w.URL()+"/metrics").text()
	for _, line := range []string{
		`twigcast_documents_total{channel="default"} 2`, `twigcast_subscriptions{channel="default",state="online"} 2`,
		`twigcast_direct_subscriptions{channel="default"} 1`, `twigcast_lag_documents{channel="default"} 0`, "twigcast_peers 2",
	} {
		if !strings.Contains(got, line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
	eventually(t, "the relay has said what it saved", func() bool { return w.status().BytesSaved > 0 })
}

// awaitText reads on until a line has a text.
func (r reply) awaitText(text string) {
	r.t.Helper()
	for line := ""; !strings.Contains(line, text); {
		var err error
		if line, err = r.body.ReadString('\n'); err != nil {
			r.t.Fatalf("the stream ended without %q: %v", text, err)
		}
	}
}

func TestEventsGiveThePositionAtOnceAndKeepAliveWhateverThePing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: time.Hour})
	w.publishNumbered(1, 2)
	stream := get(t, w.events("/none")+"&from=new")
	stream.awaitText("id: 2")
	w.publishNumbered(3, 3)
	stream.awaitText("id: 3")
}
