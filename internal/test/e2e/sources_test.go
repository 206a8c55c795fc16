//go:build unix

package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/server"
)

func (s *site) sources() (sources []server.SourceStatus) {
	s.Helper()
	check(s, json.Unmarshal([]byte(s.command("source", "list", "--json").succeeds()), &sources))
	return sources
}

func (s *site) headOf(channel string) uint64 {
	s.Helper()
	for _, c := range s.status().Channels {
		if c.Name == channel {
			return c.Head
		}
	}
	return 0
}

func (s *site) awaitHead(channel string, head uint64) {
	s.Helper()
	eventually(s, fmt.Sprint(channel, " has document ", head), func() bool { return s.headOf(channel) >= head })
	if got := s.headOf(channel); got != head {
		s.Fatalf("%s has %d documents, want %d", channel, got, head)
	}
}

func TestAStoredSourceOutlastsARestartAndARestore(t *testing.T) {
	t.Parallel()
	guarded := func(title string) originAnswer {
		a := feedOf(title)
		a.Needs = map[string]string{"X-Key": "hunter2"}
		return a
	}
	o := newOrigin(t, map[string][]originAnswer{"/feed": {guarded("1")}})
	s := newSite(t, nil, "--log-level", "debug")
	address := strings.Replace(o.url("/feed?key=hunter2"), "//", "//user:hunter2@", 1)
	id := launcher{"env", "KEY=hunter2"}.start(t, "source", "add", "--data", s.data, "--channel", "c", "--every", "20ms", "--header", "X-Key: ${env:KEY}", address).succeeds()
	s.awaitHead("c", 1)
	second := s.command("source", "add", "--channel", "c", o.url("/absent?key=hunter2"))
	absent := second.succeeds()
	wantIn(t, second.stderr.String(), "remove each other's items", "--channel")
	eventually(t, "the error shows", func() bool { return strings.Contains(s.sources()[0].LastError, "404") })
	if all := s.status().Sources; all[0].LastSuccess != nil || all[1].ID != id || all[1].URL != o.url("/feed") || all[1].LastChange == nil {
		t.Errorf("the sources are %+v", all)
	}
	metrics, err := http.Get(s.status().HTTP + "/metrics")
	check(t, err)
	defer metrics.Body.Close()
	shown := string(must(io.ReadAll(metrics.Body))) + s.command("status").succeeds() + s.command("status", "--json").succeeds() + s.stderr.String()
	wantIn(t, shown, `twigcast_source_up{channel="c",source="`+id+`"} 1`, `twigcast_source_up{channel="c",source="`+absent+`"} 0`, "never")
	if strings.Contains(shown, "hunter2") {
		t.Errorf("a secret is shown in %s", shown)
	}
	s.command("source", "remove", absent).succeeds()
	s.command("source", "remove", absent).fails(1, "no such source")
	s.command("source", "add", "--follow", "//[", o.url("/feed")).fails(1, "--follow")

	s.kill()
	s.up()
	o.awaitPolls(t)
	backup := filepath.Join(t.TempDir(), "backup")
	s.command("backup", "-o", backup).succeeds()
	s.kill()
	s.data = filepath.Join(t.TempDir(), "restored")
	s.command("restore", backup).succeeds()
	s.up()
	o.awaitPolls(t)
	if kept := s.status().Channels[0].Documents; kept != 1 || len(s.sources()) != 1 {
		t.Errorf("%d documents, and the sources %+v", kept, s.sources())
	}
	o.set("/feed", guarded("2"))
	eventually(t, "the change is published", func() bool { return s.status().Channels[0].Documents == 2 })
}

func TestTheAPILooksUpNoSecretOnTheServer(t *testing.T) {
	t.Parallel()
	w, o := newWorld(t, server.Config{}), newOrigin(t, nil)
	wantError(t, w.client().Call(t.Context(), http.MethodPost, "/v1/sources", server.Source{URL: o.url("/feed?${env:PATH}")}, nil), "no value was given")
}

func TestSourcesFollowTheSettingsFile(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, map[string][]originAnswer{"/feed": {{Body: "<a>&</a>"}}})
	table := func(channel string) string {
		return fmt.Sprintf("[[source]]\nurl = %q\nchannel = %q\nevery = '20ms'\nrecover = true\n", o.url("/feed"), channel)
	}
	settings := writeFile(t, table("one"))
	s := newSite(t, nil, "--config", settings)
	s.awaitHead("one", 1)
	s.command("source", "remove", s.sources()[0].ID).fails(1, "settings file")
	check(t, os.WriteFile(settings, []byte(table("one")+"evry = 1\n"), 0o600))
	eventually(t, "the mistake is logged", func() bool { return strings.Contains(s.stderr.String(), "evry") })
	check(t, os.WriteFile(settings, []byte(table("two")), 0o600))
	s.awaitHead("two", 1)
	if all := s.sources(); len(all) != 1 || all[0].Channel != "two" {
		t.Errorf("the sources are %+v", all)
	}
}

