//go:build unix

package e2e

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/server"
)

// A process is twigcast, run as a user would.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

type output struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.data.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.data.String()
}

// A launcher is a command that runs another, such as env or ip netns exec.
type launcher []string

func (l launcher) start(t testing.TB, args ...string) *process {
	t.Helper()
	line := slices.Concat(l, []string{must(os.Executable())}, args)
	p := &process{t: t, cmd: exec.Command(line[0], line[1:]...), exited: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), asProgram+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	check(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // see wait
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		logged := p.stderr.String()
		if strings.Contains(logged, "DATA RACE") || strings.Contains(logged, "goroutine ") {
			t.Errorf("%q crashed:\n%.8000s", args, logged)
		} else if t.Failed() && logged != "" {
			t.Logf("%q said:\n%s", args, logged[max(0, len(logged)-1500):])
		}
	})
	return p
}

func start(t testing.TB, args ...string) *process { return launcher(nil).start(t, args...) }

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// wait returns the exit status.
func (p *process) wait() int {
	p.t.Helper()
	eventually(p.t, "the process ends", func() bool { return !p.running() })
	return p.cmd.ProcessState.ExitCode()
}

// signal does nothing to a process that has ended.
func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.exited
}

// succeeds returns the standard output.
func (p *process) succeeds() string {
	p.t.Helper()
	if status := p.wait(); status != 0 {
		p.t.Fatalf("%q: exit status %d: %s", p.cmd.Args[1:], status, &p.stderr)
	}
	return strings.TrimSpace(p.stdout.String())
}

func (p *process) fails(status int, text string) {
	p.t.Helper()
	if got := p.wait(); got != status || !strings.Contains(p.stderr.String(), text) {
		p.t.Errorf("%q: exit status %d and %q, want %d and %q", p.cmd.Args[1:], got, &p.stderr, status, text)
	}
}

func writeFile(t testing.TB, content string) string {
	name := filepath.Join(t.TempDir(), "document.xml")
	check(t, os.WriteFile(name, []byte(content), 0o600))
	return name
}

// A site is a server process, and the commands that an operator runs beside it.
type site struct {
	testing.TB
	*process
	launch launcher
	data   string
	flags  []string
	addrs  []string
}

func newSite(t testing.TB, launch launcher, flags ...string) *site {
	s := &site{TB: t, launch: launch, data: t.TempDir(), flags: flags}
	s.up()
	return s
}

func (s *site) up() {
	s.Helper()
	s.process = s.launch.start(s, slices.Concat([]string{"server", "--data", s.data}, s.flags)...)
	eventually(s, "the server is up", func() bool { return strings.Contains(s.stderr.String(), "Subscribe with") || !s.running() })
	s.addrs = s.status().Addrs
}

func (s *site) command(args ...string) *process {
	return s.launch.start(s, append(args, "--data", s.data)...)
}

func (s *site) status() (st server.Status) {
	s.Helper()
	check(s, json.Unmarshal([]byte(s.command("status", "--json").succeeds()), &st))
	return st
}

func (s *site) publish(document string) string {
	s.Helper()
	return s.command("publish", writeFile(s, document)).succeeds()
}

// A daemon is a peer process.
type daemon struct {
	*process
	id, data string
}

// join starts a peer, and waits until the server lists it.
func (s *site) join(launch launcher, flags ...string) *daemon {
	s.Helper()
	d := &daemon{data: s.TempDir()}
	d.id = start(s, "access", "id", "--data", d.data).succeeds()
	d.process = launch.start(s, slices.Concat([]string{"peer", "--server", s.addrs[0], "--data", d.data}, flags)...)
	eventually(s, "the peer has subscribed", func() bool { return find(s.status(), d.id).Online || !d.running() })
	return d
}

func (s *site) awaitParent(child *daemon, parent string) {
	s.Helper()
	eventually(s, "the parent is "+parent, func() bool { return find(s.status(), child.id).Parent == parent })
}

func (p *process) expectOutput(want string) {
	p.t.Helper()
	eventually(p.t, "the output is complete", func() bool { return len(p.stdout.String()) >= len(want) || !p.running() })
	if got := p.stdout.String(); got != want {
		p.t.Fatalf("%q printed %.300q, want %.300q", p.cmd.Args[1:], got, want)
	}
}
