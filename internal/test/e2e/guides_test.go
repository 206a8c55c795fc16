//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/test/manual"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// TestGuides follows the README and each guide as a reader would. It enters a page's sh
// blocks, one after another, into one shell in an empty folder, and every command must
// succeed. A text block is what the sh block before it prints, with … for any text within
// a line. While nothing runs in the background, that must be all that it prints.
//
// An HTML comment on the line before an sh block tells the test what a reader would know:
//
//	<!-- not run: REASON -->
//	<!-- keeps running -->         the reader would leave it in another terminal
//	<!-- wait until: COMMAND -->   the reader would not go on before this succeeds
//
// The example hosts, fixed ports and ADDRESS are replaced by ones on loopback.
func TestGuides(t *testing.T) {
	t.Parallel()
	for _, name := range append(manual.Find(t, "docs/guides/*.md"), "README.md") {
		t.Run(path.Base(name), func(t *testing.T) {
			t.Parallel()
			followPage(t, manual.Read(t, name))
		})
	}
}

func followPage(t *testing.T, page manual.Page) {
	if regexp.MustCompile(`\n\n( {4}|\t)`).MatchString(page.Prose) {
		t.Fatal("the page has an indented block, which would not be run: put it between fences")
	}
	sh := newShell(t, page)
	ran, compared, lastRan := false, false, false
	for _, block := range page.Blocks {
		sh.place = fmt.Sprintf("%s:%d", page.Name, block.Line)
		switch block.Language {
		case "sh":
			lastRan = sh.runBlock(block)
			ran = ran || lastRan
		case "text":
			if !lastRan {
				t.Fatalf("%s: this is the output of no command that was run", sh.place)
			}
			sh.expect(block.Text)
			compared = true
		case "html": // see TestRecipeForALivePage
		default:
			t.Fatalf("%s: a block in %q would not be run: mark it sh or text", sh.place, block.Language)
		}
	}
	if !ran || !compared {
		t.Fatal("the page must have a command that can be run, and show some output")
	}
}

// A shell is a bash process that is given one block after another.
type shell struct {
	*testing.T
	place          string // of the block in hand, for messages
	scratch        string // holds programs, scripts and standard output
	input          io.Writer
	stderr         output
	exited         chan struct{}
	local          *strings.Replacer
	scripts        int
	printedEarlier int            // bytes of standard output from before the last block
	hasBackground  bool           // a block has left a job running
	started        map[string]int // how many daemons are to log each ready line
}

// readyLines are what each daemon logs once it can be used.
var readyLines = map[string]*regexp.Regexp{
	"peer --server /": regexp.MustCompile(`(?m)^twigcast(-1)? server `),
	"the peer is up":  regexp.MustCompile(`twigcast peer --server `),
	"Server is ready": regexp.MustCompile(`(?m)^nats-server `),
}

func newShell(t *testing.T, page manual.Page) *shell {
	sh := &shell{T: t, scratch: t.TempDir(), exited: make(chan struct{}), started: map[string]int{}}
	sh.providePrograms(page)
	sh.local = localAddresses(t, page, http.FileServer(http.Dir("testdata/feeds.example")))
	stdout := must(os.Create(filepath.Join(sh.scratch, "stdout")))
	defer stdout.Close()

	cmd := exec.Command(testenv.Program(t, "bash"), "-e")
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.TempDir(), stdout, &sh.stderr, quickPing
	cmd.Env = append(os.Environ(), asProgram+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0",
		"PATH="+sh.scratch+":"+os.Getenv("PATH"), "TMPDIR="+t.TempDir(), "no_proxy=127.0.0.1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	sh.input = must(cmd.StdinPipe())
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // it ends only when a command fails, or when it is killed
		close(sh.exited)
	}()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // the shell, and what it left running
		<-sh.exited
		logged := sh.stderr.String()
		if t.Failed() || strings.Contains(logged, "DATA RACE") || strings.Contains(logged, "goroutine ") {
			t.Errorf("standard output:\n%s\nstandard error:\n%s", sh.stdout(), logged)
		}
	})
	return sh
}

// providePrograms puts the programs that a page uses on the shell's path.
func (sh *shell) providePrograms(page manual.Page) {
	var commands string
	for _, block := range page.Blocks {
		commands += block.Text
	}
	for _, outside := range []string{"curl", "nats-server"} {
		if strings.Contains(commands, outside+" ") {
			testenv.Program(sh, outside)
		}
	}
	check(sh, os.Symlink(must(os.Executable()), filepath.Join(sh.scratch, "twigcast")))
	if strings.Contains(commands, "twigcast-1 ") {
		check(sh, os.Symlink(oldProgramPath(sh), filepath.Join(sh.scratch, "twigcast-1")))
	}
}

