package archive

import (
	"context"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
)

// BatchBytes is about how much XML a site is sent at a time: one block of the codec.
const BatchBytes = 3 << 20

// ErrChanged refuses a document whose name is taken.
var ErrChanged = errors.New("a different document was loaded under its name")

// Loader stores documents in a collection. It keeps no state of its own: it asks
// the sites which parts they hold, and sends only the others. After an error from
// a site it must not be used again.
type Loader struct {
	// BatchBytes may be changed before the first document is added.
	BatchBytes int

	sites  *Sites
	queues []*queue // the first layer's are the first
	sums   map[string]string
}

// queue is what a fragment holds, and what is waiting to be sent to it.
type queue struct {
	fragment *catalog.Fragment
	held     map[partID]string // the digests of their documents
	batches  int
	waiting  []byte
}

// NewLoader asks the sites what they hold, and gives each new fragment an empty
// batch, by which a query tells an empty fragment from a lost one.
func NewLoader(ctx context.Context, sites *Sites, col *catalog.Collection) (*Loader, error) {
	l := &Loader{BatchBytes: BatchBytes, sites: sites, sums: map[string]string{}}
	for _, layer := range col.Layers {
		for _, f := range layer.Fragments {
			l.queues = append(l.queues, &queue{fragment: f, held: map[partID]string{}})
		}
	}
	err := together(ctx, l.queues, func(ctx context.Context, q *queue) error {
		err := sites.at(q.fragment, func(s site.Site) error { return s.List(ctx, q.fragment.Store, q.note) })
		if errors.Is(err, site.ErrNotLoaded) {
			return l.send(ctx, q)
		}
		return err
	})
	for _, q := range l.queues {
		for id, sum := range q.held {
			l.sums[id.doc] = sum
		}
	}
	return l, err
}

func (q *queue) note(xml []byte, _ int) error {
	rows, err := parseRows(xml)
	for _, r := range rows {
		q.held[r.partID] = r.sum
	}
	q.batches++
	return err
}

// Add queues those parts of a document that the sites lack, and reports whether
// there were any. ErrChanged leaves the loader usable.
func (l *Loader) Add(ctx context.Context, s *Split) (added bool, err error) {
	if sum, ok := l.sums[s.name]; ok && sum != s.sum {
		return false, ErrChanged
	}
	l.sums[s.name] = s.sum
	for _, p := range s.parts {
		q := l.queues[slices.IndexFunc(l.queues, func(q *queue) bool { return q.fragment == p.fragment })]
		id := partID{s.name, int(p.at)}
		if _, held := q.held[id]; held {
			continue
		}
		q.held[id], q.waiting, added = s.sum, append(q.waiting, p.xml...), true
		if len(q.waiting) >= l.BatchBytes {
			if err := l.flush(ctx, func(other *queue) bool { return other == q || q.isFirst() && !other.isFirst() }); err != nil {
				return added, err
			}
		}
	}
	return added, nil
}

func (q *queue) isFirst() bool { return q.fragment.Layer.Index == 0 }

// Flush stores all that is queued.
func (l *Loader) Flush(ctx context.Context) error {
	return l.flush(ctx, func(*queue) bool { return true })
}

// flush sends the first layer last, so that a stored hole always has its part.
func (l *Loader) flush(ctx context.Context, chosen func(*queue) bool) error {
	for _, first := range []bool{false, true} {
		due := slices.DeleteFunc(slices.Clone(l.queues), func(q *queue) bool { return len(q.waiting) == 0 || q.isFirst() != first || !chosen(q) })
		if err := together(ctx, due, l.send); err != nil {
			return err
		}
	}
	return nil
}

func (l *Loader) send(ctx context.Context, q *queue) error {
	batch := slices.Concat([]byte(`<batch version="1">`), q.waiting, []byte("</batch>"))
	q.batches, q.waiting = q.batches+1, q.waiting[:0]
	return l.sites.at(q.fragment, func(s site.Site) error { return s.Append(ctx, q.fragment.Store, q.batches, batch) })
}

// Holds reports whether all of a document is stored or queued.
func (l *Loader) Holds(name string) bool {
	return slices.ContainsFunc(l.queues, func(q *queue) bool { return q.isFirst() && q.held[partID{doc: name}] != "" })
}
