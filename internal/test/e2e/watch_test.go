//go:build unix

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func feedOf(titles ...string) originAnswer {
	return originAnswer{Body: "<rss><t>" + strings.Join(titles, "</t><t>") + "</t></rss>"}
}

func TestWatchOnceCarriesOnWithAHistoryForEachSource(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, map[string][]originAnswer{"/a": {feedOf("Ice")}, "/b": {feedOf("Fog")}})
	data := t.TempDir()
	run := func() *process {
		return start(t, "watch", o.url("/a?key=hunter2"), o.url("/b"), "-e", "//t", "--changes", "--format", "text", "--once", "--data", data)
	}
	if got := run().succeeds(); got != "added\tIce\nadded\tFog" && got != "added\tFog\nadded\tIce" {
		t.Errorf("the first run printed %q", got)
	}
	if got := run().succeeds(); got != "" {
		t.Errorf("the second run printed %q", got)
	}
	o.set("/a", originAnswer{Body: "<html>Back soon</html>"})
	o.set("/b", originAnswer{Body: "<rss/>"})
	third := run()
	third.fails(1, "--any-root")
	if got := third.stdout.String(); got != "removed\tFog\n" || strings.Contains(third.stderr.String(), "hunter2") {
		t.Errorf("the third run printed %q and %q", got, &third.stderr)
	}
}

func TestWatchNumbersQueriesAlikeForEachSource(t *testing.T) {
	t.Parallel()
	o, out := newOrigin(t, map[string][]originAnswer{"/a": {feedOf("Ice")}, "/b": {feedOf("Fog")}}), t.TempDir()
	start(t, "watch", o.url("/a"), o.url("/b"), "-e", "//none", "-e", "//t", "--format", "jsonl", "--once", "--out", out).succeeds()
	files := must(filepath.Glob(filepath.Join(out, "*", "*.jsonl")))
	if len(files) != 2 {
		t.Fatalf("it wrote %q", files)
	}
	for _, file := range files {
		wantIn(t, string(must(os.ReadFile(file))), `"query":1,`)
	}
}

func TestWatchFilesAndFoldersWithoutAPort(t *testing.T) {
	t.Parallel()
	file, folder, temp := writeFile(t, feedOf("old").Body), t.TempDir(), t.TempDir()
	p := launcher{"env", "TMPDIR=" + temp}.start(t, "watch", file, folder, "-e", "/rss/t", "--format", "jsonl")
	eventually(t, "the file is read", func() bool { return strings.Contains(p.stdout.String(), "old") })
	check(t, os.WriteFile(filepath.Join(folder, "1.xml"), []byte(feedOf("new").Body), 0o600))
	eventually(t, "the folder is read", func() bool { return strings.Contains(p.stdout.String(), "new") })
	if strings.Count(p.stdout.String(), `"query":0`) != 2 {
		t.Errorf("printed %s", &p.stdout)
	}
	if runtime.GOOS == "linux" {
		process := fmt.Sprint("/proc/", p.cmd.Process.Pid)
		var sockets []string
		for _, table := range []string{"tcp", "udp"} {
			sockets = append(sockets, strings.Fields(string(must(os.ReadFile(process+"/net/"+table))))...)
		}
		for _, fd := range must(filepath.Glob(process + "/fd/*")) {
			target, _ := os.Readlink(fd)
			if inode, ok := strings.CutPrefix(strings.TrimSuffix(target, "]"), "socket:["); ok && slices.Contains(sockets, inode) {
				t.Errorf("watch has %s", target)
			}
		}
	}
	check(t, p.cmd.Process.Signal(os.Interrupt))
	if p.succeeds(); len(must(os.ReadDir(temp))) > 0 || p.stderr.String() != "" {
		t.Errorf("it left %v, and said %q", must(os.ReadDir(temp)), &p.stderr)
	}
}

func TestWatchFromNewAndThroughAnOutage(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, map[string][]originAnswer{"/feed": {feedOf("old")}})
	data := t.TempDir()
	flags := []string{"watch", o.url("/feed"), "-e", "//t", "--format", "text", "--from", "new", "--every", "20ms", "--data", data}
	if got := start(t, append(flags, "--once")...).succeeds(); got != "" {
		t.Errorf("printed %q", got)
	}
	o.set("/feed", originAnswer{Status: http.StatusServiceUnavailable})
	p := start(t, flags...)
	eventually(t, "the outage is reported", func() bool { return strings.Contains(p.stderr.String(), "has been failing") })
	o.set("/feed", feedOf("new"))
	p.expectOutput("new\n")
	eventually(t, "the recovery is reported", func() bool { return strings.Contains(p.stderr.String(), "/feed is back") })
	if said := p.stderr.String(); strings.Count(said, "503") != 1 || strings.Count(said, "has been failing") != 1 {
		t.Errorf("said %q", said)
	}
}

// The origin here is the proxy, which is given the whole URL.
func TestWatchUsesTheProxyVariables(t *testing.T) {
	t.Parallel()
	proxy := newOrigin(t, map[string][]originAnswer{"/feed": {feedOf("Ice")}})
	through := launcher{"env", "NO_PROXY=", "no_proxy=", "HTTP_PROXY=" + proxy.url("")}
	if got := through.start(t, "watch", "http://feed.invalid/feed", "-e", "//t", "--format", "text", "--once").succeeds(); got != "Ice" {
		t.Errorf("printed %q", got)
	}
}

func TestWatchRefusesAPipe(t *testing.T) {
	t.Parallel()
	pipe := filepath.Join(t.TempDir(), "pipe")
	check(t, syscall.Mkfifo(pipe, 0o600))
	start(t, "watch", pipe, "-e", "/*").fails(1, "publish --split")
}

// The index grows while watch is killed again and again, soon after one of its requests.
func TestWatchKilledWhileFollowingDeliversEachOnce(t *testing.T) {
	t.Parallel()
	const rounds, perRound = 8, 5
	o, out := newOrigin(t, map[string][]originAnswer{}), t.TempDir()
	flags := []string{"watch", o.url("/feed"), "--follow", "//link", "-e", "/rss/t", "--format", "text", "--every", "10ms", "--out", out}
	random, index := rand.New(rand.NewPCG(1, 2)), ""
	var want []string
	for range rounds {
		for range perRound {
			name := fmt.Sprint(len(want))
			want, index = append(want, name+"\n"), index+"<link>"+name+"</link>"
			o.set("/"+name, feedOf(name))
		}
		o.set("/feed", originAnswer{Body: "<index>" + index + "</index>"})
		p, last := start(t, flags...), fmt.Sprint("/", len(want)-1-random.IntN(perRound))
		for deadline := time.Now().Add(time.Minute); o.count(last) == 0 && p.running() && time.Now().Before(deadline); {
			time.Sleep(100 * time.Microsecond)
		}
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
		p.kill()
	}
	start(t, append(flags, "--once")...).succeeds()
	var got []string
	for _, name := range must(filepath.Glob(filepath.Join(out, "[^.]*", "*.txt"))) {
		got = append(got, string(must(os.ReadFile(name))))
	}
	if !slices.Equal(got, want) {
		t.Errorf("delivered %q", got)
	}
}

func TestWatchOnceGivesUpOnAnOutputThatIsDown(t *testing.T) {
	t.Parallel()
	args := []string{"watch", writeFile(t, "<a>1</a>"), "-e", "/a", "--once", "--data", t.TempDir()}
	start(t, append(args, "--exec", "false", "--try-timeout", "300ms")...).fails(1, "the next run")
	if got := start(t, args...).succeeds(); got != "<a>1</a>" {
		t.Errorf("the next run printed %q", got)
	}
}
