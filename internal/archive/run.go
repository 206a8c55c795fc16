package archive

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// DefaultLimit is the default bound on the XML that sites may send for one query.
const DefaultLimit = 1 << 30

// Stats says what a query cost.
type Stats struct {
	Sites    []string `json:"sites_asked"`
	Requests int      `json:"requests"`
	Moved    int64    `json:"bytes_moved"` // the sites' answers, as they were sent
	Items    int      `json:"items"`
}

type run struct {
	sites *Sites
	limit int64

	mu       sync.Mutex
	stats    Stats
	asked    map[string]bool
	received int64
}

// Run answers the query, given the documents of its Local collections. If any
// site that it needs fails, so does Run.
func (p *Plan) Run(ctx context.Context, sites *Sites, local map[string][]*codec.Document, limit int64) ([]xquery.Item, Stats, error) {
	r := &run{sites: sites, limit: limit, asked: map[string]bool{}}
	items, err := r.answer(ctx, p, local)
	r.stats.Sites, r.stats.Items = append([]string{}, slices.Sorted(maps.Keys(r.asked))...), len(items)
	return items, r.stats, err
}

func (r *run) answer(ctx context.Context, p *Plan, local map[string][]*codec.Document) ([]xquery.Item, error) {
	var first, second []*scan
	for _, push := range p.pushes {
		first = append(first, push.scan)
	}
	for _, j := range p.joins {
		first = append(first, slices.Concat(j.probes...)...)
	}
	if err := together(ctx, first, r.scan); err != nil {
		return nil, err
	}
	for _, j := range p.joins {
		second = append(second, j.choose()...)
	}
	if err := together(ctx, second, r.scan); err != nil {
		return nil, err
	}

	ev := xquery.NewEvaluator(ctx)
	give := func(name string, docs []*codec.Document) {
		ev.Collections[name] = make([]xquery.Item, len(docs))
		for i, doc := range docs {
			ev.Collections[name][i] = ev.Open(doc).Node(0)
		}
	}
	for _, name := range p.local {
		if docs, ok := local[name]; ok {
			give(name, docs)
		}
	}
	for _, j := range p.joins {
		docs, err := j.compose()
		if err != nil {
			return nil, err
		}
		give(j.col.Name, docs)
	}
	for _, push := range p.pushes {
		if err := push.compose(ev); err != nil {
			return nil, fmt.Errorf("a site of %q: %w", push.col.Name, err)
		}
	}
	items, err := ev.Evaluate(p.query)
	if err != nil {
		return nil, err
	}
	return items, ev.Err()
}

func (r *run) scan(ctx context.Context, s *scan) error {
	err := together(ctx, s.fragments, func(ctx context.Context, f *catalog.Fragment) error {
		r.mu.Lock()
		r.asked[f.Site] = true
		r.stats.Requests++
		r.mu.Unlock()
		return r.sites.at(f, func(driver site.Site) error {
			err := driver.Query(ctx, f.Store, s.query, func(xml []byte, moved int) error { return r.take(s, xml, moved) })
			if err != nil && ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return err
		})
	})
	slices.SortFunc(s.rows, inCollectionOrder)
	return err
}

func (r *run) take(s *scan, xml []byte, moved int) error {
	rows, err := s.parse(xml)
	r.mu.Lock()
	defer r.mu.Unlock()
	s.rows = append(s.rows, rows...)
	r.stats.Moved += int64(moved)
	if r.received += int64(len(xml)); r.received > r.limit {
		return fmt.Errorf("the sites' answers are over the limit of %d bytes; --limit-answer raises it", r.limit)
	}
	return err
}
