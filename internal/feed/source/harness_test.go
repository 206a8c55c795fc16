package source

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/store"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig is a real store, and an origin that is reached without a network.
type rig struct {
	*testing.T
	Options
	pages    map[string]string // by path; a missing one is 404
	serve    func(*http.Request) *http.Response
	requests []string
}

func newRig(t *testing.T) *rig {
	dir, err := datadir.Open(t.TempDir(), "test 1")
	check(t, err)
	dir.DB.NoSync = true
	embedded, err := store.OpenEmbedded(dir)
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(embedded.Close(), dir.Close())) })
	r := &rig{T: t, pages: map[string]string{}, Options: Options{Log: embedded, Records: embedded, Limits: codec.Limits{Size: 1 << 20}, Server: "one", Observe: func(Event) {}}}
	r.Publish = func(ctx context.Context, channel, key string, document io.Reader) (uint64, error) {
		entry, err := embedded.Append(ctx, channel, key, func(w io.Writer) error { return codec.Compress(w, document, codec.Options{Level: codec.Fast}) })
		return entry.Seq, err
	}
	r.PublishAll = func(ctx context.Context, channel string, documents []Keyed) (outcomes []Outcome, _ error) {
		for _, d := range documents {
			seq, err := r.Publish(ctx, channel, d.Key, bytes.NewReader(d.XML))
			outcomes = append(outcomes, Outcome{seq, err})
		}
		return outcomes, nil
	}
	return r
}

func respond(status int, body string, header ...string) *http.Response {
	r := &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body)), Header: http.Header{}}
	for pair := range slices.Chunk(header, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	return r
}

func (r *rig) RoundTrip(request *http.Request) (*http.Response, error) {
	r.requests = append(r.requests, request.URL.Path)
	if r.serve != nil {
		return r.serve(request), nil
	} else if page, ok := r.pages[request.URL.Path]; ok {
		return respond(http.StatusOK, page), nil
	}
	return respond(http.StatusNotFound, ""), nil
}

const feedURL = "http://origin.test/feed"

// worker is a fresh start of the source, on channel c.
func (r *rig) worker(s Source) *worker {
	s.Channel = "c"
	w := &worker{Options: &r.Options, source: s, status: Status{ID: ID(s, r.Server)}}
	if s.isLocal() {
		files := newWatcher(w)
		w.reader, files.pause = files, func(context.Context) bool { return true }
		return w
	}
	p, err := newPoller(s)
	check(r.T, err)
	p.worker, p.client.Transport, p.pace, w.reader = w, r, rate.NewLimiter(rate.Inf, 0), p
	return w
}

// poll returns the poll's failure, or else its first problem, or "".
func (r *rig) poll(w *worker) string {
	w.account(w.poll(r.Context()), time.Now())
	return w.status.LastError
}

func (r *rig) published() (documents []string) {
	extent, err := r.Log.Extent(r.Context(), "c")
	check(r.T, err)
	for seq := range extent.Head {
		content, _, err := r.Log.Open(r.Context(), "c", seq+1)
		check(r.T, err)
		var text strings.Builder
		check(r.T, errors.Join(codec.Decompress(&text, content, codec.Options{}), content.Close()))
		documents = append(documents, strings.TrimSpace(text.String()))
	}
	return documents
}

// expect polls, and checks the error and what that poll has published.
func (r *rig) expect(w *worker, problem string, documents ...string) {
	r.Helper()
	before := len(r.published())
	got := r.poll(w)
	if !strings.Contains(got, problem) || problem == "" && got != "" {
		r.Fatalf("the poll's error is %q, want %q", got, problem)
	}
	if got := r.published()[before:]; !slices.Equal(got, documents) {
		r.Fatalf("published %q, want %q", got, documents)
	}
}
