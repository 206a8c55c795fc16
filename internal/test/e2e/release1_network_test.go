//go:build unix

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// joinAs starts a peer of either release, and waits until the server lists it.
func (s *site) joinAs(program launcher, flags ...string) *daemon {
	s.Helper()
	d := &daemon{data: s.TempDir()}
	d.id = program.start(s, "access", "id", "--data", d.data).succeeds()
	if !slices.Contains(flags, "--server") {
		flags = append(flags, "--server", s.addrs[0])
	}
	d.process = program.start(s, append([]string{"peer", "--data", d.data}, flags...)...)
	eventually(s, "the peer has subscribed", func() bool { return find(s.status(), d.id).Online || !d.running() })
	return d
}

// Each case is a server and a chain of peers whose queries cover those after them.
// Peers of different releases need not relay to each other, so only old peers
// among themselves are required to.
func TestRelease1Networks(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	queries := []string{"/a", "/a/b", "/a/b/c", "/a/b/c/d"}
	for name, c := range map[string]struct {
		server launcher
		peers  []launcher
		relays bool
	}{
		"old peers with a new server":    {newProgram, []launcher{old, old, old, old}, true},
		"new peers with an old server":   {old, []launcher{newProgram, newProgram, newProgram, newProgram}, false},
		"mixed peers with a new server":  {newProgram, []launcher{old, newProgram, old, newProgram}, false},
		"mixed peers with an old server": {old, []launcher{newProgram, old, newProgram, old}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The long ping keeps a busy machine from being taken for a failed relay.
			s := newSite(t, c.server, "--ping", "3s")
			want := make([]string, len(queries))
			// publish sends the documents in one command, so that they are ready together.
			publish := func(texts ...string) {
				args := []string{"publish"}
				for _, text := range texts {
					args = append(args, writeFile(t, fmt.Sprintf("<a><b><c><d>%s</d>c</c>b</b>a</a>", text)), writeFile(t, "<unmatched/>"))
					for i := range want {
						want[i] += text + "cba"[:3-i] + "\n"
					}
				}
				s.command(args...).succeeds()
			}
			var peers []*daemon
			expect := func() {
				t.Helper()
				for i, p := range peers {
					if p != nil {
						p.expectOutput(want[i])
					}
				}
			}

			publish("stored before", "anybody joined")
			for i, program := range c.peers {
				// The last peer uses the server's second address, which is QUIC.
				peers = append(peers, s.joinAs(program, "--server", s.addrs[i/3], "--from", "1", "--format", "text", "--max-children", "1", "-e", queries[i]))
			}
			expect()
			large := noise(600_000)
			publish("1", "2", "3", "3", large, large+" changed", "4")
			expect()
			if c.relays {
				eventually(t, "relays have saved the server bytes", func() bool { return s.status().BytesSaved > 0 })
			}
			if reports := s.status().Reports; len(reports) > 0 {
				t.Errorf("peers complained of their relays: %+v", reports)
			}

			peers[1].kill()
			peers[1] = nil
			publish("after a relay died")
			expect()
			peers[3].terminate() // over QUIC, noticing a restart takes many seconds
			peers[3] = nil
			s.terminate()
			s.up()
			publish("after a restart")
			expect()
		})
	}
}

// Beside plain results, a peer can ask for notices only, for fragments, for changes
// and for values that are no nodes, and commands fetch a schema and publish.
func TestRelease1ClientsOfEveryKind(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	for name, programs := range map[string][2]launcher{"old clients": {newProgram, old}, "old server": {old, newProgram}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, programs[0], "--invite-only", "--ping", "3s")
			client := programs[1]
			s.launch = client
			invitation := s.command("access", "invite").succeeds()
			s.command("schema", "set", writeFile(t, numberedDTD)).succeeds()
			if got := client.start(t, "schema", "get", "--server", s.addrs[0], "--invitation", invitation).succeeds(); got != strings.TrimSpace(numberedDTD) {
				t.Errorf("the schema came as %q", got)
			}
			many := strings.Repeat("<z>again</z>", 300)
			s.publish(numbered(1))
			want := map[*daemon]string{}
			for flags, output := range map[string]string{
				"--format match -e //d":                       "true\ntrue\n",
				"--format text --max-fragment 1KB -e //z":     "other\n" + strings.Repeat("again\n", 300),
				"--format text --changes --key name() -e //d": "added\t1\nchanged\t2\n",
				"--format text -e count(//z)":                 "1\n300\n",
				"--format xml -e /a/b/c":                      "<c><d>1</d></c>\n<c><d>2</d></c>\n",
			} {
				want[s.joinAs(client, append(strings.Fields(flags), "--invitation", invitation)...)] = output
			}
			s.publish("<a><b><c><d>2</d></c></b>" + many + "</a>")
			for p, output := range want {
				p.expectOutput(output)
			}
		})
	}
}
