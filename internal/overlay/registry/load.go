package registry

import (
	"time"

	"github.com/twigcast/twigcast/internal/overlay/placement"
)

// resultOverhead is about the bytes of a result's frame besides its share of a document.
// The link's coder leaves little of what each frame repeats.
const resultOverhead = 30

// sampling is when a group's results were last measured for placement.
type sampling struct {
	time time.Time
	head uint64
}

// wantsSample reports whether placement should be told the sizes of a group's next batch.
// That is at most twice a ping, and not while it is still acting on an earlier one.
func (r *Registry) wantsSample(g *Group) bool {
	return r.config.Uplink > 0 && !g.Isolated() && len(r.reviews.steps) == 0 && r.now.Sub(g.sampled.time) >= r.config.Pace.Ping()/2
}

// observe is given a batch that has just been committed, and its documents' compressed size.
func (r *Registry) observe(g *Group, b *Batch, stored int64) {
	var sample placement.Sample
	if !g.sampled.time.IsZero() {
		sample.Documents, sample.Seconds = float64(g.head-g.sampled.head), r.now.Sub(g.sampled.time).Seconds()
	}
	g.sampled = sampling{r.now, g.head}
	for _, m := range b.Matched {
		if q := m.Query; q.group == g && len(q.subs) > 0 {
			bytes := (b.Results.Share(q.ID)*float64(stored) + resultOverhead) / float64(len(b.Documents))
			sample.Results = append(sample.Results, placement.ResultSize{Sub: placement.ID(q.subs[0].id), Bytes: bytes})
		}
	}
	r.review(r.tree.Observe(g.treeName(), sample))
}