func TestSubscribersHearOfAnOutage(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, map[string][]originAnswer{"/feed": {feedOf("1")}})
	s := newSite(t, nil, "--poll", o.url("/feed"), "--poll-every", "20ms")
	early := s.join(nil, "-e", "//t")
	s.awaitHead("default", 1)
	hears := func(text string, peers ...*daemon) {
		t.Helper()
		for _, p := range peers {
			eventually(t, "a peer hears "+text, func() bool { return strings.Contains(p.stderr.String(), text) })
		}
	}
	o.set("/feed", originAnswer{Body: "<error>quota</error>"})
	hears("has been failing", early)
	late := s.join(nil, "-e", "/rss/t[2]")
	hears("has been failing", late)
	feed, err := http.Get(s.status().HTTP + "/v1/channels/default/feed?xpath=/rss/t[1]")
	check(t, err)
	defer feed.Body.Close()
	wantIn(t, feed.Header.Get("Twigcast-Notice"), "has been failing")
	stream, err := (&http.Client{Timeout: time.Minute}).Get(s.status().HTTP + "/v1/channels/default/events?xpath=/rss")
	check(t, err)
	defer stream.Body.Close()
	lines := bufio.NewScanner(stream.Body)
	for _, text := range []string{"has been failing", "is back"} {
		for !strings.Contains(lines.Text(), text) {
			if !lines.Scan() {
				t.Fatalf("the stream ended before %q: %v", text, lines.Err())
			}
		}
		o.set("/feed", feedOf("1"))
	}
	hears("is back", early, late)
	s.awaitHead("default", 1)
}

func TestOneServerOfAClusterPollsEachSource(t *testing.T) {
	t.Parallel()
	flags := []string{"--jetstream", natstest.Start(t, "").URL, "--ping", "300ms"}
	sites := []*site{newSite(t, nil, flags...), newSite(t, nil, flags...)}
	o := newOrigin(t, map[string][]originAnswer{"/feed": {feedOf("1")}})
	id := sites[0].command("source", "add", "--every", "1h", o.url("/feed")).succeeds()
	sites[1].awaitHead("default", 1)
	eventually(t, "both show its health", func() bool { return sites[0].sources()[0].LastChange != nil && sites[1].sources()[0].LastChange != nil })
	if o.count("/feed") != 1 {
		t.Errorf("%d requests", o.count("/feed"))
	}
	owner := slices.IndexFunc(sites, func(s *site) bool { return strings.HasSuffix(s.addrs[0], sites[0].sources()[0].Server) })
	owner = max(owner, 0) // on a slow machine the claim can move, and the test holds for either
	other := sites[1-owner]
	other.command("source", "add", "--every", "20ms", o.url("/feed")).succeeds()
	o.awaitPolls(t)

	// A server that only stalls is the hard case: it comes back believing that it has the source.
	sites[owner].signal(syscall.SIGSTOP)
	o.set("/feed", feedOf("2"))
	eventually(t, "the second has taken over", func() bool { return strings.HasSuffix(other.addrs[0], other.sources()[0].Server) })
	other.awaitHead("default", 2)
	sites[owner].signal(syscall.SIGCONT)
	o.set("/feed", feedOf("3"))
	eventually(t, "both agree on who polls", func() bool { return other.sources()[0].Server == sites[owner].sources()[0].Server })
	o.awaitPolls(t)
	other.awaitHead("default", 3)
	sites[owner].command("source", "remove", id).succeeds()
	eventually(t, "it is gone from both", func() bool { return len(other.sources()) == 0 })
}

func TestRecoveryOnEveryWayIn(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	const faulty = "heading\n<a>1 & <p:b/></a>"
	file := writeFile(t, faulty)
	s.command("publish", file).fails(1, "--recover mends this")
	mending := s.command("publish", "--recover", filepath.Dir(file))
	wantIn(t, mending.succeeds()+mending.stderr.String(), "1", "document.xml:2:6: mended")
	token := strings.TrimSpace(string(must(os.ReadFile(filepath.Join(s.data, api.TokenFile)))))
	for _, query := range []string{"recover=1", "recover=1&split=1"} {
		request := must(http.NewRequest(http.MethodPost, s.status().HTTP+"/v1/channels/default/documents?"+query, strings.NewReader(strings.Replace(faulty, "1", "\xe1", 1))))
		request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"text/xml; charset=iso-8859-7"}}
		answer, err := http.DefaultClient.Do(request)
		check(t, err)
		wantIn(t, string(must(io.ReadAll(answer.Body))), `"mended_count":3`, "line 2, column 6")
		answer.Body.Close()
		wantIn(t, s.command("documents", "get", "latest").succeeds(), "<a>α &amp; <p:b xmlns:p=")
	}
	s.awaitHead("default", 3)
}
