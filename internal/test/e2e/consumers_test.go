//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/service/api"
)

func TestExecIsRetriedAndNeverSeesAShell(t *testing.T) {
	t.Parallel()
	s, dir := newSite(t, nil), t.TempDir()
	script := writeFile(t, `echo try >>"$1/tries"; test -e "$1/ready" || exit 1; echo "$TWIGCAST_RESULT_SEQ $2"; cat`)
	d := s.join(nil, "-e", "/a", "--format", "text", "--exec", fmt.Sprintf(`sh %s "%s" '$HOME; *'`, script, dir))
	s.publish("<a>$(echo no)</a>")
	eventually(t, "it was tried twice", func() bool {
		tries, _ := os.ReadFile(filepath.Join(dir, "tries"))
		return strings.Count(string(tries), "try") >= 2
	})
	if at := find(s.status(), d.id).AckedSeq; at != 0 {
		t.Errorf("document %d is acknowledged, though never taken", at)
	}
	check(t, os.WriteFile(filepath.Join(dir, "ready"), nil, 0o600))
	d.expectOutput("1 $HOME; *\n$(echo no)\n")
	eventually(t, "it is acknowledged", func() bool { return find(s.status(), d.id).AckedSeq == 1 })
}

func TestWebhookIsRetriedAcrossARestart(t *testing.T) {
	t.Parallel()
	posts, answers := make(chan string, 16), make(chan int, 16)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- fmt.Sprint(r.URL.Path, " ", r.Header.Get("Twigcast-Seq"), " ", string(body))
		select {
		case status := <-answers:
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(status)
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(hook.Close)
	expect := func(want string) {
		t.Helper()
		eventually(t, "a post has come", func() bool { return len(posts) > 0 })
		if got := <-posts; got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	s := newSite(t, nil)
	flags := []string{"-e", "/a", "--webhook", hook.URL + "/in"}
	d := s.join(nil, flags...)
	s.publish("<a>1</a>")
	s.publish("<a>2</a>")
	for _, status := range []int{http.StatusInternalServerError, http.StatusTemporaryRedirect, http.StatusNoContent} {
		expect("/in 1 <a>1</a>\n")
		answers <- status
	}
	expect("/in 2 <a>2</a>\n")
	d.signal(syscall.SIGTERM)
	d.succeeds()
	start(t, append([]string{"peer", "--server", s.addrs[0], "--data", d.data}, flags...)...)
	expect("/in 2 <a>2</a>\n")
}

func TestChangesAcrossRestarts(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil, "--ping", quickPing.String())
	flags := []string{"-e", "//w[@level>1]", "--changes", "--key", "@id"}
	d := s.join(nil, flags...)
	const ice, fog, gale = `<w id="a" level="2">ice</w>`, `<w id="b" level="2">fog</w>`, `<w id="b" level="3">gale</w>`
	feed := func(warnings ...string) { s.publish("<feed>" + strings.Join(warnings, "") + "</feed>") }
	change := func(op, key, xml string) string { return fmt.Sprintf("<%s key=%q>%s</%[1]s>\n", op, key, xml) }
	feed(ice, fog)
	feed(fog, ice)
	feed(ice, gale)
	d.expectOutput(change("added", "a", ice) + change("added", "b", fog) + change("changed", "b", gale))
	eventually(t, "all is acknowledged", func() bool { return find(s.status(), d.id).AckedSeq == 3 })
	d.kill()

	// While the peer is away one warning stops matching, then all go, and one comes back.
	feed(ice, `<w id="b" level="1">breeze</w>`)
	feed()
	feed(ice)
	again := start(t, append([]string{"peer", "--server", s.addrs[0], "--data", d.data}, flags...)...)
	want := change("removed", "b", gale) + change("removed", "a", ice) + change("added", "a", ice)
	again.expectOutput(want)
	feed() // costs no message, and must still be seen
	again.expectOutput(want + change("removed", "a", ice))
}

func TestChangesWithoutAKeyCountRepeats(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	d := s.join(nil, "-e", "//@n", "--changes", "--format", "jsonl")
	s.publish(`<r><a n="1"/><a n="1"/></r>`)
	s.publish(`<r><a n="2"/><a n="1"/></r>`)
	line := func(seq int, op, text string) string {
		return fmt.Sprintf(`{"channel":"default","seq":%d,"query":0,"change":%q,"kind":"attribute","text":%q}`+"\n", seq, op, text)
	}
	d.expectOutput(line(1, "added", "1") + line(1, "added", "1") + line(2, "removed", "1") + line(2, "added", "2"))
	start(t, "peer", "--server", s.addrs[0], "-e", "//a", "--changes", "--key", "../@id").fails(1, "below it")
}

func TestOrdersToARunningPeer(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	d := s.join(nil, "-e", "/none", "--format", "text")
	order := func(args ...string) *process { return start(t, append([]string{"peer", "--data", d.data}, args...)...) }
	s.publish(numbered(1))
	id := order("add", "-e", "//d").succeeds()
	if again := order("add", "-e", "//d").succeeds(); again != id || !strings.Contains(order("list").succeeds(), id+"  default") {
		t.Errorf("%s, then %s; listed: %s", id, again, order("list").succeeds())
	}
	s.publish(numbered(2))
	d.expectOutput("1\n2\n")
	order("add", "-e", "//d[").fails(1, "//d[")

	var endpoint api.Endpoint
	check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(d.data, api.EndpointFile))), &endpoint))
	eventually(t, "the metrics count both", func() bool {
		return strings.Contains(get(t, endpoint.URL+"/metrics").text(), "twigcast_peer_delivered_results_total 2\n")
	})
	if healthy, open := get(t, endpoint.URL+"/healthz").status, get(t, endpoint.URL+"/v1/subscriptions").status; healthy != http.StatusOK || open != http.StatusUnauthorized {
		t.Errorf("health %d, subscriptions without a token %d", healthy, open)
	}
	s.signal(syscall.SIGTERM)
	eventually(t, "the peer is unhealthy", func() bool { return get(t, endpoint.URL+"/healthz").status == http.StatusServiceUnavailable })
	d.kill()
	s.wait()
	s.up()

	s.publish(numbered(3))
	again := order("--server", s.addrs[0], "--format", "text")
	again.expectOutput("3\n")
	order("remove", id).succeeds()
	order("remove", id).fails(1, "no subscription")
	eventually(t, "the server has let it go", func() bool { return !strings.Contains(s.command("subscriptions").succeeds(), id) })
}

