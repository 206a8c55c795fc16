//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/twigcast/twigcast/internal/test/manual"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// These tests try the parts of the guides that need more than TestGuides has: a
// browser, or a broker.

// blockWith returns the first of a page's code blocks that holds some text.
func blockWith(t testing.TB, page manual.Page, text string) string {
	t.Helper()
	for _, block := range page.Blocks {
		if strings.Contains(block.Text, text) {
			return block.Text
		}
	}
	t.Fatalf("%s has no block with %q", page.Name, text)
	return ""
}

func TestRecipeForALivePage(t *testing.T) {
	var feed atomic.Pointer[string]
	news := func(items ...string) { feed.Store(new(strings.ReplaceAll(rss(items...), "category>", "guid>"))) }
	news("1 Show", "2 Cup")
	guide := manual.Read(t, "docs/guides/subscribe.md")
	local := localAddresses(t, guide, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, *feed.Load())
	}))
	html := local.Replace(blockWith(t, guide, "<script>"))
	b, origin := newBrowser(t), servePage(t, func() string { return html })

	command := strings.NewReplacer("twigcast ", `exec "$1" `, "http://localhost:8000", origin, " &\n", " --poll-every 200ms").
		Replace(local.Replace(blockWith(t, guide, "--cors")))
	server := launcher{"sh", "-c", `cd "$0" && ` + command, t.TempDir()}.start(t)
	eventually(t, "the server is up", func() bool { return strings.Contains(server.stderr.String(), "Subscribe with") || !server.running() })

	b.do(chromedp.Navigate(origin))
	const shown = "[...document.querySelectorAll('li')].map((row) => row.textContent).join()"
	b.await(shown + " == 'Show,Cup'")
	news("2 Final", "3 &lt;b>Play")
	b.await(shown + " == 'Final,<b>Play'")
}

// The manual's own command line is run, with the test's broker and data folder.
func TestTheMQTTRecipe(t *testing.T) {
	t.Parallel()
	brokerPath := "/usr/sbin/mosquitto" // Debian's place for it is not on a user's PATH
	if _, err := os.Stat(brokerPath); err != nil {
		brokerPath = testenv.Program(t, "mosquitto")
	}
	testenv.Program(t, "mosquitto_sub")
	publisher := testenv.Program(t, "mosquitto_pub")
	background := func(said *output, name string, args ...string) {
		cmd := exec.Command(name, args...)
		cmd.Env, cmd.Stderr, cmd.SysProcAttr = append(os.Environ(), asProgram+"=1"), said, &syscall.SysProcAttr{Setpgid: true}
		check(t, cmd.Start())
		t.Cleanup(func() {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have ended
			_ = cmd.Wait()
		})
	}
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	port := fmt.Sprint(free.Addr().(*net.TCPAddr).Port)
	check(t, free.Close())
	var brokerLog, pipeLog output
	background(&brokerLog, brokerPath, "-c", writeFile(t, "listener "+port+" 127.0.0.1\nallow_anonymous true\nlog_type all\n"))
	eventually(t, "the broker is up", func() bool { return strings.Contains(brokerLog.String(), "running") })

	s := newSite(t, nil)
	subscriber := s.join(nil, "--channel", "roads", "-e", "//speed", "--format", "text")
	recipe := blockWith(t, manual.Read(t, "docs/guides/serve.md"), "mosquitto_sub ")
	local := strings.NewReplacer("broker.example", "127.0.0.1 -p "+port, "| twigcast", `| "$0"`, "--data feed", `--data "$1"`)
	background(&pipeLog, "sh", "-c", local.Replace(recipe), must(os.Executable()), s.data)
	eventually(t, "the pipe has subscribed", func() bool { return strings.Contains(brokerLog.String(), "SUBACK") })

	send := func(message string) {
		check(t, exec.Command(publisher, "-h", "127.0.0.1", "-p", port, "-t", "roads/a1", "-q", "1", "-m", message).Run())
	}
	send("<?xml version='1.0'?>\n<m>\n  <speed>1</speed>\n</m>")
	subscriber.expectOutput("1\n")
	for _, message := range []string{"<m><speed>&</speed></m>", "<m><speed>2</speed></m>", "offline", "<m><speed>cut", "<m><speed>3</speed></m>"} {
		send(message)
	}
	subscriber.expectOutput("1\n2\n3\n")
	eventually(t, "the bad messages are reported", func() bool { return strings.Count(pipeLog.String(), "\n") == 3 })
	wantIn(t, pipeLog.String(), "a bare", "belongs to no document", "ends before its root")
}
