//go:build unix

package e2e

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/server"
)

func wantIn(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is not in\n%.2000s", part, got)
		}
	}
}

func TestServerPublishesFromItsSources(t *testing.T) {
	t.Parallel()
	feed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<polled/>") }))
	t.Cleanup(feed.Close)
	inbox := t.TempDir()
	s := newSite(t, nil, "--watch", inbox, "--poll", "web="+feed.URL+"?a=b", "--poll-every", "20ms")
	wantIn(t, s.stderr.String(), "--channel web")
	heads := func() (all string) {
		for _, c := range s.status().Channels {
			all += fmt.Sprint(c.Name, c.Head, " ")
		}
		return all
	}
	check(t, os.WriteFile(filepath.Join(inbox, "1.xml"), []byte("<one/>"), 0o600))
	eventually(t, "both are published", func() bool { return heads() == "default1 web1 " })
	s.kill()
	check(t, os.WriteFile(filepath.Join(inbox, "2.xml"), []byte("<two/>"), 0o600))
	s.up()
	eventually(t, "only the new file is published", func() bool { return heads() == "default2 web1 " })
	wantIn(t, s.command("documents", "get", "2").succeeds(), "<two/>")
	wantIn(t, s.command("documents", "get", "--channel", "web", "latest").succeeds(), "<polled/>")
	start(t, "server", "--data", t.TempDir(), "--watch", filepath.Join(inbox, "absent")).fails(1, "cannot watch")
}

func TestOperatorCommands(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	relay := s.join(nil, "-e", "/a/b")
	child := s.join(nil, "-e", "/a/b/c", "--format", "text")
	s.awaitParent(child, relay.id)
	s.publish(numbered(1))
	wantIn(t, s.command("channels").succeeds(), "default  1")
	wantIn(t, s.command("documents", "--json").succeeds(), `"seq": 1`)
	wantIn(t, s.command("subscriptions").succeeds(), "/a/b/c")
	wantIn(t, s.command("peers").succeeds(), relay.id, child.id)
	wantIn(t, s.command("tree").succeeds(), "   └─ /a/b/c")
	s.command("documents", "get", "2").fails(1, "no document")

	s.command("peers", "remove", relay.id).succeeds()
	relay.fails(1, "removed")
	s.command("peers", "remove", "nobody").fails(1, "not a peer ID")
	s.publish(numbered(2))
	if child.expectOutput("1\n2\n"); len(s.status().Subscriptions) != 1 {
		t.Errorf("left %+v", s.status().Subscriptions)
	}

	for _, grant := range []string{"allow nobody", "invite --channel a*b"} {
		refused := s.command(strings.Fields("access " + grant)...)
		if refused.fails(1, "invalid grant"); strings.Contains(refused.stderr.String(), "cuts off") {
			t.Errorf("access %s is refused, yet says: %s", grant, &refused.stderr)
		}
	}

	short := "…" + child.id[len(child.id)-6:]
	wantIn(t, s.command("subscriptions").succeeds(), short)
	s.command("peers", "remove", short).succeeds()
	child.fails(1, "removed")
}

