package e2e

import (
	"fmt"
	"testing"
)

func TestNetnsRestartOnAFullDisk(t *testing.T) {
	m, data := newMachine(t), t.TempDir()
	m.run("mount -t tmpfs -o size=6m tmpfs %s", data)
	s := &site{TB: t, launch: m.launch, data: data}
	s.up()
	published := 0
	for s.command("publish", writeFile(t, fmt.Sprintf("<a><b>%d</b>%s</a>", published+1, noise(200_000)))).wait() == 0 {
		if published++; published > 100 {
			t.Fatal("the disk does not fill")
		}
	}
	// Whatever a stop frees, something else takes.
	for _, stop := range []func(*process){(*process).kill, (*process).terminate, (*process).kill} {
		stop(s.process)
		m.run("cat /dev/zero >> %s/.filler || true", data)
		s.up()
		s.join(s.launch, "-e", "/a/b", "--format", "text").expectOutput(fmt.Sprintln(published))
	}
	s.kill()
	m.run("cat /dev/zero >> %s/.filler || true", data)
	s.flags = []string{"--retain-count", "2", "--ping", "100ms"}
	s.up()
	eventually(t, "there is room again", func() bool { return s.command("publish", writeFile(t, "<a>"+noise(1<<20)+"</a>")).wait() == 0 })
	if c := s.status().Channels[0]; int(c.Head) != published+1 {
		t.Errorf("after %d documents and one more, the channel is %+v", published, c)
	}
}
