package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Each stream is evaluated and sent by itself, so there are far fewer than peers.
const (
	maxStreams        = 1024
	maxStreamsAtOneIP = 256
	maxStreamQueries  = 64
	// quietPings is how many pings' time may pass without anything being written.
	quietPings = 15
)

// listeners counts the open streams.
type listeners struct {
	mu    sync.Mutex
	total int
	byIP  map[string]int
}

func (l *listeners) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.total
}

// add counts a stream in, if there is room, or with -1 out.
func (l *listeners) add(ip string, n int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.total+n > maxStreams || l.byIP[ip]+n > maxStreamsAtOneIP {
		return false
	}
	if l.byIP == nil {
		l.byIP = map[string]int{}
	}
	if l.total, l.byIP[ip] = l.total+n, l.byIP[ip]+n; l.byIP[ip] == 0 {
		delete(l.byIP, ip)
	}
	return true
}

// mayListen applies the peers' rules, with an invitation as the token. A server
// that is open only because it has no rules yet is open to this machine alone.
func (s *Server) mayListen(r *http.Request) error {
	if err := s.refreshRules(r.Context()); err != nil {
		return err
	}
	return s.mayGoOnListening(r)
}

// mayGoOnListening goes by the rules that the server has at hand.
func (s *Server) mayGoOnListening(r *http.Request) error {
	if s.cluster.cutOff.Load() {
		return errCutOff
	}
	if api.HasToken(r, s.token) || s.config.Open || s.admitsAll() && api.IsLocal(r) {
		return nil
	}
	switch scope := s.rules.Subscriber("", api.Bearer(r)); {
	case scope.Empty():
		return api.Errorf(http.StatusUnauthorized, "subscribing needs an invitation or the admin token")
	case !scope.Has(r.PathValue("channel")):
		return api.Errorf(http.StatusForbidden, "this invitation is not for channel %.80q", r.PathValue("channel"))
	}
	return nil
}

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
	*Server
	w        http.ResponseWriter
	control  *http.ResponseController
	channel  string
	queries  []*sxp.Query
	index    *sqit.Index
	position uint64
	hinted   bool

	left int    // results of the next document still to be written
	line []byte // of a result whose end has not been written yet
	err  error
}

func (s *Server) getEvents(w http.ResponseWriter, r *http.Request) error {
	e := &eventStream{Server: s, w: w, control: http.NewResponseController(w), channel: r.PathValue("channel"), index: sqit.New()}
	if err := s.mayListen(r); err != nil {
		return err
	} else if err := wire.CheckChannel(e.channel); err != nil {
		return api.Errorf(http.StatusBadRequest, "%v", err)
	}
	extent, err := s.log.Extent(r.Context(), e.channel)
	if err != nil {
		return err
	}
	if e.queries, err = s.askedQueries(r); err != nil {
		return err
	} else if len(e.queries) > maxStreamQueries {
		return api.Errorf(http.StatusBadRequest, "a stream takes at most %d queries; a peer takes more", maxStreamQueries)
	}
	if e.position, err = startOf(r, extent.Head); err != nil {
		return err
	}
	rewritten, err := s.rewriteAll(e.channel, e.queries)
	if err != nil {
		return publishError(err)
	}
	ip, _, _ := net.SplitHostPort(r.RemoteAddr)
	if !s.listeners.add(ip, 1) {
		return api.Errorf(http.StatusTooManyRequests, "too many streams are open; subscribe as a peer")
	}
	defer s.listeners.add(ip, -1)
	if !s.enter() {
		return api.Errorf(http.StatusServiceUnavailable, "%v", errClosed)
	}
	defer s.running.Done()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()

	for _, q := range e.queries {
		e.index.Insert(q)
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	e.printf(": subscribed\n\n")
	if e.position > extent.Head {
		e.notice(eventNotice{Text: aheadOf(extent.Head, e.position)})
	}
	for i, query := range rewritten {
		if query.never != "" {
			e.notice(eventNotice{Text: overHTTP(fmt.Sprintf("query %d: %s", i, query.never))})
		}
	}
	e.run(ctx, r)
	return nil
}

func (e *eventStream) run(ctx context.Context, r *http.Request) {
	for written := time.Now(); e.err == nil && e.control.Flush() == nil && ctx.Err() == nil; {
		waiting, cancel := context.WithTimeout(ctx, e.pace.Ping())
		err := e.log.Wait(waiting, e.channel, e.position)
		cancel()
		if refusal := e.mayGoOnListening(r); refusal != nil {
			e.notice(eventNotice{Text: refusal.Error()})
			return
		}
		if err == nil {
			e.err = cmp.Or(e.err, e.next(ctx))
		}
		// An id without data moves a browser's position past documents with no result.
		if time.Since(written) > quietPings*e.pace.Ping() {
			e.printf(": still here\nid: %d\n\n", e.position)
			written = time.Now()
		}
	}
}

func (e *eventStream) printf(format string, args ...any) {
	if e.err == nil {
		e.err = e.control.SetWriteDeadline(time.Now().Add(e.pace.Blocked()))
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

// next sends the document after the position.
func (e *eventStream) next(ctx context.Context) error {
	seq := e.position + 1
	var doc *codec.Document
	var matches []sqit.Match
	err := e.withDocument(ctx, editionKey{e.channel, seq}, func(read *codec.Document) { doc, matches = read, e.index.Evaluate(read) })
	if isLost(err) {
		extent, err := e.log.Extent(ctx, e.channel)
		e.position = max(seq, extent.Dropped)
		e.notice(eventNotice{fmt.Sprintf("missed documents %d to %d, which the server no longer has", seq, e.position), seq, e.position})
		return err
	} else if err != nil {
		return err
	}
	matched := map[sqit.ID]bool{}
	for _, m := range matches {
		if e.left, matched[m.ID] = e.left+m.Count(), true; m.Err != nil {
			e.notice(eventNotice{Text: fmt.Sprintf("query %d failed on document %d: %v", m.ID, seq, m.Err)})
		}
	}
	for i := 0; i < len(e.queries) && !e.hinted; i++ {
		if hint := sqit.Hint(e.queries[i], doc); hint != "" && !matched[sqit.ID(i)] {
			e.notice(eventNotice{Text: overHTTP(hint)})
		}
	}
	for _, m := range matches {
		err = errors.Join(err, render.Write(e, render.JSONL, render.Label{Channel: e.channel, Seq: seq, Query: int(m.ID)}, doc, m.Result))
	}
	e.position, e.hinted = seq, true
	return err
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
		e.printf("id: %s%d\ndata: %s\n", unfinished, e.position+1, e.line)
		e.line = nil
	}
	return len(p), e.err
}
