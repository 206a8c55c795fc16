package source

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// channel takes well-formed documents, once for each key.
type channel struct {
	docs []string
	keys []string
}

func (c *channel) target(t *testing.T) Target {
	memory, err := datadir.Open(t.TempDir(), Format)
	check(t, err)
	t.Cleanup(func() { check(t, memory.Close()) })
	return Target{Channel: "c", Memory: memory, Publish: func(_ context.Context, _, key string, doc io.Reader) (uint64, error) {
		var text bytes.Buffer
		_, err := codec.Read(io.TeeReader(doc, &text), codec.Options{})
		if err == nil && !slices.Contains(c.keys, key) {
			c.docs, c.keys = append(c.docs, text.String()), append(c.keys, key)
		}
		return uint64(len(c.docs)), err
	}}
}

func (c *channel) want(t *testing.T, docs ...string) {
	t.Helper()
	if !slices.Equal(c.docs, docs) {
		t.Fatalf("published %q, want %q", c.docs, docs)
	}
}

func TestWatch(t *testing.T) {
	var c channel
	dir, target := t.TempDir(), c.target(t)
	w, err := Watch(dir, Settle, target)
	check(t, err)
	clock := time.Now()
	write := func(name, text string) {
		clock = clock.Add(time.Second)
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		check(t, os.Chtimes(filepath.Join(dir, name), clock, clock))
	}
	look := func(times int) {
		for range times {
			check(t, w.look(t.Context()))
		}
	}
	write("z.xml", "<first/>")
	write("a.xml", "<second/>")
	write(".hidden.xml", "<no/>")
	write("b.xml.part", "<no/>")
	write("cut.xml", "<third>")
	look(1)
	c.want(t)
	look(2)
	c.want(t, "<first/>", "<second/>")

	write("cut.xml", "<third></third>")
	write("a.xml", "<second/>")
	look(2)
	c.want(t, "<first/>", "<second/>", "<third></third>")

	c = channel{}
	w, err = Watch(dir, Settle, target)
	check(t, err)
	write("z.xml", "<changed/>")
	look(3)
	c.want(t, "<changed/>")
}

// The file is well-formed while its writer pauses, so only the kernel can tell.
func TestWatchWaitsForAWriterThatPauses(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs file leases")
	}
	var c channel
	dir := t.TempDir()
	w, err := Watch(dir, Settle, c.target(t))
	check(t, err)
	file, err := os.Create(filepath.Join(dir, "slow.xml"))
	check(t, err)
	for _, piece := range []string{"<a/>", "<!-- the rest -->"} {
		_, err = file.WriteString(piece)
		check(t, err)
		for range 3 {
			check(t, w.look(t.Context()))
		}
		c.want(t)
	}
	check(t, file.Close())
	check(t, w.look(t.Context()))
	c.want(t, "<a/><!-- the rest -->")
}

func TestPoll(t *testing.T) {
	type answer struct{ body, etag, modified, wantTag, wantSince string }
	const monday = "Mon, 05 May 2031 09:00:00 GMT"
	answers := make(chan answer, 1)
	feed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a := <-answers
		if r.Header.Get("If-None-Match") != a.wantTag || r.Header.Get("If-Modified-Since") != a.wantSince {
			t.Errorf("%+v was asked with %v", a, r.Header)
		}
		w.Header().Set("ETag", a.etag)
		w.Header().Set("Last-Modified", a.modified)
		if a.body == "" {
			w.WriteHeader(http.StatusNotModified)
		}
		fmt.Fprint(w, a.body)
	}))
	defer feed.Close()
	var c channel
	target := c.target(t)
	for _, a := range []answer{
		{body: "<a/>", etag: `"1"`, modified: monday},
		{wantTag: `"1"`, wantSince: monday},
		{body: "<a/>", etag: `"2"`, wantTag: `"1"`, wantSince: monday},
		{body: "<b/>", wantTag: `"2"`},
		{body: "<a/>"},
	} {
		p, err := Poll(feed.URL, time.Minute, 100, target) // a restart every time
		check(t, err)
		answers <- a
		_, err = p.fetch(t.Context())
		check(t, err)
	}
	c.want(t, "<a/>", "<b/>", "<a/>")
}

func TestPollGuards(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("another server was contacted") }))
	defer other.Close()
	feed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/away":
			http.Redirect(w, r, other.URL, http.StatusFound)
		case "/moved":
			http.Redirect(w, r, "/large", http.StatusFound)
		default:
			fmt.Fprint(w, "<a>", strings.Repeat("x", 200), "</a>")
		}
	}))
	defer feed.Close()
	var c channel
	for path, want := range map[string]string{"/away": "redirected to", "/moved": "size limit"} {
		p, err := Poll(feed.URL+path+"?key=secret", time.Minute, 100, c.target(t))
		check(t, err)
		if _, err = p.fetch(t.Context()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error()+p.label, "secret") {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

type transport func(*http.Request) *http.Response

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) { return t(r), nil }

func TestPollBacksOff(t *testing.T) {
	var c channel
	p, err := Poll("http://127.0.0.1/feed", time.Minute, 100, c.target(t))
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		statuses, start := []int{500, 500, 429, 500, 500, 304, 304}, time.Now()
		var minutes []int
		p.client.Transport = transport(func(*http.Request) *http.Response {
			response := &http.Response{StatusCode: statuses[len(minutes)], Body: http.NoBody, Header: http.Header{}}
			if response.StatusCode == http.StatusTooManyRequests {
				response.Header.Set("Retry-After", "3600")
			}
			if minutes = append(minutes, int(time.Since(start).Minutes())); len(minutes) == len(statuses) {
				stop()
			}
			return response
		})
		p.Run(ctx)
		if want := []int{0, 2, 6, 66, 81, 96, 97}; !slices.Equal(minutes, want) {
			t.Errorf("asked at the minutes %v, want %v", minutes, want)
		}
	})
}