func TestFailingWebhookHoldsUpOnlyItsOwnSubscription(t *testing.T) {
	t.Parallel()
	taken, refused := make(chan string, 16), make(chan context.Context, 1024)
	var hang atomic.Bool
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); string(body) != "other\n" {
			taken <- string(body)
		} else if hang.Load() {
			refused <- r.Context()
			<-r.Context().Done()
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	t.Cleanup(hook.Close)
	s := newSite(t, nil)
	d := s.join(nil, "-e", "//d", "--format", "text", "--webhook", hook.URL)
	failing := start(t, "peer", "--data", d.data, "add", "-e", "/a/z").succeeds()
	for n := 1; n <= 3; n++ {
		s.publish(numbered(n))
		eventually(t, "the other subscription gets its result", func() bool { return len(taken) > 0 })
		if got := <-taken; got != fmt.Sprintln(n) {
			t.Fatalf("got %q for document %d", got, n)
		}
	}
	hang.Store(true)
	eventually(t, "the result is tried again", func() bool { return len(refused) > 0 })
	start(t, "peer", "--data", d.data, "remove", failing).succeeds()
	attempt := <-refused
	eventually(t, "the attempt is given up", func() bool { return attempt.Err() != nil })
	s.publish(numbered(4))
	eventually(t, "all is acknowledged", func() bool { return allAcked(s.status(), 4) })
	if len(refused) > 0 || !d.running() {
		t.Errorf("%d more attempts after the removal; running: %v", len(refused), d.running())
	}
}

func TestPeersLimitsNameTheirFlags(t *testing.T) {
	t.Parallel()
	for _, document := range []string{"<a><b><c>" + noise(3000) + "</c></b></a>", "<a><b><c>" + noise(300_000) + "</c></b></a>"} {
		s := newSite(t, nil)
		s.publish(document)
		for flag, value := range map[string]string{"--limit-size": "1000", "--limit-depth": "2"} {
			start(t, "peer", "--server", s.addrs[0], "-e", "/a", flag, value).fails(1, flag)
		}
	}
}
