package e2e

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func (w *world) grant(g access.Grant) (granted api.Granted) {
	w.Helper()
	check(w, w.client().Call(w.Context(), http.MethodPost, "/v1/grants", g, &granted))
	return granted
}

func (w *world) revoke(id string) {
	w.Helper()
	check(w, w.client().Call(w.Context(), http.MethodDelete, "/v1/grants/"+id, nil, nil))
}

func TestRefusedSubscribers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{InviteOnly: true, MaxSubscriptions: 2, MaxQueryBytes: 20})
	invited := w.grant(access.Grant{Kind: access.Invitation, Channels: []string{channel}}).Secret
	revoked := w.grant(access.Grant{Kind: access.Invitation})
	w.revoke(revoked.ID)
	allowed := t.TempDir()
	w.grant(access.Grant{Kind: access.Peer, ID: must(peer.Identity(allowed)), Channels: []string{channel}})
	otherServer := strings.Split(w.Addrs()[0], "/p2p/")[0] + "/p2p/" + newRogue(w).name()

	for _, c := range []struct {
		config           peer.Config
		channel, queries string
		refusal          string
	}{
		{peer.Config{}, channel, "/a", "is not admitted"},
		{peer.Config{Invitation: invited + "x"}, channel, "/a", "unknown, expired or revoked"},
		{peer.Config{Invitation: revoked.Secret}, channel, "/a", "unknown, expired or revoked"},
		{peer.Config{Invitation: w.grant(access.Grant{Kind: access.Invitation, Expires: time.Now()}).Secret}, channel, "/a", "unknown, expired or revoked"},
		{peer.Config{Invitation: w.grant(access.Grant{Kind: access.Publisher}).Secret}, channel, "/a", "unknown, expired or revoked"},
		{peer.Config{Invitation: invited}, "secret", "/a", `not admitted to channel "secret"`},
		{peer.Config{Data: allowed}, "secret", "/a", `not admitted to channel "secret"`},
		{peer.Config{Invitation: invited}, channel, "/a /b /c", "at most 2 subscriptions"},
		{peer.Config{Invitation: invited}, channel, "/a-name-that-is-much-too-long", "20"},
		{peer.Config{Invitation: invited, Servers: []string{otherServer}}, channel, "/a", "the server at"},
	} {
		p := w.startPeer(c.config)
		_, err := p.trySubscribe(c.channel, peer.New, strings.Fields(c.queries)...)
		wantError(t, err, c.refusal)
		p.Close()
	}
	if subs := w.status().Subscriptions; len(subs) > 0 {
		t.Errorf("refused subscriptions were kept: %+v", subs)
	}
	w.publishNumbered(1, 1)
	w.join(peer.Config{Invitation: invited}, peer.Latest, "/a/b").expectNumbered(1, 1)
	w.join(peer.Config{Data: allowed}, peer.Latest, "/a/b").expectNumbered(1, 1)
}

func TestRevokingDisconnectsAndNeverOpens(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	uninvited := w.join(relaying, peer.New, "/a")
	first, second := w.grant(access.Grant{Kind: access.Invitation}), w.grant(access.Grant{Kind: access.Invitation})
	wantError(t, uninvited.stopped(), "not admitted")

	relay := w.join(peer.Config{Invitation: first.Secret, MaxChildren: 1}, peer.New, "/a/b")
	child := w.join(peer.Config{Invitation: second.Secret}, peer.New, "/a/b/c")
	w.awaitParent(child.ID(), relay.ID())
	w.revoke(first.ID)
	w.publishNumbered(1, 1)
	wantError(t, relay.stopped(), "revoked")
	child.expectNumbered(1, 1)
	relay.expect()

	w.revoke(second.ID)
	check(t, w.Close())
	w.start()
	_, err := w.startPeer(peer.Config{}).trySubscribe(channel, peer.New, "/a")
	wantError(t, err, "not admitted")
}

func TestListeningBeyondLoopbackNeedsARule(t *testing.T) {
	t.Parallel()
	_, err := server.Start(server.Config{Data: t.TempDir(), Listen: []string{"/ip4/0.0.0.0/tcp/0"}})
	wantError(t, err, "--open")
}

