package registry

import (
	"time"

	"github.com/twigcast/twigcast/internal/overlay/placement"
)

const (
	// resultOverhead is about the bytes that a result takes besides its share of a document.
	resultOverhead = 100
	// latePingsToLag is for how many pings in a row a peer must be late to count as lagging.
	latePingsToLag = 3
)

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

// noteLateness is called for each ping. A peer is late while it has not acknowledged a
// result that the ping before told it of.
func (se *Session) noteLateness() {
	for sub := range se.behind {
		if sub.Acked < min(sub.query.last, se.toldHeads[sub.Channel]) {
			se.latePings++
			return
		}
	}
	se.latePings = 0
}

// reviewLag tells placement which peers do not keep up.
func (r *Registry) reviewLag() {
	for se := range r.Sessions() {
		if lagging := se.latePings >= latePingsToLag; lagging != se.lagging {
			se.lagging = lagging
			r.tree.SetLagging(string(se.Peer), lagging)
		}
	}
}
