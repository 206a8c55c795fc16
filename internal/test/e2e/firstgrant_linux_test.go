package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// atTerminal returns a launcher whose standard input and error are a terminal, at
// which text has been typed.
func atTerminal(t *testing.T, typed string) launcher {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	check(t, err)
	t.Cleanup(func() { keyboard.Close() })
	check(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	must(keyboard.WriteString(typed))
	terminal := fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)))
	return launcher{"sh", "-c", `exec "$@" <"$0" 2>"$0"`, terminal}
}

func TestFirstGrantAndRunningPeers(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		server, flags, typed string
		granted, kept        bool
		says                 string
	}{
		"in a script":       {granted: true, says: "cuts off these peers"},
		"with --keep-peers": {flags: "--keep-peers", granted: true, kept: true, says: "allowed too"},
		"on an open server": {server: "--open", granted: true, kept: true},
		"no answer":         {typed: "\n", kept: true},
		"the answer keep":   {typed: "k\n", granted: true, kept: true},
		"the answer cut":    {typed: "c\n", granted: true},
		"told not to ask":   {flags: "--cut-off-peers", typed: "\n", granted: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, nil, strings.Fields(c.server)...)
			d := s.join(nil, "-e", "//d", "--format", "text")
			var launch launcher
			if c.typed != "" {
				launch = atTerminal(t, c.typed)
			}
			invite := launch.start(t, append(strings.Fields("access invite --channel other "+c.flags), "--data", s.data)...)
			if granted := invite.wait() == 0; granted != c.granted || strings.Contains(s.command("access", "list").succeeds(), "invitation") != c.granted {
				t.Fatalf("granted is %v: %s", granted, &invite.stderr)
			}
			if said := invite.stderr.String(); !strings.Contains(said, c.says) || strings.Contains(said, d.id+" on default") != (c.says != "") {
				t.Errorf("the command said %q", said)
			}
			if !c.kept {
				d.fails(1, "not admitted")
				return
			}
			s.publish(numbered(1))
			d.expectOutput("1\n")
			if c.granted && c.server == "" {
				start(t, "peer", "add", "--data", d.data, "--channel", "other", "-e", "/a").fails(1, "not admitted")
				start(t, "peer", "--server", s.addrs[0], "-e", "/a").fails(1, "not admitted")
			}
		})
	}
}

func TestPrintedPeerCommandIsAdmitted(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	check(t, os.Symlink(must(os.Executable()), filepath.Join(bin, "twigcast")))
	s := &site{TB: t, data: filepath.Join(t.TempDir(), "it's $data")}
	for _, next := range []func(){
		func() {},
		func() { s.flags = []string{"--invite-only"} },
		func() { s.flags = nil }, // the invitation of the last round still restricts it
	} {
		next()
		s.up()
		s.publish("<a/>")
		_, command, _ := strings.Cut(s.stderr.String(), "Subscribe with\n")
		command, _, _ = strings.Cut(command, "\n")
		command = strings.Replace(command, "twigcast peer", "exec twigcast peer", 1) // so that it ends with the shell
		p := launcher{"env", "PATH=" + bin + ":" + os.Getenv("PATH"), "sh", "-ac", command}.start(t)
		p.expectOutput("<a/>\n")
		p.kill()
		s.kill()
	}
}
