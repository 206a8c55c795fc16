package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
)

// BatchBytes is about how much XML a site is sent at a time: one block of the codec.
const BatchBytes = 3 << 20

// ErrChanged refuses a document whose name is taken.
var ErrChanged = errors.New("a different document was loaded under its name")

// Loader adds documents to a collection and removes them. Queries see none of that
// until Commit. It keeps no state of its own: it asks the sites which parts they
// hold, and sends only the others. After an error from a site it must not be used again.
type Loader struct {
	// BatchBytes may be changed before the first document is added.
	BatchBytes int

	sites  *Sites
	col    *catalog.Collection
	queues []*queue // by fragment

	journal journal
	copied  map[string]int // by site: how much of the journal it has
	hidden  map[version]visibility
	removed map[string]bool // the names that have had a version removed

	load    int               // the number of the load under way
	begun   bool              // the sites know of it
	current map[string]string // by name: the digest that will be shown after it
	// touched has the versions that it may show or hide, with the reason for hiding.
	touched map[version]visibility
}

// queue is what a fragment holds, and what is waiting to be sent to it.
type queue struct {
	fragment *catalog.Fragment
	held     map[storedPart]int // the load that stored each
	batches  int
	waiting  []byte
}

type storedPart struct {
	version
	at int
}

// NewLoader asks the sites what they hold.
func NewLoader(ctx context.Context, sites *Sites, col *catalog.Collection) (*Loader, error) {
	l := &Loader{BatchBytes: BatchBytes, sites: sites, col: col, removed: map[string]bool{}, current: map[string]string{}, touched: map[version]visibility{}}
	// The journal is read first. If another load ends after that, this one cannot commit.
	var err error
	l.journal, l.copied, err = sites.readJournals(ctx, col.Fragments, func(ctx context.Context, s site.Site, take site.Take) error {
		return s.List(ctx, col.Journal, take)
	})
	if err != nil {
		return nil, err
	}
	for _, f := range col.Fragments {
		l.queues = append(l.queues, &queue{fragment: f, held: map[storedPart]int{}})
	}
	err = inParallel(ctx, l.queues, func(ctx context.Context, q *queue) error {
		err := sites.at(q.fragment, func(s site.Site) error { return s.List(ctx, q.fragment.Store, q.addListing) })
		if errors.Is(err, site.ErrNotLoaded) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	l.findCurrent()
	return l, l.copyJournal(ctx)
}

func (q *queue) addListing(xml []byte, _ int) error {
	rows, err := parseRows(xml)
	for _, r := range rows {
		q.held[storedPart{version{r.partID.doc, r.sum}, r.at}] = r.load()
	}
	q.batches++
	return err
}

// findCurrent works out which versions queries see, and which an unfinished load
// has left. A version is whole if its part in the first layer is committed.
func (l *Loader) findCurrent() {
	committed := l.journal.last().load
	l.hidden, l.load = l.journal.hidden(), committed+1
	for v, why := range l.hidden {
		l.removed[v.name] = l.removed[v.name] || why == removed
	}
	for _, q := range l.queues { // those of the first layer come first
		for p, load := range q.held {
			l.load = max(l.load, load+1)
			switch {
			case l.hidden[p.version] != shown:
			case q.inFirstLayer() && load <= committed:
				l.current[p.name] = p.sum
			case l.current[p.name] != p.sum:
				l.touched[p.version] = unfinished
			}
		}
	}
}

// An Effect is what adding a document did.
type Effect int

// The effects.
const (
	Unchanged Effect = iota
	Added
	Replaced
)

// Add queues those parts of a document that the sites lack. Unless replace is set,
// a different document with its name gives ErrChanged, which leaves the loader usable.
func (l *Loader) Add(ctx context.Context, s *Split, replace bool) (effect Effect, err error) {
	switch sum, exists := l.current[s.name]; {
	case !exists:
		effect = Added
	case sum != s.sum && !replace:
		return Unchanged, ErrChanged
	case sum != s.sum:
		l.Remove(s.name)
		effect = Replaced
	}
	l.current[s.name], l.touched[s.version] = s.sum, unfinished
	for _, p := range s.parts {
		q, id := l.queues[p.fragment.Index], storedPart{s.version, int(p.at)}
		if _, held := q.held[id]; held {
			continue
		}
		q.held[id], effect = l.load, cmp.Or(effect, Added)
		q.waiting = fmt.Appendf(appendPartName(q.waiting, s.name), ` at="%d" sum="%s" load="%d"`, p.at, s.sum, l.load)
		if q.inFirstLayer() {
			q.waiting = append(q.waiting, s.label...)
		}
		q.waiting = append(append(append(q.waiting, '>'), p.xml...), "</part>"...)
		if len(q.waiting) >= l.BatchBytes {
			if err := l.flush(ctx, func(other *queue) bool { return other == q || q.inFirstLayer() && !other.inFirstLayer() }); err != nil {
				return effect, err
			}
		}
	}
	return effect, nil
}

// Remove takes a document out of the collection, and reports whether it was there.
func (l *Loader) Remove(name string) bool {
	sum, exists := l.current[name]
	if exists {
		delete(l.current, name)
		l.touched[version{name, sum}], l.removed[name] = removed, true
	}
	return exists
}

// Knows reports whether a document is in the collection, or was until it was removed.
func (l *Loader) Knows(name string) bool { return l.current[name] != "" || l.removed[name] }

func (q *queue) inFirstLayer() bool { return q.fragment.Layer.Index == 0 }

// Commit stores all that is queued, and lets queries see the load. The loader can
// then go on to another.
func (l *Loader) Commit(ctx context.Context) error {
	c := commit{load: l.load}
	for v, why := range l.touched {
		if l.current[v.name] == v.sum {
			why = shown
		}
		if why != l.hidden[v] {
			c.changes = append(c.changes, change{v, why})
		}
	}
	slices.SortFunc(c.changes, func(a, b change) int { return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.sum, b.sum)) })
	last := l.journal.last()
	if len(l.journal) > 0 && len(c.changes) == 0 && !slices.ContainsFunc(l.queues, func(q *queue) bool {
		return len(q.waiting) > 0 || q.batches != last.batchesOf(q.fragment)
	}) {
		return nil
	}
	if err := l.flush(ctx, func(*queue) bool { return true }); err != nil {
		return err
	}
	for _, q := range l.queues {
		c.batches = append(c.batches, q.batches)
	}
	// The first fragment's site decides which of two loads gets this place in the journal.
	first := l.col.Fragments[0]
	if err := l.appendCommit(ctx, first, len(l.journal)+1, c); err != nil {
		return err
	}
	l.journal, l.copied[first.Site] = append(l.journal, c), len(l.journal)+1
	l.load, l.begun, l.touched = l.load+1, false, map[version]visibility{}
	c.applyTo(l.hidden)
	return l.copyJournal(ctx)
}

