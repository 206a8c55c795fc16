package httpapi

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
)

// An eventStream turns one client's results into Server-Sent Events.
//
// The server stores nothing for a client. To go on reporting changes after a
// reconnection, a stream starts one document early, and takes that one's results as
// its baseline without sending them.
type eventStream struct {
	w       io.Writer
	err     error
	channel string
	spec    *output.Spec
	outputs []*output.Stream // by query

	start    streamStart
	position uint64 // the last document dealt with; before start.position until there is a baseline
}

func newEventStream(w io.Writer, channel string, queries int, spec *output.Spec, start streamStart) *eventStream {
	e := &eventStream{w: w, channel: channel, spec: spec, start: start, position: start.position}
	for range queries {
		e.outputs = append(e.outputs, spec.NewStream())
	}
	if spec.Changes != nil && start.hasBaseline && e.position > 0 {
		e.position--
	}
	return e
}

// id returns what a client sends back to get a document, and all after it.
//
//	7    the client has all up to document 7
//	08   it has all up to 7, and perhaps some of 8, which it will get again
//	008  as 08, but it has had nothing before 8, so that there all counts as added
func (e *eventStream) id(next uint64, begun bool) string {
	switch {
	case e.spec.Changes != nil && !e.start.hasBaseline && next == e.start.position+1 && next > 1:
		return "00" + strconv.FormatUint(next, 10)
	case begun:
		return "0" + strconv.FormatUint(next, 10)
	}
	return strconv.FormatUint(next-1, 10)
}

func (e *eventStream) printf(format string, args ...any) {
	if e.err == nil {
		_, e.err = fmt.Fprintf(e.w, format, args...)
	}
}

// begin opens the stream. A new client is told its position, so that it loses
// nothing if it reconnects before its first result.
func (e *eventStream) begin(isNew bool) {
	e.printf(": subscribed\n\n")
	if isNew {
		e.printf("id: %s\n\n", e.id(e.start.position+1, false))
	}
	for _, f := range e.spec.Printer.Fields.Fields {
		if warning := xpath.Warning(f.Query.String(), f.Query.Syntax); warning != "" {
			e.notice(eventNotice{Text: fmt.Sprintf("field %.200q: %s", f.Name, warning)})
		}
	}
}

// keepAlive also moves a browser's position past the documents without a result.
func (e *eventStream) keepAlive() {
	e.printf(": still here\nid: %s\n\n", e.id(max(e.position, e.start.position)+1, false))
}

type eventNotice struct {
	Text       string `json:"notice"`
	MissedFrom uint64 `json:"missed_from,omitempty"`
	MissedTo   uint64 `json:"missed_to,omitempty"`
	// Reset tells a client of changes to forget its items, since all will be added anew.
	Reset bool `json:"reset,omitempty"`
}

func (e *eventStream) notice(n eventNotice) {
	data, _ := json.Marshal(n) // of strings and numbers
	e.printf("event: notice\ndata: %s\n\n", data)
}

// showsItems reports whether a document without a match would bring removals.
func (e *eventStream) showsItems() bool {
	return e.spec.Changes != nil && slices.ContainsFunc(e.outputs, func(s *output.Stream) bool { return s.Tracker().Len() > 0 })
}

func (e *eventStream) write(progress matcher.Progress) {
	for _, text := range progress.Notices {
		e.notice(eventNotice{Text: overHTTP(text)})
	}
	for _, d := range progress.Documents {
		e.passUnmatched(d.Seq-1, progress.Suspended)
		e.writeDocument(d, progress.Suspended)
	}
	if progress.MissedFrom == 0 {
		e.passUnmatched(progress.Position, progress.Suspended)
		return
	}
	e.passUnmatched(progress.MissedFrom-1, progress.Suspended)
	from, to := progress.MissedFrom, progress.Position
	if from <= e.start.position {
		e.notice(eventNotice{Text: fmt.Sprintf("the server no longer has document %d to compare with, so every item comes again as added", from), Reset: true})
		from = e.start.position + 1
	}
	if from <= to {
		e.notice(eventNotice{Text: fmt.Sprintf("missed documents %d to %d, which the server no longer has", from, to), MissedFrom: from, MissedTo: to})
	}
	e.position = to
}

// passUnmatched moves over documents without a result, up to last. The first of them
// removes whatever items there were.
func (e *eventStream) passUnmatched(last uint64, suspended []int) {
	if last > e.position && e.showsItems() {
		e.writeDocument(matcher.StreamDocument{Seq: e.position + 1}, suspended)
	}
	e.position = max(e.position, last)
}

// writeDocument sends a document's events. A query that failed or is suspended has
// no result, which is not an empty one: its items are not removed.
func (e *eventStream) writeDocument(d matcher.StreamDocument, suspended []int) {
	results, left := map[int]output.Result{}, 0
	for query, stream := range e.outputs {
		var m sqit.Match
		if len(d.Matches) > 0 && int(d.Matches[0].ID) == query {
			m, d.Matches = d.Matches[0], d.Matches[1:]
		} else if e.spec.Changes == nil || slices.Contains(suspended, query) {
			continue
		}
		result, err := output.Result{}, m.Err
		if err == nil {
			result, err = stream.Next(d.Doc, m.Result)
		}
		if err != nil {
			e.noticeFailure(query, d.Seq, err)
			continue
		}
		if result.Warning != "" {
			e.notice(eventNotice{Text: fmt.Sprintf("query %d: %s", query, overHTTP(result.Warning))})
		}
		result.Printer.Now = d.Time
		results[query], left = result, left+result.Count()
	}
	e.position = d.Seq
	if d.Seq <= e.start.position { // the baseline
		return
	}
	for query := range e.outputs {
		if result, ok := results[query]; ok {
			left = e.writeResult(query, d.Seq, result, left)
		}
	}
}

// writeResult is given, and returns, how many of the document's events are still to come.
func (e *eventStream) writeResult(query int, seq uint64, result output.Result, left int) int {
	after := left - result.Count()
	encoder := result.Printer.Encoder(render.Label{Channel: e.channel, Seq: seq, Query: query})
	var event []byte
	for r, err := range result.Records() {
		id := e.id(seq, true)
		if left--; left == 0 {
			id = e.id(seq+1, false)
		}
		if event = append(append(append(event[:0], "id: "...), id...), "\ndata: "...); err == nil {
			event, err = encoder.Append(event, r)
		}
		if err != nil {
			e.noticeFailure(query, seq, err)
			break
		}
		if r.Doc != nil && e.err == nil {
			e.err = r.Doc.Err() // damaged values would read as empty
		}
		if e.err != nil {
			break
		}
		event = append(event, "\n\n"...)
		_, e.err = e.w.Write(event)
	}
	return after
}

func (e *eventStream) noticeFailure(query int, seq uint64, err error) {
	e.notice(eventNotice{Text: fmt.Sprintf("query %d failed on document %d: %v", query, seq, err)})
}