func TestPositionsBelongToOneServer(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	check(t, newWorld(t, server.Config{}).join(peer.Config{Data: data}, peer.New, "/a").Close())
	wantError(t, newWorld(t, server.Config{}).startPeer(peer.Config{Data: data}).stopped(), "use another folder")
}

func TestOversizedRequestEndsTheSession(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: time.Hour})
	for _, queries := range [][]*wire.Query{{{Xpath: strings.Repeat("a", wire.MaxRequest)}}, make([]*wire.Query, wire.Batch+1)} {
		control := newRogue(w).hello(0)
		_ = control.Write(&wire.Request{Body: &wire.Request_Subscribe{Subscribe: &wire.Subscribe{Channel: channel, Queries: queries}}})
		var u wire.Update
		if err := control.ReadWithin(&u, wire.MaxUpdate, deadline); err == nil || os.IsTimeout(err) {
			t.Errorf("got %v, %v", &u, err)
		}
	}
}

func TestHTTP(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Limits: codec.Limits{Size: 1000}})
	admin := string(must(os.ReadFile(filepath.Join(w.config.Data, api.TokenFile))))
	limited := w.grant(access.Grant{Kind: access.Publisher, Channels: []string{"news"}}).Secret
	revoked := w.grant(access.Grant{Kind: access.Publisher})
	w.revoke(revoked.ID)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	must(z.Write([]byte("<a/>")))
	check(t, z.Close())

	const news = "POST /v1/channels/news/documents"
	for _, c := range []struct {
		request, token, header, body string
		status                       int
		answer                       string
	}{
		{"GET /healthz", "", "", "", 200, "ok"},
		{"GET /v1/status", "", "", "", 401, "admin token"},
		{"GET /v1/status", limited, "", "", 401, "admin token"},
		{"GET /v1/grants", limited, "", "", 401, "admin token"},
		{"POST /v1/grants", limited, "", `{"kind":"publisher"}`, 401, "admin token"},
		{"DELETE /v1/grants/x", limited, "", "", 401, "admin token"},
		{"DELETE /v1/grants/x", admin, "", "", 404, "no such grant"},
		{"POST /v1/grants", admin, "", `{"kind":"publisher","channel":"news"}`, 400, "unknown field"},
		{"POST /v1/grants", admin, "", `{"kind":"peer","id":"x"}`, 400, "not a peer ID"},
		{news, "", "", "<a/>", 401, "token"},
		{news, revoked.Secret, "", "<a/>", 401, "token"},
		{news, w.grant(access.Grant{Kind: access.Invitation}).Secret, "", "<a/>", 401, "token"},
		{"POST /v1/channels/other/documents", limited, "", "<a/>", 403, "may not publish"},
		{"POST /v1/channels/a%2Fb/documents", admin, "", "<a/>", 400, "channel name"},
		{news, limited, "", "<a>\n<b></a>", 400, `"line":2`},
		{news, limited, "", "", 400, "error"},
		{news, limited, "", "<a>" + noise(2000) + "</a>", 400, "limit"},
		{news, limited, "Content-Encoding: br", "<a/>", 415, "gzip"},
		{news, limited, "", "<a/>", 200, `{"seq":1}`},
		{news, admin, "Content-Encoding: gzip", zipped.String(), 200, `{"seq":2}`},
		{news, admin, "Idempotency-Key: k", "<a/>", 200, `{"seq":3}`},
		{news, admin, "Idempotency-Key: k", "<a/>", 200, `{"seq":3}`},
		{news, admin, "Idempotency-Key: k", "<b/>", 409, "different document"},
		{"GET /v1/status", admin, "", "", 200, `"channels":[{"name":"news","head":3,`},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		req := must(http.NewRequestWithContext(t.Context(), method, w.URL()+path, strings.NewReader(c.body)))
		req.Header.Set("Authorization", "Bearer "+c.token)
		if name, value, ok := strings.Cut(c.header, ": "); ok {
			req.Header.Set(name, value)
		}
		resp, err := http.DefaultClient.Do(req)
		check(t, err)
		body, err := io.ReadAll(resp.Body)
		check(t, errors.Join(err, resp.Body.Close()))
		if resp.StatusCode != c.status || !strings.Contains(string(body), c.answer) {
			t.Errorf("%s with %.20q: got %d %s, want %d with %s", c.request, c.body, resp.StatusCode, body, c.status, c.answer)
		}
	}
}