func TestBackupOfALiveServer(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	d := s.join(nil, "-e", "//d", "--format", "text")
	var large strings.Builder // of a size that is kept in a file of its own
	for range 20_000 {
		large.WriteString(rand.Text())
	}
	s.publish(numbered(1))
	s.publish("<large>" + large.String() + "</large>")
	file := filepath.Join(t.TempDir(), "feed.backup")
	s.command("backup", "-o", file).succeeds()
	if mode := must(os.Stat(file)).Mode(); mode != 0o600 {
		t.Errorf("the backup has the mode %v", mode)
	}
	s.command("restore", file).fails(1, "not empty")
	s.publish("<lost/>")
	stays := start(t, "peer", "--server", s.addrs[0], "-e", "/lost", "--format", "count") // with no data folder
	stays.expectOutput("1\n")
	ahead := s.join(nil, "-e", "/*", "--format", "count")
	ahead.expectOutput("1\n")
	ahead.signal(syscall.SIGTERM)
	ahead.succeeds()
	s.signal(syscall.SIGTERM)
	s.succeeds()

	s.data = filepath.Join(t.TempDir(), "restored")
	whole := must(os.ReadFile(file))
	s.command("restore", writeFile(t, string(whole[:len(whole)-4]))).fails(1, "damaged")
	s.command("restore", writeFile(t, "<a/>")).fails(1, "not a backup")
	if left := must(os.ReadDir(filepath.Dir(s.data))); len(left) > 0 {
		t.Errorf("a failed restore left %v", left)
	}
	s.command("restore", file).succeeds()
	s.up()
	wantIn(t, s.command("documents", "get", "2").succeeds(), large.String())
	s.publish("<lost/>")
	s.publish(numbered(4))
	d.expectOutput("1\n4\n")
	back := start(t, "peer", "--server", s.addrs[0], "--data", ahead.data, "-e", "/*")
	eventually(t, "the peer that was ahead is warned", func() bool { return strings.Contains(back.stderr.String(), "restored to document 2") })
	get(t, s.status().HTTP+"/v1/channels/default/events?xpath=/*", "Last-Event-ID", "3").awaitText("restored to document 2")
	eventually(t, "the peer that stayed is warned", func() bool { return strings.Contains(stays.stderr.String(), "restored to document 2") })
}

func TestGoldenBackup(t *testing.T) {
	t.Parallel()
	const golden = "testdata/v1.backup"
	if *update {
		s := newSite(t, nil)
		s.publish(numbered(1))
		s.command("backup", "-o", golden).succeeds()
	}
	s := &site{TB: t, data: filepath.Join(t.TempDir(), "restored"), flags: []string{"--retain-age", "0", "--listen", "/ip4/127.0.0.1/tcp/0"}}
	s.command("restore", golden).succeeds()
	s.up()
	wantIn(t, s.command("documents", "get", "1").succeeds(), numbered(1))
}

func TestSettingsFromFileAndEnvironment(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	config := writeFile(t, fmt.Sprintf("data = %q\nlog-format = 'json'\n[server]\nlisten = ['/ip4/127.0.0.1/tcp/0']\n[publish]\nchannel = 'file'\n", data))
	running := start(t, "server", "--config", config)
	eventually(t, "the server is up", func() bool { return strings.Contains(running.stderr.String(), "is up") })
	document := writeFile(t, "<a/>")
	start(t, "publish", "--config", config, document).succeeds()
	withVariables := launcher{"env", "TWIGCAST_CONFIG=" + config, "TWIGCAST_CHANNEL=variable"}
	withVariables.start(t, "publish", document).succeeds()
	withVariables.start(t, "publish", "--channel", "flag", document).succeeds()
	wantIn(t, withVariables.start(t, "channels").succeeds(), "file ", "variable ", "flag ")
	for line := range strings.Lines(running.stderr.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a line of the log is not JSON: %s", line)
		}
	}
	for text, want := range map[string]string{
		"[server]\nlisen = 1": "no flag --lisen", "nonsense = 1": "--nonsense", "[sever]": "[sever]", "\ndata = ": "line 2", "ping = 'soon'": "soon",
	} {
		start(t, "server", "--data", data, "--config", writeFile(t, text)).fails(2, want)
	}
}

func TestPeersNameThemselvesInPlainText(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	s.join(nil, "-e", "/a", "--name", "Küche <1>")
	wantIn(t, s.command("peers").succeeds(), "Küche <1>")
	wantIn(t, s.command("tree").succeeds(), "Küche <1>")
	start(t, "peer", "--server", s.addrs[0], "-e", "/a", "--name", "two\nlines").fails(2, "printable")
	start(t, "peer", "--server", s.addrs[0], "-e", "/a", "--name", "  ").fails(2, "no space at either end")

	r := newRogue(newWorld(t, server.Config{}))
	control, answer := r.open(r.server, r.protocol.Control()), new(wire.Update)
	check(t, control.Write(&wire.Request{Body: &wire.Request_Hello{Hello: &wire.Hello{Name: "\x1b[2J"}}}))
	check(t, control.ReadWithin(answer, wire.MaxUpdate, deadline))
	wantIn(t, answer.Refusal, "printable")
}
