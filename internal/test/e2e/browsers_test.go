package e2e

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// nextEvent returns the next event that has an id or data, as "ID CHANGE KEY TEXT
// FIELDS" without the empty parts, or as "notice" and its data. It passes over keep-alives.
func (r reply) nextEvent() string {
	r.t.Helper()
	for parts := map[string]string{}; ; {
		line, err := r.body.ReadString('\n')
		check(r.t, err)
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ": "); ok {
			parts[name] = value
			continue
		}
		if parts["event"] != "" {
			return parts["event"] + " " + parts["data"]
		}
		if parts[""] == "" {
			var data struct {
				Change, Key, Text string
				Fields            json.RawMessage
			}
			check(r.t, json.Unmarshal([]byte(cmp.Or(parts["data"], "{}")), &data))
			return strings.Join(strings.Fields(fmt.Sprintln(parts["id"], data.Change, data.Key, data.Text, string(data.Fields))), " ")
		}
		clear(parts)
	}
}

// expect takes events in the form of nextEvent. Of a notice it takes any part.
func (r reply) expect(events ...string) {
	r.t.Helper()
	for _, want := range events {
		got := r.nextEvent()
		if part, ok := strings.CutPrefix(want, "notice "); got != want && (!ok || !strings.HasPrefix(got, "notice ") || !strings.Contains(got, part)) {
			r.t.Fatalf("got the event %q, want %q", got, want)
		}
	}
}

func (r reply) expectRefusal(status int, cause string) {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got status %d, want %d and %q", r.status, status, cause)
	}
	if text := r.text(); !strings.Contains(text, cause) {
		r.t.Errorf("got %s, want %q", text, cause)
	}
}

func (w *world) invitation() string {
	var granted api.Granted
	check(w, w.client().Call(w.Context(), http.MethodPost, "/v1/grants", access.Grant{Kind: access.Invitation}, &granted))
	return granted.Secret
}

func TestEventsReportChangesAcrossReconnections(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: deadline}) // so nothing below waits for a keep-alive
	address := w.events("//w") + "&changes=1&key=@id&ignore=@at&field=level=number(@n)"
	w.publish("<r/>", `<r><w id="a" n="1" at="1">ice</w><w id="b">fog</w></r>`)
	first := []string{`002 added a ice {"level":1}`, `2 added b fog {"level":null}`}
	latest, fresh, removals := get(t, address), get(t, address+"&from=new"), get(t, w.events("//w")+"&only=removed&key=@id")
	latest.expect(append([]string{"002"}, first...)...)
	fresh.expect("2")
	w.publish(`<r><w id="a" n="1" at="2">ice</w><w id="b" n="3">gale</w><w id="c">hail</w></r>`, "<r/>")
	third := []string{`03 changed b gale {"level":3}`, `3 added c hail {"level":null}`}
	fourth := []string{`04 removed a ice {"level":1}`, `04 removed b gale {"level":3}`, `4 removed c hail {"level":null}`}
	for _, stream := range []reply{latest, fresh, get(t, address, "Last-Event-ID", "2"), get(t, address, "Last-Event-ID", "03")} {
		stream.expect(append(third, fourth...)...)
	}
	removals.expect("002", "04 removed a ice", "04 removed b gale", "4 removed c hail")
	get(t, address, "Last-Event-ID", "002").expect(append(first, third...)...)
	get(t, address, "Last-Event-ID", "3").expect(fourth...)
	get(t, w.events("//w")+"&from=2&changes=1&key=@none").expect("002", "notice matches nothing", "002 added ice")
}

func TestEventsSayWhenTheBaselineIsGone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{RetainCount: 1, Ping: quickPing})
	w.publishNumbered(1, 3)
	eventually(t, "old documents are dropped", func() bool { return w.status().Channels[0].Documents == 1 })
	get(t, w.events("//d")+"&changes=1", "Last-Event-ID", "1").expect(`notice "reset":true`, "notice missed documents 2 to 2", "3 added 3")
}

func TestEventFieldsSeeTheWholeDocument(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{MaxFragment: 1000})
	stream := get(t, w.events("//item[.=$n]")+"&var=n=1&field=title=/r/title&field=recent="+url.QueryEscape("now() > epoch('2025-01-01')"))
	stream.expect("0", "notice has no document yet")
	for seq := range 2 {
		w.publish("<r><title>T</title><x>" + strings.Repeat("<y>filler</y>", 500) + "</x><item>1</item></r>")
		stream.expect(fmt.Sprint(seq+1, ` 1 {"title":"T","recent":true}`))
	}
}

func TestEventsRefuseWhatTheyDoNotKnow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	for parameters, cause := range map[string]string{
		"form=new": `unknown parameter \"form\"`, "key=@id": "changes=1", "changes=yes": "1 or 0", "only=new": "no kind of change",
		"changes=1&key=../@id": "outside the result", "field=title": "NAME=XPATH", "field=a=$b": "parameter var", "changes=1&ignore=1": "must select nodes",
	} {
		get(t, w.events("//a")+"&"+parameters).expectRefusal(http.StatusBadRequest, cause)
	}
}

