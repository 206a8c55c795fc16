package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/api"
)

const (
	// A stream is silent for at most quietPings, and never for longer than longestQuiet,
	// which is less than proxies wait.
	quietPings   = 15
	longestQuiet = 14 * time.Second
)

// A streamStart is where a stream begins.
type streamStart struct {
	position uint64 // the stream has the documents after this one
	// resumed says that the client named the position.
	resumed bool
	// hasBaseline says that changes count from the result at the position. Otherwise
	// the client has nothing yet, and every item of its first document is added.
	hasBaseline bool
}

// startOf reads Last-Event-ID, whose forms eventStream.id explains, or else from.
func startOf(r *http.Request, req *registry.Request) (streamStart, error) {
	id, from := r.Header.Get("Last-Event-ID"), cmp.Or(r.FormValue("from"), "latest")
	switch {
	case id == "" && from == "latest":
		return streamStart{position: req.BeforeNewest()}, nil
	case id == "" && from == "new":
		return streamStart{position: req.Head, hasBaseline: true}, nil
	}
	seq, err := strconv.ParseUint(cmp.Or(id, from), 10, 63)
	if err != nil {
		return streamStart{}, api.Errorf(http.StatusBadRequest, "from is latest, new or a document's number, and Last-Event-ID an event's id")
	}
	if id == "" || strings.HasPrefix(id, "0") {
		seq = max(seq, 1) - 1
	}
	return streamStart{position: seq, resumed: true, hasBaseline: id != "" && !strings.HasPrefix(id, "00")}, nil
}

func (a *API) getEvents(w http.ResponseWriter, r *http.Request) error {
	if err := checkParameters(r, "from", "field", "changes", "only", "key", "ignore"); err != nil {
		return err
	}
	queries, err := a.askedQueries(r)
	if err != nil {
		return err
	}
	spec, err := a.askedOutput(r)
	if err != nil {
		return err
	}
	ctx, req := r.Context(), registry.Request{Channel: r.PathValue("channel")}
	for _, q := range queries {
		req.Queries = append(req.Queries, registry.Asked{Query: q})
	}
	if err := a.Dispatcher.Complete(ctx, &req); err != nil {
		return err
	}
	start, err := startOf(r, &req)
	if err != nil {
		return err
	}

	var stream *registry.Stream
	news := wake.New()
	a.Dispatcher.WithRegistry(func(r *registry.Registry) {
		stream = r.OpenStream(req, start.position, start.resumed, news.Raise)
		stream.NeedsWholeDocuments = !spec.Printer.Fields.LookOnlyDown()
	})
	defer a.Dispatcher.WithRegistry(func(r *registry.Registry) { r.CloseStream(stream) })

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	out := newPatientWriter(w, a.Pace.Blocked())
	e := newEventStream(out, req.Channel, len(queries), spec, start)
	e.begin(r.Header.Get("Last-Event-ID") == "")
	a.feedStream(ctx, r, e, out, a.Dispatcher.Matcher.NewStreamFeeder(stream, e.position), news)
	return nil
}

// feedStream writes a stream's events until it ends. While nothing matches, it
// wakes only to keep the connection alive, and when the grants change.
func (a *API) feedStream(ctx context.Context, r *http.Request, e *eventStream, out *patientWriter, feeder *matcher.StreamFeeder, news wake.Signal) {
	keepAlive := time.NewTicker(min(quietPings*a.Pace.Ping(), longestQuiet))
	defer keepAlive.Stop()
	for due := false; e.err == nil; {
		grantsChanged := a.Gate.Rules.Changed()
		if refusal := a.mayGoOnListening(r, api.Invitation(r)); refusal != nil {
			e.notice(eventNotice{Text: refusal.Error()})
			return
		}
		feeder.WakeAtEveryDocument = e.showsItems()
		progress, err := feeder.Next(ctx)
		if err != nil {
			return
		}
		e.write(progress)
		if due {
			e.keepAlive()
			due = false
		}
		if out.flush() != nil {
			return
		}
		if !progress.Idle {
			select {
			case <-keepAlive.C:
				due = true
			default:
			}
			continue
		}
		select {
		case <-news:
		case <-grantsChanged:
		case <-keepAlive.C:
			due = true
		case <-ctx.Done():
			return
		}
	}
}

// A patientWriter lets an answer take any time, so long as it keeps moving.
type patientWriter struct {
	w        http.ResponseWriter
	control  *http.ResponseController
	patience time.Duration
	unsent   bool
}

func newPatientWriter(w http.ResponseWriter, patience time.Duration) *patientWriter {
	return &patientWriter{w: w, control: http.NewResponseController(w), patience: patience}
}

func (p *patientWriter) Write(data []byte) (written int, err error) {
	const piece = 64 << 10
	for len(data) > written && err == nil {
		if err = p.control.SetWriteDeadline(time.Now().Add(p.patience)); err == nil {
			var n int
			n, err = p.w.Write(data[written:min(len(data), written+piece)])
			written, p.unsent = written+n, true
		}
	}
	return written, err
}

// flush sends what has been written. It then lifts the deadline, which would
// otherwise end the connection while there is nothing to send.
func (p *patientWriter) flush() error {
	if !p.unsent {
		return nil
	}
	p.unsent = false
	return cmp.Or(p.control.Flush(), p.control.SetWriteDeadline(time.Time{}))
}
