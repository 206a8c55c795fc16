//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func documentFiles(data string) []string {
	return must(filepath.Glob(filepath.Join(data, "documents", "*")))
}

// flipWithin changes a bit in every copy of some text in a file.
func flipWithin(t *testing.T, path, text string) {
	data := must(os.ReadFile(path))
	changed := bytes.ReplaceAll(data, []byte(text), append([]byte{text[0] ^ 1}, text[1:]...))
	if bytes.Equal(data, changed) {
		t.Fatalf("%q is not in %s", text, path)
	}
	check(t, os.WriteFile(path, changed, 0o600))
}

func TestDamagedDatabasesAreRefusedAndRepaired(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(t *testing.T, database string){
		"missing":   func(t *testing.T, database string) { check(t, os.Remove(database)) },
		"empty":     func(t *testing.T, database string) { check(t, os.Truncate(database, 0)) },
		"cut short": func(t *testing.T, database string) { check(t, os.Truncate(database, int64(2*os.Getpagesize()))) },
		"flipped":   func(t *testing.T, database string) { flipWithin(t, database, "/a/b/c") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, nil)
			d := s.join(nil, "-e", "/a/b/c", "--format", "text")
			s.publish(numbered(1))
			s.publish("<a>" + noise(1<<20) + "</a>")
			d.expectOutput("1\n")
			s.command("check").fails(1, "stop it first")
			d.terminate()
			s.terminate()
			wantIn(t, s.command("check").succeeds(), "intact documents: 2")

			peerFlags := []string{"peer", "--server", s.addrs[0], "--data", d.data, "-e", "/a/b/c", "--format", "text", "--from", "2"}
			for data, command := range map[string][]string{s.data: {"server", "--data", s.data}, d.data: peerFlags} {
				database := filepath.Join(data, "state.db")
				damage(t, database)
				refused := start(t, command...)
				refused.fails(1, database)
				refused.fails(1, "twigcast check --repair --data "+data)
				start(t, "check", "--data", data).fails(1, "is damaged")
				wantIn(t, start(t, "check", "--data", data, "--repair").succeeds(), "repaired")
				start(t, "check", "--data", data).succeeds()
			}
			s.up()
			if seq := s.publish(numbered(3)); seq != "3" || len(documentFiles(s.data)) != 1 {
				t.Errorf("the next document is %s, and the files are %v", seq, documentFiles(s.data))
			}
			peerFlags[2] = s.addrs[0]
			start(t, peerFlags...).expectOutput("3\n")
		})
	}
	absent := filepath.Join(t.TempDir(), "absent")
	start(t, "check", "--repair", "--data", absent).fails(1, "not the data folder")
	if _, err := os.Stat(absent); err == nil {
		t.Error("check made a folder")
	}
}

func TestMissingFileIsOneMissedDocument(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish(numbered(1), "<a><b>"+noise(1<<20)+"</b></a>", numbered(3))
	check(t, w.Close())
	check(t, os.Remove(documentFiles(w.config.Data)[0]))
	w.start()
	p := w.join(peer.Config{}, 1, "/a/b")
	p.expect("1:1", "3:3")
	if n := p.firstNotice(); n.MissedFrom != 2 || n.MissedTo != 2 {
		t.Errorf("told %+v", n)
	}
	documents, admin := w.URL()+"/v1/channels/default/documents", []string{"Authorization", "Bearer " + w.token()}
	wantIn(t, get(t, documents, admin...).text(), `"seq":3`, `"seq":1`)
	if lost := get(t, documents+"/2", admin...); lost.status != http.StatusGone {
		t.Errorf("the lost document gives %d: %s", lost.status, lost.text())
	}

	file, restored := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "restored")
	const named = "channel default: document 2 is lost"
	for _, command := range [][]string{{"backup", "--data", w.config.Data, "-o", file}, {"restore", "--data", restored, file}} {
		done := start(t, command...)
		done.succeeds()
		wantIn(t, done.stderr.String(), named)
	}
	found := start(t, "check", "--data", restored)
	found.fails(1, "is damaged")
	wantIn(t, found.stdout.String(), named, "intact documents: 2")
	start(t, "check", "--data", restored, "--repair").succeeds()
	wantIn(t, start(t, "check", "--data", restored).succeeds(), "known from an earlier repair")
}

func TestRelease1RefusesAConvertedFolder(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	s := newSite(t, old)
	s.publish(numbered(1))
	s.publish("<a>" + noise(1<<20) + "</a>")
	s.terminate()
	wantIn(t, start(t, "check", "--data", s.data).succeeds(), `"server 1"`, "intact documents: 2")
	s.up() // checking has converted nothing
	s.terminate()
	s.launch = nil
	s.up()
	s.terminate()
	old.start(t, "server", "--data", s.data).fails(1, `it has format "server 2"`)
	wantIn(t, start(t, "check", "--data", s.data).succeeds(), `"server 2"`, "intact documents: 2")
}

