package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

const (
	maxStreamQueries = 64
	// A stream is silent for at most quietPings, and never for longer than longestQuiet,
	// which is less than proxies wait.
	quietPings   = 15
	longestQuiet = 14 * time.Second
)

// startOf returns the position after which a stream starts.
func startOf(r *http.Request, head uint64) (uint64, error) {
	id, from := r.Header.Get("Last-Event-ID"), cmp.Or(r.FormValue("from"), "latest")
	switch {
	case id == "" && from == "latest":
		return max(head, 1) - 1, nil
	case id == "" && from == "new":
		return head, nil
	}
	seq, err := strconv.ParseUint(cmp.Or(id, from), 10, 63)
	if err != nil {
		return 0, api.Errorf(http.StatusBadRequest, "from is latest, new or a document's number, and Last-Event-ID an event's id")
	}
	if id == "" || strings.HasPrefix(id, "0") {
		return max(seq, 1) - 1, nil
	}
	return seq, nil
}

// An eventStream sends one client its results as Server-Sent Events.
type eventStream struct {
	api     *API
	w       http.ResponseWriter
	control *http.ResponseController
	channel string

	seq  uint64 // of the document being written
	left int    // of its results, those still to be written
	line []byte // of a result whose end has not been written yet
	err  error
}

func (a *API) getEvents(w http.ResponseWriter, r *http.Request) error {
	req, err := a.streamRequest(r)
	if err != nil {
		return err
	}
	position, err := startOf(r, req.Head)
	if err != nil {
		return err
	}
	ip, _, _ := net.SplitHostPort(r.RemoteAddr)
	if !a.streams.add(ip, 1) {
		return api.Errorf(http.StatusTooManyRequests, "too many streams are open; subscribe as a peer")
	}
	defer a.streams.add(ip, -1)
	if !a.Tasks.Enter() {
		return publishError(ingest.ErrClosed)
	}
	defer a.Tasks.Leave()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(a.Tasks.Context(), cancel)()

	var stream *registry.Stream
	news, resumed := wake.New(), r.Header.Get("Last-Event-ID") != "" || isNumber(r.FormValue("from"))
	a.Dispatcher.WithRegistry(func(r *registry.Registry) { stream = r.OpenStream(req, position, resumed, news.Raise) })
	defer a.Dispatcher.WithRegistry(func(r *registry.Registry) { r.CloseStream(stream) })

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	e := &eventStream{api: a, w: w, control: http.NewResponseController(w), channel: req.Channel}
	e.printf(": subscribed\n\n")
	if r.Header.Get("Last-Event-ID") == "" {
		e.printf("id: %d\n\n", position) // from which a browser resumes, even before any result
	}
	e.run(ctx, r, a.Dispatcher.Matcher.NewStreamFeeder(stream, position), news)
	return nil
}

func isNumber(text string) bool {
	_, err := strconv.ParseUint(text, 10, 64)
	return err == nil
}

// streamRequest checks who asks for a stream, and for what.
func (a *API) streamRequest(r *http.Request) (registry.Request, error) {
	req := registry.Request{Channel: r.PathValue("channel")}
	if err := a.mayListen(r); err != nil {
		return req, err
	} else if err := wire.CheckChannel(req.Channel); err != nil {
		return req, api.Errorf(http.StatusBadRequest, "%v", err)
	}
	queries, err := a.askedQueries(r)
	if err != nil {
		return req, err
	} else if len(queries) > maxStreamQueries {
		return req, api.Errorf(http.StatusBadRequest, "a stream takes at most %d queries; a peer takes more", maxStreamQueries)
	}
	for _, q := range queries {
		req.Queries = append(req.Queries, registry.Asked{Query: q})
	}
	return req, a.Dispatcher.Complete(r.Context(), &req)
}

func (e *eventStream) run(ctx context.Context, r *http.Request, feeder *matcher.StreamFeeder, news wake.Signal) {
	quiet := min(quietPings*e.api.Pace.Ping(), longestQuiet)
	// Access is checked, and the silence measured, at each tick.
	ticker, keepAlive := time.NewTicker(min(e.api.Pace.Ping(), time.Second)), time.Now().Add(quiet)
	defer ticker.Stop()
	for e.err == nil && e.control.Flush() == nil {
		if refusal := e.api.mayGoOnListening(r); refusal != nil {
			e.notice(eventNotice{Text: refusal.Error()})
			return
		}
		progress, err := feeder.Next(ctx)
		if err != nil {
			return
		}
		e.write(progress)
		if now := time.Now(); now.After(keepAlive) {
			e.printf(": still here\nid: %d\n\n", progress.Position)
			keepAlive = now.Add(quiet)
		}
		if !progress.Idle || e.control.Flush() != nil {
			continue
		}
		select {
		case <-news:
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (e *eventStream) printf(format string, args ...any) {
	if e.err == nil {
		e.err = e.control.SetWriteDeadline(time.Now().Add(e.api.Pace.Blocked()))
	}
	if e.err == nil {
		_, e.err = fmt.Fprintf(e.w, format, args...)
	}
}

type eventNotice struct {
	Text       string `json:"notice"`
	MissedFrom uint64 `json:"missed_from,omitempty"`
	MissedTo   uint64 `json:"missed_to,omitempty"`
}

func (e *eventStream) notice(n eventNotice) {
	data, _ := json.Marshal(n) // of strings and numbers
	e.printf("event: notice\ndata: %s\n\n", data)
}

func (e *eventStream) write(progress matcher.Progress) {
	for _, text := range progress.Notices {
		e.notice(eventNotice{Text: overHTTP(text)})
	}
	for _, d := range progress.Documents {
		e.writeDocument(d)
	}
	if from, to := progress.MissedFrom, progress.Position; from > 0 {
		e.notice(eventNotice{fmt.Sprintf("missed documents %d to %d, which the server no longer has", from, to), from, to})
	}
}

func (e *eventStream) writeDocument(d matcher.StreamDocument) {
	e.seq = d.Seq
	for _, m := range d.Matches {
		if e.left += m.Count(); m.Err != nil {
			e.notice(eventNotice{Text: fmt.Sprintf("query %d failed on document %d: %v", m.ID, d.Seq, m.Err)})
		}
	}
	for _, m := range d.Matches {
		err := render.Write(e, render.JSONL, render.Label{Channel: e.channel, Seq: d.Seq, Query: int(m.ID)}, d.Doc, m.Result)
		e.err = cmp.Or(e.err, err)
	}
}

// Write turns lines of JSON into events. Every id is the document's number, but
// until its last result with a leading zero. A client that comes back with such an
// id gets that document again, and so loses nothing to a break in the middle.
func (e *eventStream) Write(p []byte) (int, error) {
	for line := range bytes.Lines(p) {
		if e.line = append(e.line, line...); !bytes.HasSuffix(line, []byte("\n")) {
			break
		}
		unfinished := "0"
		if e.left--; e.left == 0 {
			unfinished = ""
		}
		e.printf("id: %s%d\ndata: %s\n", unfinished, e.seq, e.line)
		e.line = nil
	}
	return len(p), e.err
}
