//go:build unix

package e2e

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// A casualty is a peer of the fault run, and the reader of its output folder,
// who takes each file away as a spooler would. A file that comes twice shows.
type casualty struct {
	*process
	program    launcher
	query, out string
	args       []string
	until      int // the document before which it stays down or stopped
	got        map[int]string
	last       int
}

func (c *casualty) collect(t *testing.T) {
	// A listing is no snapshot: it can miss a file and show a later one. So take
	// only what a first listing showed to be there before the second began.
	pattern, newest := filepath.Join(c.out, "[0-9a-f]*", "*"), ""
	if names := must(filepath.Glob(pattern)); len(names) > 0 {
		newest = slices.Max(names)
	}
	for _, name := range must(filepath.Glob(pattern)) {
		if name > newest {
			break
		}
		seq := must(strconv.Atoi(strings.TrimSuffix(filepath.Base(name), ".xml")))
		if seq <= c.last {
			t.Errorf("%s: document %d appeared after %d", c.query, seq, c.last)
		}
		c.got[seq], c.last = string(must(os.ReadFile(name))), seq
		check(t, os.Remove(name))
	}
}

func faultDocument(random *rand.Rand) string {
	b := "<a>"
	if random.IntN(2) == 0 {
		b += "<c/>"
	}
	for range random.IntN(12) {
		b += fmt.Sprintf(`<b k="%d"><d>%d</d><e><d>%x</d></e></b>`, random.IntN(8), random.IntN(100), random.Uint64())
	}
	if random.IntN(8) == 0 {
		b += fmt.Sprintf("<z><d>%d</d></z>", random.IntN(100))
	}
	return b + "</a>"
}

// faultFeed is a document that is large enough to come as a delta. It returns the next
// version each time, with a few records inserted, deleted, moved or changed.
func faultFeed(random *rand.Rand) func() string {
	var records []string
	return func() string {
		for edits := 3; edits > 0 || len(records) < 400; edits-- {
			at := random.IntN(len(records) + 1)
			record := fmt.Sprintf(`<b k="%d"><d>%d</d><e><d>%x</d></e><n%d/></b>`, random.IntN(8), random.IntN(100), random.Uint64(), random.IntN(2000))
			switch kind := random.IntN(4); {
			case kind == 0 || at == len(records):
				records = slices.Insert(records, at, record)
			case kind == 1:
				records = slices.Delete(records, at, at+1)
			case kind == 2:
				records[0], records[at] = records[at], records[0]
			default:
				records[at] = record
			}
		}
		return "<a><c/>" + strings.Join(records, "") + "</a>"
	}
}

func faultQuery(random *rand.Rand) string {
	k := random.IntN(8)
	queries := []string{"/a/b", "/a/b", "/a[c]/b", "/a/b/e", "//d", "/a/z", "/a/*/d",
		fmt.Sprintf("/a/b[@k>=%d]", k), fmt.Sprintf("/a/b[@k=%d]", k), fmt.Sprintf("/a/b[@k=%d][d>50]/e", k), fmt.Sprintf("/a[c]/b[@k=%d]/e/d", k)}
	return queries[random.IntN(len(queries))]
}

// The seed fixes the documents, the queries and the faults. Where a fault lands
// in a peer's work is left to the scheduler.
func TestFaults(t *testing.T) {
	t.Parallel()
	t.Run("among new peers", func(t *testing.T) { runFaults(t, newProgram) })
	t.Run("with peers of release 1", func(t *testing.T) { runFaults(t, newProgram, oldProgram(t)) })
}

