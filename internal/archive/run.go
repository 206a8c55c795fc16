package archive

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/query/hint"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// DefaultLimit is the default bound on the XML that sites may send for one query.
const DefaultLimit = 1 << 30

// Options are what a plan needs besides the sites.
type Options struct {
	// Local has the documents of the plan's Local collections.
	Local map[string][]xquery.Document
	// Limit bounds the XML that the sites may send.
	Limit int64
	// Readers and CacheBytes are those of an xquery.Evaluator.
	Readers    int
	CacheBytes int64
	// Note, if set, is told what the user should know about an answer.
	Note func(string)
}

// Stats says what a query cost.
type Stats struct {
	Sites    []string `json:"sites_asked"`
	Requests int      `json:"requests"`    // for fragments; each site is also asked for its journal
	Moved    int64    `json:"bytes_moved"` // the answers to those, as they were sent
	Items    int      `json:"items"`
	Read     int      `json:"documents_read"` // here, and not at the sites
}

type run struct {
	Options
	plan      *Plan
	sites     *Sites
	snapshots map[*catalog.Collection]*snapshot

	mu       sync.Mutex
	stats    Stats
	asked    map[string]bool
	loading  map[string]bool // the collections with a load that is not committed
	received int64
}

// Run answers the query, and hands emit its items as xquery.Evaluator.Write does.
// If any site that it needs fails, so does Run.
func (p *Plan) Run(ctx context.Context, sites *Sites, o Options, emit func([]byte) error) (Stats, error) {
	r := &run{Options: o, plan: p, sites: sites, snapshots: map[*catalog.Collection]*snapshot{}, asked: map[string]bool{}, loading: map[string]bool{}}
	err := r.askSites(ctx)
	if err != nil && p.dialect > xquery.Basic && strings.Contains(err.Error(), xquery.BadQuery) {
		// A site runs release 1, so more of the query must be evaluated here.
		return newPlan(p.original, p.catalog, xquery.Basic).Run(ctx, sites, o, emit)
	} else if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%w: %w", context.Cause(ctx), err)
	} else if err == nil {
		err = r.evaluate(ctx, emit)
	}
	r.stats.Sites = append([]string{}, slices.Sorted(maps.Keys(r.asked))...)
	return r.stats, err
}

func (r *run) askSites(ctx context.Context) error {
	var first, second []*scan
	for _, pushdown := range r.plan.pushdowns {
		first = append(first, pushdown.scan)
	}
	for _, j := range r.plan.joins {
		first = append(first, slices.Concat(j.probes...)...)
	}
	// Fetches that wait for probes may never be made, so their sites are not asked yet.
	if err := r.takeSnapshots(ctx, first); err != nil {
		return err
	} else if err := inParallel(ctx, first, r.scan); err != nil {
		return err
	}
	for _, j := range r.plan.joins {
		second = append(second, j.choose()...)
	}
	if err := r.takeSnapshots(ctx, second); err != nil {
		return err
	}
	return inParallel(ctx, second, r.scan)
}

// takeSnapshots reads the journal of each collection that has no snapshot yet, at
// the sites that the scans go to.
func (r *run) takeSnapshots(ctx context.Context, scans []*scan) error {
	needed := map[*catalog.Collection][]*catalog.Fragment{}
	for _, s := range scans {
		if r.snapshots[s.col] == nil && len(s.fragments) > 0 {
			needed[s.col] = append(needed[s.col], s.fragments...)
		}
	}
	for col, fragments := range needed {
		j, _, err := r.sites.readJournals(ctx, fragments, func(ctx context.Context, s site.Site, take site.Take) error {
			return s.Query(ctx, col.Journal, site.Query{Text: site.Listing}, func(xml []byte, moved int) error {
				if err := r.receive(xml, 0); err != nil {
					return err
				}
				return take(xml, moved)
			})
		})
		if err != nil {
			return err
		}
		r.snapshots[col] = snapshotOf(j)
	}
	return nil
}

func (r *run) scan(ctx context.Context, s *scan) error {
	if len(s.fragments) == 0 {
		return nil
	}
	snapshot := r.snapshots[s.col]
	query := snapshot.restrict(s.query, r.plan.dialect)
	err := inParallel(ctx, s.fragments, func(ctx context.Context, f *catalog.Fragment) error {
		r.mu.Lock()
		r.asked[f.Site] = true
		r.stats.Requests++
		r.mu.Unlock()
		return r.sites.at(f, func(driver site.Site) error {
			batches := 0
			err := driver.Query(ctx, f.Store, query, func(xml []byte, moved int) error {
				if !isUncommitted(xml) {
					batches++
				}
				return r.take(s, xml, moved)
			})
			if err != nil {
				return err
			}
			return snapshot.check(f, batches)
		})
	})
	slices.SortFunc(s.rows, inCollectionOrder)
	return err
}

func (r *run) receive(xml []byte, moved int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stats.Moved += int64(moved)
	if r.received += int64(len(xml)); r.received > r.Limit {
		return fmt.Errorf("the sites' answers are over the limit of %d bytes; --limit-answer raises it", r.Limit)
	}
	return nil
}

func (r *run) take(s *scan, xml []byte, moved int) error {
	if err := r.receive(xml, moved); err != nil {
		return err
	}
	rows, err := s.parse(xml)
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.rows = append(s.rows, rows...); isUncommitted(xml) {
		r.loading[s.col.Name] = true
	}
	return err
}

// evaluate does what is left of the query, once the sites have answered.
func (r *run) evaluate(ctx context.Context, emit func([]byte) error) error {
	p, ev, names := r.plan, xquery.NewEvaluator(ctx), r.plan.nameCollector()
	ev.Readers, ev.CacheBytes = r.Readers, r.CacheBytes
	ev.OnRead = func(doc *codec.Document) {
		r.stats.Read++
		names.See(doc.Paths())
	}
	for _, name := range p.local {
		if documents, ok := r.Local[name]; ok {
			ev.AddCollection(name, documents)
		}
	}
	for _, j := range p.joins {
		ev.AddCollection(j.col.Name, j.compose())
	}
	for _, pushdown := range p.pushdowns {
		if err := pushdown.compose(ev); err != nil {
			return fmt.Errorf("a site of %q: %w", pushdown.col.Name, err)
		}
	}
	err := ev.Write(p.query, func(item []byte) error {
		r.stats.Items++
		return emit(item)
	})
	if r.Note == nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(r.loading)) {
		r.Note(fmt.Sprintf("a load of %q is under way or has failed, and the answer leaves it out", name))
	}
	if text := names.Explain(p.original.Namespaces, names.Paths); text != "" {
		r.Note("hint: " + text)
	}
	return err
}

// nameCollector prepares the hint about namespaces. The documents of a split
// collection may never come here, but the catalog names their root element.
func (p *Plan) nameCollector() *hint.Collector {
	names := &hint.Collector{}
	p.original.Body.Walk(func(e *xquery.Expr) {
		if e.Kind == xquery.Step {
			names.Add(e.Test)
		}
	})
	for _, call := range collectionCalls(p.original.Body) {
		if name, _ := call.Collection(); p.catalog.Collections[name] != nil {
			root := p.catalog.Collections[name].Root
			names.See([]codec.Path{{Kind: codec.Element, Space: root.Space, Local: root.Local}})
		}
	}
	return names
}
