//go:build unix

package e2e

import (
	"archive/zip"
	"bytes"
	"cmp"
	"compress/zlib"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/charmap"
)

// An originCase is a web server with some trouble, and what must come of polling it.
// The expected lines of testdata/sources.jsonl are model-labelled.
type originCase struct {
	About, URL, XPath string
	Flags, Want       []string
	Routes            map[string][]originAnswer
}

// An originAnswer becomes 401 unless the request has the headers in Needs.
type originAnswer struct {
	Status               int
	Headers, Needs       map[string]string
	Body, Encoding, Pack string
	Hang                 bool
}

func (a originAnswer) write(w io.Writer) {
	if table := map[string]*charmap.Charmap{"cp1251": charmap.Windows1251, "latin-1": charmap.ISO8859_1}[a.Encoding]; table != nil {
		a.Body = must(table.NewEncoder().String(a.Body))
	}
	switch a.Pack {
	case "xz":
		packer := must(xz.NewWriter(w))
		defer packer.Close()
		w = packer
	case "zlib":
		packer := zlib.NewWriter(w)
		defer packer.Close()
		w = packer
	case "zip":
		packer := zip.NewWriter(w)
		defer packer.Close()
		w = must(packer.Create("feed.xml"))
	}
	fmt.Fprint(w, a.Body)
}

// An origin gives each path's answers in turn, and then repeats the last. It has two ports.
type origin struct {
	hosts *strings.Replacer

	mu       sync.Mutex
	routes   map[string][]originAnswer
	requests map[string]int
}

func newOrigin(t testing.TB, routes map[string][]originAnswer) *origin {
	o := &origin{routes: routes, requests: map[string]int{}}
	host, other := httptest.NewUnstartedServer(o), httptest.NewUnstartedServer(o)
	o.hosts = strings.NewReplacer("{host}", host.Listener.Addr().String(), "{other}", other.Listener.Addr().String())
	for _, s := range []*httptest.Server{host, other} {
		s.Start()
		t.Cleanup(s.Close)
	}
	return o
}

func (o *origin) url(path string) string { return o.hosts.Replace("http://{host}" + path) }

// set gives a path one answer from now on.
func (o *origin) set(path string, a originAnswer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.routes[path] = []originAnswer{a}
}

func (o *origin) count(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.requests[path]
}

// awaitPolls returns once a whole poll has begun and ended.
func (o *origin) awaitPolls(t testing.TB) {
	t.Helper()
	before := o.count("/feed")
	eventually(t, "the origin has been polled again", func() bool { return o.count("/feed") >= before+2 })
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	answers, turn := o.routes[r.URL.Path], o.requests[r.URL.Path]
	o.requests[r.URL.Path]++
	o.mu.Unlock()
	if len(answers) == 0 {
		http.NotFound(w, r)
		return
	}
	a := answers[min(turn, len(answers)-1)]
	if a.Hang {
		<-r.Context().Done()
		return
	}
	for name, value := range a.Needs {
		if r.Header.Get(name) != value {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
	}
	w.Header().Set("Content-Type", "application/xml")
	for name, value := range a.Headers {
		w.Header().Set(name, o.hosts.Replace(value))
	}
	w.WriteHeader(cmp.Or(a.Status, http.StatusOK))
	a.write(w)
}

// eachOriginCase has start set up the polling, and return the process that prints.
func eachOriginCase(t *testing.T, start func(t *testing.T, number int, c originCase) *process) {
	number := 0
	for line := range bytes.Lines(must(os.ReadFile("testdata/sources.jsonl"))) {
		var c originCase
		check(t, json.Unmarshal(line, &c))
		number++
		n := number
		t.Run(c.About, func(t *testing.T) {
			t.Parallel()
			o := newOrigin(t, c.Routes)
			c.URL, c.Flags = o.hosts.Replace(c.URL), append(c.Flags, "--every", "50ms")
			for i := range c.Flags {
				c.Flags[i] = o.hosts.Replace(c.Flags[i])
			}
			printer, want := start(t, n, c), ""
			for _, line := range c.Want {
				want += line + "\n"
			}
			printer.expectOutput(want)
			if !slices.Contains(printer.cmd.Args, "--once") {
				o.awaitPolls(t)
				printer.signal(syscall.SIGTERM)
			}
			if got := printer.succeeds(); got != strings.TrimSpace(want) || len(c.Want) == 0 && o.count("/real") > 0 {
				t.Errorf("printed %q, after %d requests to /real", got, o.count("/real"))
			}
		})
	}
}

func TestOriginsThroughWatch(t *testing.T) {
	t.Parallel()
	eachOriginCase(t, func(t *testing.T, _ int, c originCase) *process {
		return start(t, append([]string{"watch", c.URL, "-e", c.XPath, "--format", "text"}, c.Flags...)...)
	})
}

func TestOriginsThroughAServer(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	eachOriginCase(t, func(t *testing.T, number int, c originCase) *process {
		channel := fmt.Sprint("case", number)
		peer := []string{"peer", "--server", s.addrs[0], "--channel", channel, "--from", "1", "--max-children", "0", "-e", c.XPath, "--format", "text"}
		if slices.Contains(c.Flags, "--changes") {
			peer = append(peer, "--changes")
		}
		flags := slices.DeleteFunc(c.Flags, func(flag string) bool { return flag == "--changes" || flag == "--once" })
		printer := start(t, peer...)
		eventually(t, "the peer is up", func() bool { return strings.Contains(printer.stderr.String(), "the peer is up") })
		id := start(t, append([]string{"source", "add", "--data", s.data, "--channel", channel, c.URL}, flags...)...).succeeds()
		t.Cleanup(func() { start(t, "source", "remove", "--data", s.data, id).succeeds() })
		return printer
	})
}