// localAddresses replaces a page's example hosts by one on loopback that serves feeds
// and takes any post, and its fixed ports by free ones.
func localAddresses(t testing.TB, page manual.Page, feeds http.Handler) *strings.Replacer {
	routes := http.NewServeMux()
	routes.Handle("GET /", feeds)
	routes.HandleFunc("POST /", func(http.ResponseWriter, *http.Request) {})
	origin := httptest.NewServer(routes)
	t.Cleanup(origin.Close)
	pairs := []string{"https://feeds.example", origin.URL, "https://hooks.example", origin.URL, "0.0.0.0", "127.0.0.1"}
	for _, block := range page.Blocks {
		for _, match := range fixedPort.FindAllStringSubmatch(block.Text, -1) {
			pairs = append(pairs, match[1], unusedPort(t))
		}
	}
	return strings.NewReplacer(pairs...) // of a port that is named twice, the first pair counts
}

var portsTried atomic.Int32

// unusedPort returns a free port from below the range in which the system gives out
// ports by itself, so that no other test takes it before a page gets to use it.
func unusedPort(t testing.TB) string {
	for range 100 {
		port := fmt.Sprint(20000 + (100*os.Getpid()+int(portsTried.Add(1)))%12000)
		if free, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			check(t, free.Close())
			return port
		}
	}
	t.Fatal("found no free port")
	return ""
}

var (
	fixedPort     = regexp.MustCompile(`(?:127\.0\.0\.1:|/tcp/)(\d+)`)
	serverAddress = regexp.MustCompile(`twigcast peer --server (\S+)`)
	backgroundJob = regexp.MustCompile(`(?m)&$`)
	errorLine     = regexp.MustCompile(`(?m)^twigcast: [^/]`) // a peer's notice starts with its query
)

// runBlock enters an sh block as its note says, and reports whether it was run.
func (sh *shell) runBlock(block manual.Block) bool {
	commands := sh.local.Replace(block.Text)
	if printed := serverAddress.FindStringSubmatch(sh.stderr.String()); printed != nil {
		commands = strings.ReplaceAll(commands, "ADDRESS", printed[1])
	}
	switch kind, detail, _ := strings.Cut(block.Note, ": "); {
	case kind == "not run" && detail != "":
		return false
	case kind == "wait until" && detail != "":
		sh.enter(fmt.Sprintf("until { %s; } >/dev/null 2>&1; do sleep 0.1; done", detail))
	case kind == "keeps running":
		commands = strings.TrimSpace(commands) + " &\n"
	case kind != "":
		sh.Fatalf("%s: the note %q means nothing to this test", sh.place, block.Note)
	}
	sh.hasBackground = sh.hasBackground || backgroundJob.MatchString(commands)
	sh.printedEarlier = len(sh.stdout())
	sh.enter(commands)
	for line, command := range readyLines {
		sh.started[line] += len(command.FindAllString(commands, -1))
		sh.await("the daemon is ready", func() bool { return strings.Count(sh.stderr.String(), line) >= sh.started[line] })
	}
	return true
}

// enter runs commands, and returns when the shell would prompt for more.
func (sh *shell) enter(commands string) {
	sh.scripts++
	script := filepath.Join(sh.scratch, fmt.Sprint("script", sh.scripts))
	check(sh, os.WriteFile(script, []byte(commands), 0o644))
	_, err := fmt.Fprintf(sh.input, "source %q </dev/null; : >%q\n", script, script+".done")
	check(sh, err)
	sh.await("the commands end", func() bool {
		_, err := os.Stat(script + ".done")
		return err == nil
	})
}

// await fails early if the shell has ended, or a job in the background has reported an error.
func (sh *shell) await(what string, holds func() bool) {
	eventually(sh, what+", at "+sh.place, func() bool {
		select {
		case <-sh.exited:
			sh.Fatalf("%s: a command failed", sh.place)
		default:
		}
		if errorLine.MatchString(sh.stderr.String()) {
			sh.Fatalf("%s: twigcast reported an error", sh.place)
		}
		return holds()
	})
}

func (sh *shell) stdout() string {
	return string(must(os.ReadFile(filepath.Join(sh.scratch, "stdout"))))
}

// expect compares a text block with what has been printed since the last sh block began.
func (sh *shell) expect(text string) {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(text), "…", ".*")
	printed := func() string { return sh.stdout()[sh.printedEarlier:] }
	if sh.hasBackground {
		lines := regexp.MustCompile("(?m)^" + pattern)
		sh.await("this is printed", func() bool { return lines.MatchString(printed()) })
	} else if !regexp.MustCompile("^" + pattern + "$").MatchString(printed()) {
		sh.Fatalf("%s: got\n%s", sh.place, printed())
	}
}
