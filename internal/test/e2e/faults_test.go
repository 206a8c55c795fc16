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
	xmllint := testenv.Program(t, "xmllint")
	peers, documents, pause := 8, 80, 60*time.Millisecond
	if *long {
		peers, documents, pause = 50, 500, 150*time.Millisecond
	}
	random, s := rand.New(rand.NewPCG(*seed, 0)), newSite(t, nil, "--ping", "500ms")
	var all []*casualty
	join := func() {
		c := &casualty{query: faultQuery(random), out: t.TempDir(), got: map[int]string{}}
		c.args = []string{"peer", "--server", s.addrs[random.IntN(2)], "--data", t.TempDir(), "--out", c.out, "--from", "1",
			"--max-children", strconv.Itoa(random.IntN(4)), "-e", c.query}
		c.process, all = start(t, c.args...), append(all, c)
	}
	recoverAt := func(n int) {
		for _, c := range all {
			if c.until > n {
				continue
			}
			if c.until > 0 {
				if c.signal(syscall.SIGCONT); !c.running() {
					c.process = start(t, c.args...)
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
	faults, relayed := map[string]int{}, 0
	for n := 1; n <= documents; n++ {
		document := faultDocument(random)
		if files = append(files, writeFile(t, document)); n%5 == 0 {
			document = inBlocks(document, 100)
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