func (l *Loader) appendCommit(ctx context.Context, at *catalog.Fragment, number int, c commit) error {
	return l.sites.at(at, func(s site.Site) error { return s.Append(ctx, l.col.Journal, number, c.encode()) })
}

// copyJournal brings every site's copy up to date.
func (l *Loader) copyJournal(ctx context.Context) error {
	err := inParallel(ctx, onePerSite(l.col.Fragments), func(ctx context.Context, f *catalog.Fragment) error {
		for i := l.copied[f.Site]; i < len(l.journal); i++ {
			// If the place is taken, another loader has copied the same commit.
			if err := l.appendCommit(ctx, f, i+1, l.journal[i]); err != nil && !errors.Is(err, site.ErrOvertaken) {
				return err
			}
		}
		return nil
	})
	for name := range l.copied {
		l.copied[name] = len(l.journal)
	}
	return err
}

// begin keeps two loads from mixing. Every load starts with a batch for the last
// fragment, so of two that start together one fails there. A load that finds more
// batches there than the journal says has come in the middle of another, which may
// still be running. It then sends every fragment a batch, if only an empty one. That
// takes the numbers that the other would use next, and so stops it.
//
// An empty batch also lets a query tell an empty fragment from a lost one.
func (l *Loader) begin(ctx context.Context) error {
	last, others := l.queues[len(l.queues)-1], slices.Clone(l.queues[:len(l.queues)-1])
	if len(l.journal) > 0 && last.batches == l.journal.last().batchesOf(last.fragment) {
		others = slices.DeleteFunc(others, func(q *queue) bool { return q.batches > 0 })
	}
	l.begun = true
	if err := l.send(ctx, last); err != nil {
		return err
	}
	return inParallel(ctx, others, func(ctx context.Context, q *queue) error { return l.append(ctx, q, nil) })
}

// flush sends the first layer last, so that a stored placeholder always has its part.
func (l *Loader) flush(ctx context.Context, chosen func(*queue) bool) error {
	if !l.begun {
		if err := l.begin(ctx); err != nil {
			return err
		}
	}
	for _, first := range []bool{false, true} {
		due := slices.DeleteFunc(slices.Clone(l.queues), func(q *queue) bool { return len(q.waiting) == 0 || q.inFirstLayer() != first || !chosen(q) })
		if err := inParallel(ctx, due, l.send); err != nil {
			return err
		}
	}
	return nil
}

func (l *Loader) send(ctx context.Context, q *queue) error {
	parts := q.waiting
	q.waiting = q.waiting[:0]
	return l.append(ctx, q, parts)
}

func (l *Loader) append(ctx context.Context, q *queue, parts []byte) error {
	q.batches++
	return l.sites.at(q.fragment, func(s site.Site) error { return s.Append(ctx, q.fragment.Store, q.batches, batchOf(l.load, parts)) })
}
