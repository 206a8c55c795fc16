package registry

import (
	"fmt"
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A Stream is a subscriber that the server feeds itself and that is not a peer,
// such as a client of Server-Sent Events. It shares its channel's evaluation. All
// of its queries have one position, which the stream's owner keeps.
type Stream struct {
	// Queries are in the order asked. Equal ones are the same.
	Queries []*Query
	// NeedsWholeDocuments keeps the stream from being given a document of which only
	// some fragments were read.
	NeedsWholeDocuments bool

	wake    func()
	notices []string
	hinted  bool
}

// OpenStream subscribes a stream that starts after a position. With resumed, the
// client named that position. The registry calls wake when NextForStream may have
// something new.
func (r *Registry) OpenStream(req Request, position uint64, resumed bool, wake func()) *Stream {
	s := &Stream{wake: wake}
	if position > req.Head {
		s.notify(nil, aheadOfChannel(req.Head, position))
	} else if req.Empty() {
		s.notify(nil, NoDocuments(req.Channel))
	}
	// Nothing is stored of a stream, so each one is warned for as long as a peer is remembered.
	if text := r.config.Restored.warning(req.Channel, position); text != "" && resumed && r.now.Sub(r.config.Restored.Time) < r.config.Expiry {
		s.notify(nil, text)
	}
	for _, text := range r.standingNotices[req.Channel] {
		s.notify(nil, text)
	}
	for _, asked := range req.Queries {
		q := r.query(&req, class{Protocol: wire.Newest}, asked, true)
		put(&q.streams, s, struct{}{})
		put(&q.group.unhintedStreams, s, struct{}{})
		s.Queries = append(s.Queries, q)
		for _, text := range q.warnings() {
			s.notify(q, text)
		}
	}
	return s
}

// CloseStream ends a stream's subscriptions.
func (r *Registry) CloseStream(s *Stream) {
	for _, q := range s.Queries {
		if _, ok := q.streams[s]; ok {
			delete(q.streams, s)
			delete(q.group.unhintedStreams, s)
			delete(q.group.channel.waitingStreams, s)
			r.releaseQuery(q)
		}
	}
}

// notify takes a nil query for advice about the whole stream.
func (s *Stream) notify(q *Query, text string) {
	if q != nil {
		text = fmt.Sprintf("query %d: %s", slices.Index(s.Queries, q), text)
	}
	if len(s.notices) < maxNotices {
		s.notices = append(s.notices, text)
		s.wake()
	}
}

// TakeNotices returns the advice that the stream has yet to be given.
func (s *Stream) TakeNotices() []string {
	notices := s.notices
	s.notices = nil
	return notices
}

// TakeHints returns the stream's queries the first time, when it meets its first document.
func (r *Registry) TakeHints(s *Stream) (hints []PendingHint) {
	for i, q := range s.Queries {
		if !s.hinted && slices.Index(s.Queries, q) == i {
			hints = append(hints, PendingHint{Query: q, stream: s})
		}
	}
	s.hinted = true
	return hints
}

// A StreamStep is what a stream does next.
type StreamStep struct {
	Notices []string
	// Suspended has the places of the queries that are not being evaluated.
	Suspended []int
	// Position is the stream's new one: it has no result up to there.
	Position uint64
	// Batch, if set, has the next document and all of the stream's results in it.
	Batch *Batch
	// Otherwise, the documents after Position and up to Last, if there are any, must be
	// read and evaluated again: the Shared queries together, the Isolated one by one.
	Last             uint64
	Shared, Isolated []*Query
	Group            *Group // that of the shared queries, if there are any
}

// NextForStream is given a stream's position. The stream is woken by its next result
// or, with everyDocument, by the next document even if that has none.
func (r *Registry) NextForStream(s *Stream, position uint64, everyDocument bool) StreamStep {
	step := StreamStep{Notices: s.TakeNotices(), Group: s.Queries[0].group}
	// evaluated is how far all of the queries have got; next is their first result.
	evaluated, next := uint64(math.MaxUint64), uint64(math.MaxUint64)
	for i, q := range s.Queries {
		if q.cost.suspended {
			step.Suspended = append(step.Suspended, i)
		}
		if q.cost.suspended && position >= q.last {
			evaluated = min(evaluated, q.group.channel.head())
			continue
		}
		evaluated = min(evaluated, max(q.group.head, q.last))
		if seq, ok := q.nextWanted(position); ok {
			next = min(next, seq)
		}
	}
	if !s.hinted {
		next = position + 1 // its first document is evaluated again, to look for hints
	}
	if next > evaluated {
		// If one query has a result already, the stream waits for its slower ones.
		if everyDocument || s.hinted && next != math.MaxUint64 {
			put(&s.Queries[0].group.channel.waitingStreams, s, struct{}{})
		}
		step.Position = max(position, evaluated)
		return step
	}
	step.Position, step.Last = next-1, evaluated
	if !s.hinted {
		step.Last = next // the documents after it may have no result, and so need no reading
	}
	b := s.Queries[0].group.cachedAt(next)
	if s.hinted && !slices.ContainsFunc(s.Queries, func(q *Query) bool { return !b.answers(q) }) &&
		(!s.NeedsWholeDocuments || !b.Documents[0].Partial) { // a partial document is a batch by itself
		step.Batch = b
		return step
	}
	for _, q := range s.Queries {
		switch {
		case !q.group.Isolated():
			step.Shared, step.Group = append(step.Shared, q), q.group
		case !q.cost.suspended:
			step.Isolated = append(step.Isolated, q)
		}
	}
	return step
}

// wakeWaitingStreams is called when one of a channel's groups has moved on.
func (ch *channel) wakeWaitingStreams() {
	for s := range ch.waitingStreams {
		s.wake()
	}
	ch.waitingStreams = nil
}
