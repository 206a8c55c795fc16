package e2e

import (
	"strings"
	"testing"
)

func TestDeletingAChannelAsksOnATerminal(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	s.publish(numbered(1))
	for _, typed := range []string{"\n", "no\n", "y\n"} {
		status := atTerminal(t, typed).start(t, "channels", "delete", channel, "--data", s.data).wait()
		if want := typed == "y\n"; (status == 0) != want || (len(s.status().Channels) == 0) != want {
			t.Errorf("after the answer %q the exit status is %d, and the channels are %+v", typed, status, s.status().Channels)
		}
	}
}

func TestRelease1PeersAreToldOfADeletion(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	s := newSite(t, newProgram, "--ping", "3s")
	flags := []string{"--from", "1", "--format", "text", "--max-children", "1", "-e"}
	relay := s.joinAs(old, append(flags, "/a/b")...)
	s.publish(wrongDocument)
	s.publish(numbered(2))
	relay.expectOutput(leaked + "\n2\n")
	s.command("documents", "delete", "1").succeeds()

	// The relay still has the document, and is not asked for it.
	child := s.joinAs(old, append(flags, "/a/b/c")...)
	s.awaitParent(child, relay.id)
	s.publish(numbered(3))
	child.expectOutput("2\n3\n")
	relay.expectOutput(leaked + "\n2\n3\n")
	eventually(t, "the child is told", func() bool { return strings.Contains(child.stderr.String(), "missed documents 1 to 1") })
	if reports := s.status().Reports; len(reports) > 0 {
		t.Errorf("peers complained of their relays: %+v", reports)
	}
}