// roadVersion is a document of which one record changes each time.
func roadVersion(n int) string {
	var xml strings.Builder
	for i := range 1000 {
		speed := i * i % 131
		if i == n {
			speed = 1000 + n
		}
		fmt.Fprintf(&xml, `<site id="%x"><speed>%d</speed></site>`, uint32(i)*2654435761, speed)
	}
	return "<roads>" + xml.String() + "</roads>"
}

func TestDeltasSurviveBackupMigrationAndQueries(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, "").URL
	s := newSite(t, nil, "--retain-count", "4", "--ping", "100ms")
	s.publish(roadVersion(1))
	whole := s.status().Channels[0].Bytes
	for n := 2; n <= 6; n++ {
		s.publish(roadVersion(n))
	}
	eventually(t, "retention applies", func() bool { return s.status().Channels[0].Documents == 4 })
	stored := s.status().Channels[0]
	if stored.Bytes <= whole || stored.Bytes > whole*5/4 {
		t.Errorf("six versions take %d bytes, and one %d", stored.Bytes, whole)
	}
	// Each round restores the last one's backup: into a folder, then into JetStream, then out again.
	for _, flags := range [][]string{nil, {"--jetstream", url}, nil} {
		file := filepath.Join(t.TempDir(), "backup")
		s.command("backup", "-o", file).succeeds()
		s.terminate()
		s.data, s.flags = filepath.Join(t.TempDir(), "restored"), flags
		s.command("restore", file).succeeds()
		wantIn(t, s.command("check").succeeds(), "intact documents: 4")
		if flags != nil {
			s.command(append([]string{"migrate"}, flags...)...).succeeds()
		}
		s.up()
		if got := s.status().Channels[0]; got.Head != 6 || got.Documents != 4 || got.Bytes != stored.Bytes {
			t.Errorf("with %v the channel is %+v, want %+v", flags, got, stored)
		}
		wantIn(t, s.command("documents", "get", "5").succeeds(), roadVersion(5))
		got := s.command("xquery", "--channel", "default", "-e", `sum(collection("default")//speed[. > 999])`).succeeds()
		if got != "4018" {
			t.Errorf("with %v the query gives %q", flags, got)
		}
	}
}

func TestManyChannelsOverALongLinkAreNotCutOff(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "")
	near, link := newWorld(t, server.Config{JetStream: on(node.URL)}), node.Link(t)
	const channels = 300
	for i := range channels {
		must(near.Publish(t.Context(), fmt.Sprint("c", i), "", strings.NewReader("<a/>")))
	}
	link.Slow(natstest.Shape{RoundTrip: 20 * time.Millisecond})
	far := newWorld(t, server.Config{JetStream: on(link.URL)})
	eventually(t, "status lists every channel", func() bool { st := far.status(); return !st.CutOff && len(st.Channels) == channels })
}

// Publishers that share syncs are acknowledged up to the kill, and then repeat the rest.
func TestKillInMidBatchLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	const publishers, each = 16, 60
	s := newSite(t, nil)
	var numbers [publishers][each]uint64
	var acknowledged atomic.Int64
	for _, killAt := range []int64{100, 400, 700, publishers * each} {
		client := must(api.Local(s.data))
		var publishing sync.WaitGroup
		for p := range publishers {
			publishing.Go(func() {
				for i := range each {
					if numbers[p][i] != 0 {
						continue
					}
					seq, err := client.Publish(t.Context(), "default", fmt.Sprint(p, "/", i), strings.NewReader(numbered(p*each+i)))
					if err != nil {
						return
					}
					if numbers[p][i] = seq; acknowledged.Add(1) == killAt {
						s.signal(syscall.SIGKILL)
					}
				}
			})
		}
		publishing.Wait()
		client.Close()
		s.kill()
		s.up()
	}
	want := make([]string, publishers*each)
	if head := s.status().Channels[0].Head; int(head) != len(want) || int(acknowledged.Load()) != len(want) {
		t.Fatalf("%d documents were acknowledged and %d stored, of %d", acknowledged.Load(), head, len(want))
	}
	for n := range want {
		want[numbers[n/each][n%each]-1] = fmt.Sprintln(n)
	}
	s.join(nil, "-e", "//d", "--from", "1", "--format", "text").expectOutput(strings.Join(want, ""))
}

func TestLosingAChannelAndTheDatabaseIsNotSilent(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	d := s.join(nil, "-e", "//d", "--format", "text")
	s.publish(numbered(1))
	d.expectOutput("1\n")
	d.terminate()
	s.terminate()
	check(t, errors.Join(os.Remove(filepath.Join(s.data, "state.db")), os.RemoveAll(filepath.Join(s.data, "log", channel))))
	s.command("check", "--repair").succeeds()
	s.up()
	s.publish(numbered(2))
	back := start(t, "peer", "--server", s.addrs[0], "--data", d.data, "-e", "//d")
	eventually(t, "the peer is warned", func() bool { return strings.Contains(back.stderr.String(), "documents 1 to 1 may be new") })

	s.terminate()
	check(t, os.Remove(filepath.Join(s.data, "identity.key")))
	wantIn(t, s.command("check").succeeds(), "has no identity.key")
	s.up()
	wantIn(t, s.stderr.String(), "lost its key")
}