// runFaults starts peers with each of some programs in turn.
func runFaults(t *testing.T, programs ...launcher) {
	xmllint := testenv.Program(t, "xmllint")
	peers, documents, pause := 8, 80, 60*time.Millisecond
	if *long {
		peers, documents, pause = 50, 500, 150*time.Millisecond
	}
	random, s := rand.New(rand.NewPCG(*seed, 0)), newSite(t, nil, "--ping", "500ms")
	var all []*casualty
	join := func() {
		c := &casualty{program: programs[len(all)%len(programs)], query: faultQuery(random), out: t.TempDir(), got: map[int]string{}}
		c.args = []string{"peer", "--server", s.addrs[random.IntN(2)], "--data", t.TempDir(), "--out", c.out, "--from", "1",
			"--max-children", strconv.Itoa(random.IntN(4)), "-e", c.query}
		c.process, all = c.program.start(t, c.args...), append(all, c)
	}
	recoverAt := func(n int) {
		for _, c := range all {
			if c.until > n {
				continue
			}
			if c.until > 0 {
				if c.signal(syscall.SIGCONT); !c.running() {
					c.process = c.program.start(t, c.args...)
				}
				c.until = 0
			} else if !c.running() {
				t.Fatalf("a peer ended by itself: %s", &c.stderr)
			}
		}
	}
	for range peers {
		join()
	}
	eventually(t, "all are online", func() bool { return len(s.status().Peers) == peers })

	var files []string
	nextVersion := faultFeed(random)
	faults, relayed := map[string]int{}, 0
	for n := 1; n <= documents; n++ {
		document := faultDocument(random)
		if n%20 >= 12 {
			document = nextVersion()
		}
		if files = append(files, writeFile(t, document)); n%5 == 0 {
			document = inBlocks(document, 100+len(document)/8)
		}
		publish := func() (uint64, error) {
			client := must(api.Local(s.data))
			defer client.Close()
			return client.Publish(t.Context(), channel, fmt.Sprint("key ", n), strings.NewReader(document))
		}
		if n%(documents/4+10) == 0 {
			for _, sub := range s.status().Subscriptions {
				if sub.Parent != "server" {
					relayed++
				}
			}
			// The server dies about when it stores the document, which is sent again.
			timer := time.AfterFunc(time.Duration(random.IntN(3000))*time.Microsecond, s.kill)
			if _, err := publish(); err != nil && !errors.Is(err, api.ErrUnreachable) {
				t.Fatal(err)
			}
			s.wait()
			timer.Stop()
			s.up()
			faults["server kills"]++
		}
		if seq, err := publish(); err != nil || seq != uint64(n) {
			t.Fatalf("document %d got number %d, %v", n, seq, err)
		}
		time.Sleep(time.Duration(random.IntN(5000)) * time.Microsecond)
		switch c, dice, span := all[random.IntN(len(all))], random.IntN(20), 1+random.IntN(40); {
		case dice == 0:
			join()
			faults["joins"]++
		case dice > 5 || c.until > 0:
		case dice <= 3:
			c.kill()
			c.until = n + span/4 + 1
			faults["kills"]++
		case dice == 4:
			c.signal(syscall.SIGSTOP)
			c.until = n + span
			faults["hangs"]++
		default:
			c.signal(syscall.SIGTERM)
			c.wait()
			c.until = n + span
			faults["leaves"]++
		}
		time.Sleep(pause) // the pace of the feed; nothing is being waited for
		recoverAt(n)
		for _, c := range all {
			c.collect(t)
		}
	}
	recoverAt(1 << 30)
	eventually(t, "all have caught up", func() bool {
		st := s.status()
		online := 0
		for _, p := range st.Peers {
			online += p.Subscriptions
		}
		return online == len(all) && allAcked(st, uint64(documents))
	})

	oracle, results := map[string]map[int]string{}, 0
	for _, c := range all {
		if oracle[c.query] == nil {
			oracle[c.query] = map[int]string{}
			for i, file := range files {
				if out, _ := exec.Command(xmllint, "--xpath", c.query, file).Output(); len(out) > 0 {
					oracle[c.query][i+1] = string(out)
				}
			}
		}
		c.collect(t)
		if results += len(c.got); !maps.Equal(c.got, oracle[c.query]) {
			t.Errorf("%s: got documents %v, want %v, or their content differs", c.query, slices.Sorted(maps.Keys(c.got)), slices.Sorted(maps.Keys(oracle[c.query])))
		}
		if left := must(filepath.Glob(filepath.Join(c.out, ".*"))); len(left) > 0 {
			t.Errorf("work in progress was left: %v", left)
		}
	}
	t.Logf("seed %d: %d peers, %d documents, %d result files, faults %v", *seed, len(all), documents, results, faults)
	if relayed == 0 || results < documents {
		t.Errorf("a weak run: %d subscriptions were relayed", relayed)
	}
}

func TestKillsAmidBatchesLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	const count = 600
	s, random := newSite(t, nil), rand.New(rand.NewPCG(*seed, 0))
	var all []*casualty
	for _, query := range []string{"/a/b", "/a/b/c/d"} {
		c := &casualty{query: query, out: t.TempDir(), got: map[int]string{}}
		c.args = []string{"peer", "--server", s.addrs[0], "--data", t.TempDir(), "--out", c.out, "--from", "1", "-e", query}
		c.process, all = start(t, c.args...), append(all, c)
	}
	head := func() int {
		if channels := s.status().Channels; len(channels) > 0 {
			return int(channels[0].Head)
		}
		return 0
	}
	for round, from := 0, 1; from <= count; round, from = round+1, head()+1 {
		var burst strings.Builder
		for n := from; n <= min(count, from+99); n++ {
			burst.WriteString(numbered(n))
		}
		victim := all[random.IntN(len(all))]
		publisher := s.command("publish", "--split", writeFile(t, burst.String()))
		eventually(t, "a peer has begun on the burst", func() bool {
			victim.collect(t)
			return victim.last >= from
		})
		victim.kill()
		if round%3 == 1 {
			s.kill()
			publisher.kill()
			s.up()
		}
		publisher.wait()
		if acknowledged := strings.Fields(publisher.stdout.String()); from+len(acknowledged)-1 > head() {
			t.Fatalf("documents %v were acknowledged, but the channel ends at %d", acknowledged, head())
		}
		victim.process = start(t, victim.args...)
	}
	for _, c := range all {
		eventually(t, "every result has come", func() bool {
			c.collect(t)
			return c.last == count
		})
		for n := 1; n <= count; n++ {
			if !strings.Contains(c.got[n], fmt.Sprintf("<d>%d</d>", n)) {
				t.Fatalf("%s: document %d gave %q", c.query, n, c.got[n])
			}
		}
	}
}
