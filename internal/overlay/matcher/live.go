package matcher

import (
	"context"
	"errors"
	"maps"
	"runtime"
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A Live evaluates a group's queries on each new document. It reads from the log,
// so a publisher does not wait for it. It is for one goroutine.
type Live struct {
	matcher *Matcher
	group   *registry.Group
	head    uint64
	most    int // how many documents are likely to take BatchTime

	index *index
	// schema is the channel's. rewrittenWith is that too if the index's queries are
	// rewritten with it, and else nil.
	schema, rewrittenWith *sxp.Schema
	hints                 []registry.PendingHint
	namespaces            namespaceSet
	suspended             bool
}

// BatchTime is about the longest that a Live works on a batch of several documents, so
// that its caller soon learns when it cannot keep up.
const BatchTime = 100 * time.Millisecond

// NewLive is given the arguments of registry.Config.StartGroup.
func (m *Matcher) NewLive(g *registry.Group, head uint64) *Live {
	return &Live{matcher: m, group: g, head: head, most: 16, index: m.newLiveIndex(g)}
}

// newLiveIndex returns an index that uses chunks where they measure faster.
func (m *Matcher) newLiveIndex(g *registry.Group) *index {
	const paperChunks = 5
	if g.Isolated() {
		return newIndex(true)
	}
	ix := newIndex(false, sqit.WithChunks(max(paperChunks, runtime.GOMAXPROCS(0))))
	ix.tuner = &chunkTuner{now: m.config.Now}
	return ix
}

// Head returns the last document evaluated.
func (l *Live) Head() uint64 { return l.head }

// LoadHead gives the registry the document that the group starts after, if that can
// be read. Call it before Next.
func (l *Live) LoadHead(ctx context.Context) {
	if l.head == 0 || l.group.Isolated() {
		return
	}
	if docs, err := l.matcher.config.Log.Read(ctx, l.group.Channel, l.head, ReadOptions{Most: 1, MaxSize: maxInMemory}); err == nil {
		l.namespaces.add(docs[0].Doc)
		l.matcher.withRegistry(func(r *registry.Registry) { r.Remember(l.group, docs[0], l.matcher.config.Now()) })
	}
}

// Next evaluates and commits the documents that are ready, of which there must be
// one. It returns when the first of them was stored. After an error it can be called
// again; a document that is lost is no error, and its subscribers are told.
func (l *Live) Next(ctx context.Context) (stored time.Time, err error) {
	if l.suspended {
		l.passOver(l.head+1, false)
		return stored, nil
	}
	if l.group.Isolated() {
		if err := l.matcher.costly.Acquire(ctx, 1); err != nil {
			return stored, err
		}
		defer l.matcher.costly.Release(1)
	}
	docs, sieve, err := l.read(ctx)
	if err == nil {
		began := l.matcher.config.Now()
		stored, err = docs[0].Time, l.evaluate(ctx, docs, sieve)
		each := l.matcher.config.Now().Sub(began) / time.Duration(len(docs))
		l.most = max(1, int(BatchTime/max(each, BatchTime/MaxBatch)))
	}
	if lost, ok := errors.AsType[*LostError](err); ok {
		l.passOver(max(l.head+1, lost.Dropped), true)
		return stored, nil
	}
	return stored, err
}

func (l *Live) passOver(last uint64, lost bool) {
	l.head = last
	l.matcher.withRegistry(func(r *registry.Registry) { r.PassOver(l.group, last, lost) })
}

// read returns the next documents, and leaves the index exact for them. Of a cut
// document it reads only the fragments that a query needs, and returns the sieve
// that chose them.
func (l *Live) read(ctx context.Context) (docs []registry.Document, sieve *sqit.Sieve, err error) {
	most := l.most
	if l.group.Isolated() {
		most = 1
	}
	sift := func(f *codec.Fragment) (bool, error) {
		if sieve == nil {
			l.claim(l.head + 1)
			sieve = l.index.sqit.Sieve(func(id sqit.ID) sqit.Want { return l.index.queries[id].Form.Want() }, sqit.Schedule{})
		}
		return sieve.Sift(f)
	}
	for {
		sieve = nil
		if docs, err = l.matcher.config.Log.Read(ctx, l.group.Channel, l.head+1, ReadOptions{most, sift, maxInMemory}); err != nil {
			return nil, nil, err
		}
		if sieve == nil {
			l.claim(docs[len(docs)-1].Seq)
		}
		// A sieve goes with one index, so a new index means reading again.
		if rebuilt := l.rebuildIndexIfStale(docs); !rebuilt || sieve == nil {
			return docs, sieve, nil
		}
	}
}

// claim fixes the queries that the documents up to last are evaluated for, and
// brings the index up to them.
func (l *Live) claim(last uint64) {
	var c registry.Claim
	l.matcher.withRegistry(func(r *registry.Registry) { c = r.Claim(l.group, last) })
	for _, q := range c.Removed {
		l.index.delete(q)
	}
	for _, q := range c.Added {
		l.index.insert(q, l.indexedForm(q))
	}
	l.schema, l.hints = c.Schema, append(l.hints, c.Hints...)
}

func (l *Live) evaluate(ctx context.Context, docs []registry.Document, sieve *sqit.Sieve) error {
	m, g := l.matcher, l.group
	ev, err := m.evaluate(ctx, g, l.index, docs, sieve, l.isExact)
	if len(ev.costly) > 0 {
		m.withRegistry(func(r *registry.Registry) { r.Isolate(g, ev.costly, docs[0].Seq, m.config.Now()) })
	}
	if errors.Is(err, errInexact) {
		l.rebuildIndex(nil)
		return l.evaluate(ctx, docs, nil)
	} else if err != nil {
		return err
	}
	l.countFragments(docs, sieve)
	l.sendHints(docs)
	for _, b := range batches(docs, g.Protocol) {
		var doubtful []registry.Edge
		seal := false
		m.withRegistry(func(r *registry.Registry) { doubtful, seal = r.Prepare(b) })
		if err := m.seal(g, b); err != nil {
			return err
		}
		if small, ok := b.Results.(*delivery.Batch); ok && seal {
			if err := small.Seal(); err != nil {
				return err
			}
		}
		broken := brokenEdges(b, doubtful)
		m.withRegistry(func(r *registry.Registry) { r.Commit(g, b, broken, m.config.Now()) })
		l.head = b.Last()
	}
	if g.Isolated() {
		m.withRegistry(func(r *registry.Registry) { l.suspended = r.NoteCost(g, ev.cost, m.config.Now()) })
	}
	return nil
}

func (l *Live) countFragments(docs []registry.Document, sieve *sqit.Sieve) {
	var opened, all int
	if sieve != nil {
		opened, all = sieve.Fragments()
	} else {
		for _, d := range docs {
			all += len(d.Doc.Blocks())
		}
		opened = all
	}
	l.matcher.fragments.Add(int64(all))
	l.matcher.fragmentsRead.Add(int64(opened))
}

// sendHints examines new subscriptions on their first document, and every query on
// a document that brings a namespace which the channel has not had.
func (l *Live) sendHints(docs []registry.Document) {
	hinted := l.hints
	l.hints = nil
	l.matcher.hint(hinted, &docs[0])
	for i := range docs {
		if !l.namespaces.add(docs[i].Doc) {
			continue
		}
		var hints []registry.PendingHint
		for q := range l.index.ids {
			justHinted := i == 0 && slices.ContainsFunc(hinted, func(h registry.PendingHint) bool { return h.Query == q })
			if !justHinted && len(hints) < maxHintsOnChange {
				hints = append(hints, registry.HintForAll(q))
			}
		}
		l.matcher.hint(hints, &docs[i])
	}
}

// worthRewriting is the size of document from which rewritten queries repay their
// memory. A short message costs what its matches cost either way.
const worthRewriting = 256 << 10

// indexedForm is a query as the index has it.
func (l *Live) indexedForm(q *registry.Query) *sxp.Query {
	if l.rewrittenWith == nil {
		return q.Query
	}
	rewritten, _ := l.rewrittenWith.Loose().Rewrite(q.Query)
	return rewritten
}

// rebuildIndexIfStale makes sure that the index's queries are exact on some
// documents: a rewritten query is so only where the paths are valid by its schema.
// It reports whether it had to build another index.
func (l *Live) rebuildIndexIfStale(docs []registry.Document) bool {
	want := l.schema
	if want != l.rewrittenWith && docs[0].Doc.Size() < worthRewriting {
		want = nil
	}
	if want != nil && slices.ContainsFunc(docs, func(d registry.Document) bool { return !validate.Paths(want.Model(), d.Doc.Structure()) }) {
		want = nil
	}
	if want == l.rewrittenWith {
		return false
	}
	l.rebuildIndex(want)
	return true
}

// isExact reports whether the index's queries give the right results on a document.
func (l *Live) isExact(doc *codec.Document) bool {
	return l.rewrittenWith == nil || validate.Paths(l.rewrittenWith.Model(), doc.Structure())
}

// rebuildIndex rewrites the queries with a schema, or with nil takes them as written.
func (l *Live) rebuildIndex(want *sxp.Schema) {
	all := slices.Collect(maps.Keys(l.index.ids))
	l.rewrittenWith, l.index = want, l.matcher.newLiveIndex(l.group)
	for queries := range slices.Chunk(all, 4096) {
		forms := make([]*sxp.Query, len(queries))
		parallel.For(len(queries), func(i int) { forms[i] = l.indexedForm(queries[i]) })
		for i, q := range queries {
			l.index.insert(q, forms[i])
		}
	}
}
