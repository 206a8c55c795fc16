// Package output is the way from a subscription's results to what the subscriber
// is shown. Peers and event streams share it.
//
// A [Spec] says what is wanted. Each subscription has a [Stream], which takes its
// results in order and remembers the last. It gives a [Result] for each, which can
// be printed any number of times.
package output

import (
	"errors"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A Spec says how results are compared and printed.
type Spec struct {
	Printer render.Printer
	// Changes, unless nil, has each result show only how it differs from the last.
	Changes *changes.Options
	// Feed is for the feed format: the list that [filter.Queries] gave. The results
	// must then be whole documents, which are filtered here.
	Feed []*sxp.Query
	// Queries, unless 0, says that the same so many queries are asked of several channels.
	Queries int
}

// QueryNumber is what a query is called in the output, given its place among all
// that were subscribed to.
func (s *Spec) QueryNumber(place int) int {
	if s.Queries > 0 {
		return place % s.Queries
	}
	return place
}

// A Stream takes one subscription's results, from one goroutine at a time.
type Stream struct {
	spec     *Spec
	tracker  *changes.Tracker // nil unless changes are tracked
	feed     *sqit.Index      // nil except in the feed format
	lastHint string
}

// NewStream returns a stream that has had no result.
func (s *Spec) NewStream() *Stream {
	st := &Stream{spec: s}
	if s.Changes != nil {
		st.tracker = changes.NewTracker(*s.Changes)
	}
	if s.Feed != nil {
		st.feed = sqit.New(sqit.WithBudget(max(s.Printer.Budget, sqit.DefaultBudget)))
		for _, q := range s.Feed {
			st.feed.Insert(q)
		}
	}
	return st
}

// Tracker returns what holds the last result, or nil unless changes are tracked.
func (s *Stream) Tracker() *changes.Tracker { return s.tracker }

// A Result is what one subscription has to show for one document.
type Result struct {
	// Printer starts as the spec's.
	Printer render.Printer
	// Label is for the caller to set.
	Label render.Label
	// Diff is set when changes are tracked.
	Diff *changes.Diff
	// Warning, unless empty, is something that the subscriber should be told.
	Warning string

	doc       *codec.Document
	value     sqit.Result
	fragments *fragmentspool.Spool // in place of doc and value
	feed      []*sxp.Query
	matches   []sqit.Match // of feed
}

// Next takes a result. The document may be nil if the result has no nodes.
func (s *Stream) Next(doc *codec.Document, value sqit.Result) (r Result, err error) {
	r = Result{Printer: s.spec.Printer, doc: doc, value: value}
	if s.tracker != nil {
		if r.Diff, err = s.tracker.Update(doc, value); err != nil {
			return Result{}, err
		}
		r.Warning = r.Diff.Warning
	}
	if s.feed != nil && len(value.Nodes) > 0 && value.Nodes[0].Path == 0 {
		r.feed, r.matches = s.spec.Feed, s.feed.Evaluate(doc)
		if hint := feedHint(r.feed, r.matches, doc); hint != s.lastHint {
			r.Warning, s.lastHint = hint, hint
		}
	}
	return r, nil
}

// feedHint explains a feed in which no records were found, if namespaces do.
func feedHint(queries []*sxp.Query, matches []sqit.Match, doc *codec.Document) string {
	for i := 0; i < len(queries)/2 && len(matches) == 0; i++ {
		if hint := sqit.Hint(queries[i], doc); hint != "" {
			return hint
		}
	}
	return ""
}

// NextFragments takes a result that came in fragments. It cannot be compared or filtered.
func (s *Stream) NextFragments(fragments *fragmentspool.Spool) Result {
	return Result{Printer: s.spec.Printer, fragments: fragments}
}

// Count returns the number of items, or of changes.
func (r Result) Count() int {
	switch {
	case r.Diff != nil:
		return r.Diff.Len()
	case r.fragments != nil:
		return r.fragments.Count()
	}
	return r.value.Count()
}

// Print writes the result as a file of its own, with any header that the format has.
func (r Result) Print(w io.Writer) error {
	if header := r.Printer.Header(); header != nil {
		if _, err := w.Write(header); err != nil {
			return err
		}
	}
	return r.PrintBody(w)
}

// PrintBody writes the result without a header.
func (r Result) PrintBody(w io.Writer) error {
	p, label := r.Printer, r.Label
	if p.Format == render.Feed && r.feed != nil {
		feed := filter.NewWriter(w, r.feed, p.Pretty)
		if err := feed.WritePart(r.doc, r.matches); err != nil {
			return err
		}
		return feed.Close()
	}
	if p.Format == render.Feed { // of a subscription that was added later, and is no document
		p.Format = render.XML
	}
	switch {
	case r.Diff != nil:
		return p.WriteChanges(w, label, r.Diff.Len(), r.Diff.Records())
	case r.fragments != nil:
		return p.WriteFragments(w, label, r.fragments)
	}
	return p.Write(w, label, r.doc, r.value)
}

var errStopped = errors.New("no more records are wanted")

// Records yields the items or the changes, each whole.
func (r Result) Records() record.Seq {
	if r.Diff != nil {
		return r.Diff.Records()
	}
	return func(yield func(record.Record, error) bool) {
		if r.fragments == nil {
			record.Of(r.doc, r.value)(func(item record.Record) bool { return yield(item, nil) })
			return
		}
		err := r.fragments.Each(func(st fragmentspool.Stretch) (err error) {
			if !st.Whole() {
				if st, err = st.Gather(); err != nil {
					return err
				}
			}
			for item := range record.Of(st.Doc, st.Value) {
				if !yield(item, nil) {
					return errStopped
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(record.Record{}, err)
		}
	}
}