func TestSubscribersAreWarned(t *testing.T) {
	t.Parallel()
	w, notices := newWorld(t, server.Config{}), make(chan string, 8)
	const query = `//item[@added > "2026-03-01"]`
	get(t, w.events(query)).expect("0", "notice has no document yet", "notice epoch(")
	p := must(peer.Start(peer.Config{Servers: w.Addrs()[:1], Out: t.TempDir(), Notify: func(n peer.Notice) { notices <- n.Text }}))
	defer p.Close()
	must(p.Subscribe(t.Context(), "alerst", peer.Latest, parse(query, "//b")...))
	// A further request brings its own warning, and not the channel's again.
	must(p.Subscribe(t.Context(), "alerst", peer.Latest, parse("//c")...))
	must(p.Subscribe(t.Context(), "alerst", peer.Latest, parse(`//d[@e < "f"]`)...))
	eventually(t, "the peer is told", func() bool { return len(notices) >= 3 })
	if told := <-notices + <-notices + <-notices; strings.Count(told, "compares numbers") != 2 || !strings.Contains(told, `"alerst" has no document`) {
		t.Errorf("the peer was told %s", told)
	}
}

func TestOnlyAnInvitationMayBeInTheURL(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{InviteOnly: true})
	w.publish("<r><a/></r>")
	basic := func(password string) string {
		return "Basic " + base64.StdEncoding.EncodeToString([]byte("x:"+password))
	}
	invitation := w.invitation()
	for _, address := range []string{w.events("//a"), w.feed("//a")} {
		for secret, want := range map[string]int{invitation: http.StatusOK, w.token(): http.StatusUnauthorized, "": http.StatusUnauthorized} {
			if inURL, inHeader := get(t, address+"&access_token="+secret), get(t, address, "Authorization", basic(secret)); inURL.status != want || inHeader.status != want {
				t.Errorf("%s with %.20s: %d and %d, want %d", address, secret, inURL.status, inHeader.status, want)
			}
		}
	}
	get(t, w.URL()+"/v1/channels/default/documents/1/fragments?access_token="+invitation).expectRefusal(http.StatusUnauthorized, "invitation")
}

func TestStreamLimitsSeeThroughATrustedProxy(t *testing.T) {
	t.Parallel()
	for proxy, want := range map[string][]int{"127.0.0.0/8": {200, 429, 200, 429}, "192.0.2.1": {200, 429, 429, 429}} {
		w := newWorld(t, server.Config{Open: true, MaxStreams: 2, MaxStreamsPerAddress: 1, TrustedProxies: []string{proxy}})
		for i, client := range []string{"192.0.2.7", "192.0.2.99, 192.0.2.7", "192.0.2.8", "192.0.2.9"} {
			if got := get(t, w.events("/a"), "X-Forwarded-For", client).status; got != want[i] {
				t.Errorf("trusting %s, for %s: got %d, want %d", proxy, client, got, want[i])
			}
		}
	}
}

// servePage serves a page at an origin of its own.
func servePage(t testing.TB, page func() string) string {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		_, _ = io.WriteString(w, page())
	}))
	t.Cleanup(site.Close)
	return site.URL
}

func TestChromiumFollowsAStreamThroughARestart(t *testing.T) {
	b, blank := newBrowser(t), func() string { return "<!DOCTYPE html><title>page</title>" }
	origin, stranger := servePage(t, blank), servePage(t, blank)
	w := newWorld(t, server.Config{CORS: []string{origin}, InviteOnly: true})
	w.publishNumbered(1, 1)
	secret := w.invitation()
	follow := fmt.Sprintf(`(() => {
		window.seen = []; window.source = new EventSource(%q);
		source.onmessage = (e) => { const r = JSON.parse(e.data); seen.push(r.change[0] + r.text) };
		fetch(%q, {headers: {Authorization: "Bearer %s"}}).then((r) => window.tag = r.headers.get("ETag"), () => window.tag = "refused");
		return true })()`, w.events("//d")+"&from=new&changes=1&access_token="+secret, w.feed("//d"), secret)

	b.do(chromedp.Navigate(stranger))
	must(chromedp.Run(b.ctx, chromedp.Evaluate[bool](follow)))
	b.await("source.readyState == EventSource.CLOSED && tag == 'refused'")

	b.do(chromedp.Navigate(origin))
	must(chromedp.Run(b.ctx, chromedp.Evaluate[bool](follow)))
	b.await("source.readyState == EventSource.OPEN && tag.startsWith('W/')")
	// The first restart comes before any result. What is published after each, the
	// browser cannot have had, since it waits some seconds to reconnect.
	for n, want := range []string{"r1,a2,r2,a3", "r1,a2,r2,a3,r3,a4,r4,a5"} {
		check(t, w.Close())
		w.start()
		w.publishNumbered(2+2*n, 3+2*n)
		b.await(fmt.Sprintf("seen.join() == %q", want))
	}
}
