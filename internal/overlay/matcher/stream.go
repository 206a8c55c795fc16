package matcher

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/sqit"
)

// A StreamFeeder finds an event stream's results, document by document. It is for
// one goroutine.
type StreamFeeder struct {
	// WakeAtEveryDocument has a stream that Next finds idle woken by the next document,
	// and not only by its next result.
	WakeAtEveryDocument bool

	matcher  *Matcher
	stream   *registry.Stream
	position uint64
	index    *index // while it catches up
}

// NewStreamFeeder returns the feeder of a stream that starts after a position.
func (m *Matcher) NewStreamFeeder(stream *registry.Stream, position uint64) *StreamFeeder {
	return &StreamFeeder{matcher: m, stream: stream, position: position}
}

// Progress is what a stream gets next, in the order of the fields.
type Progress struct {
	Notices []string
	// Suspended has the queries that are not being evaluated, by their places.
	Suspended []int
	// Documents has those with a result.
	Documents []StreamDocument
	// MissedFrom, unless zero, is the first of some documents up to Position that are lost.
	MissedFrom uint64
	// Position is the last document dealt with.
	Position uint64
	// Idle says that nothing more comes until the stream is woken.
	Idle bool
}

// A StreamDocument is a document, and a stream's results in it.
type StreamDocument struct {
	Seq  uint64
	Time time.Time
	Doc  *codec.Document
	// Matches has as each ID the query's place among the stream's, ascending.
	Matches []sqit.Match
}

// Next does not wait for new documents.
func (f *StreamFeeder) Next(ctx context.Context) (Progress, error) {
	var step registry.StreamStep
	f.matcher.withRegistry(func(r *registry.Registry) { step = r.NextForStream(f.stream, f.position, f.WakeAtEveryDocument) })
	f.position = step.Position
	progress := Progress{Notices: step.Notices, Suspended: step.Suspended}
	var docs []registry.Document
	var err error
	switch {
	case step.Batch != nil:
		docs = step.Batch.Documents[f.position+1-step.Batch.First():]
	case step.Last > f.position:
		docs, err = f.evaluateAgain(ctx, step, &progress)
	default:
		progress.Idle, f.index = true, nil
	}
	if lost, ok := errors.AsType[*LostError](err); ok {
		progress.MissedFrom, f.position, err = f.position+1, max(f.position+1, lost.Dropped), nil
	}
	for i := range docs {
		if own := f.ownMatches(&docs[i]); len(own) > 0 {
			progress.Documents = append(progress.Documents, StreamDocument{docs[i].Seq, docs[i].Time, docs[i].Doc, own})
		}
		f.position = docs[i].Seq
	}
	progress.Position = f.position
	return progress, err
}

func (f *StreamFeeder) ownMatches(d *registry.Document) (own []sqit.Match) {
	for i, q := range f.stream.Queries {
		if result, ok := d.Result(q); ok {
			own = append(own, sqit.Match{ID: sqit.ID(i), Result: result})
		}
	}
	return own
}

// evaluateAgain returns no documents if some query has just been isolated. The next
// step then evaluates that one by itself.
func (f *StreamFeeder) evaluateAgain(ctx context.Context, step registry.StreamStep, progress *Progress) ([]registry.Document, error) {
	first, last := f.position+1, step.Last
	var matches []registry.Match
	for _, q := range step.Isolated {
		alone := newIndex(true)
		alone.insert(q, q.Query)
		docs, _, err := f.matcher.reread(ctx, step.Group, alone, first, first)
		if err != nil {
			return nil, err
		}
		matches, last = append(matches, docs[0].Matches...), first
	}
	if f.index == nil || len(f.index.ids) != len(step.Shared) {
		f.index = newIndex(false)
	}
	f.index.insertAll(step.Shared)
	docs, ev, err := f.matcher.reread(ctx, step.Group, f.index, first, last)
	if err != nil || len(ev.costly) > 0 {
		return nil, err
	}
	docs[0].SetMatches(slices.Concat(docs[0].Matches, matches))
	var hints []registry.PendingHint
	f.matcher.withRegistry(func(r *registry.Registry) { hints = r.TakeHints(f.stream) })
	f.matcher.hint(hints, &docs[0])
	f.matcher.withRegistry(func(r *registry.Registry) { progress.Notices = append(progress.Notices, f.stream.TakeNotices()...) })
	return docs, nil
}
