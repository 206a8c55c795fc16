package placement

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// A Sample is what was seen of a channel lately.
type Sample struct {
	// Documents came in so many Seconds since the last sample. Both are 0 for the first.
	Documents, Seconds float64
	// Results has the queries that had a result in the documents that were looked at.
	Results []ResultSize
}

// A ResultSize is about the bytes that a subscription's query is sent for one document.
type ResultSize struct {
	Sub   ID
	Bytes float64
}

const (
	// averagedSamples is about how many samples an estimate follows.
	averagedSamples = 16
	// ratedSamples is how many it takes before a channel's rate is believed.
	ratedSamples = 4
	// reviewedChange is the share by which a channel's load must change for a review.
	reviewedChange = 0.25
	// reviewPasses is how often a review takes each subscription, since each move changes
	// what is best for those before it.
	reviewPasses = 2
)

// channelLoad is what is known of a channel's traffic. Placement goes by the figures of
// the last review, so that it does not follow every change.
type channelLoad struct {
	samples            int
	documents, seconds float64 // between two samples, on average
	rate               float64 // documents a second, as reviewed
	reviewedSubs       int
	direct             sendQueue // of the subscriptions under the server
}

// Observe updates the estimates of a channel's result sizes and rate. If they have changed
// much, it returns the subscriptions to give to Reconsider, in that order.
func (t *Tree) Observe(channelName string, sample Sample) []ID {
	ch := t.channels[channelName]
	if ch == nil || !ch.balanced() {
		return nil
	}
	load := &ch.load
	load.samples++
	load.documents += (sample.Documents - load.documents) / averagedSamples
	load.seconds += (sample.Seconds - load.seconds) / averagedSamples
	rate := 0.0
	if load.samples >= ratedSamples && load.seconds > 0 {
		rate = load.documents / load.seconds
	}
	sizes := make(map[*group]float64, len(sample.Results))
	for _, r := range sample.Results {
		if s := t.subs[r.Sub]; s != nil {
			sizes[s.group] = max(sizes[s.group], r.Bytes)
		}
	}
	var total, changed float64
	subs := 0
	for g := range ch.eachGroup {
		g.samples = min(g.samples+1, averagedSamples)
		g.meanSize += (sizes[g] - g.meanSize) / float64(g.samples)
		total += g.size * float64(len(g.subs))
		changed += math.Abs(g.meanSize-g.size) * float64(len(g.subs))
		subs += len(g.subs)
	}
	differs := func(now, before float64) bool { return math.Abs(now-before) > reviewedChange*before }
	// The rate matters only if the server could run out of uplink.
	rateMatters := t.spent+total*max(rate, load.rate) > maxLoad*t.uplink
	if changed > reviewedChange*total || differs(float64(subs), float64(load.reviewedSubs)) || rateMatters && differs(rate, load.rate) {
		load.reviewedSubs = subs
		return ch.reviewLoad(rate)
	}
	return nil
}

// reviewLoad adopts the latest estimates, and lists the largest results first.
func (ch *channel) reviewLoad(rate float64) []ID {
	var subs []*sub
	for g := range ch.eachGroup {
		subs = append(subs, g.subs...)
	}
	countAll := func(sign float64) {
		for _, s := range subs {
			s.countIfDirect(sign)
		}
	}
	countAll(-1)
	ch.load.rate = rate
	for g := range ch.eachGroup {
		g.size = g.meanSize
	}
	countAll(+1)
	slices.SortFunc(subs, func(a, b *sub) int {
		return cmp.Or(cmp.Compare(b.group.size, a.group.size), cmp.Compare(b.serial, a.serial))
	})
	ids := make([]ID, len(subs))
	for i, s := range subs {
		ids[i] = s.id
	}
	return slices.Repeat(ids, reviewPasses)
}

// countIfDirect adds a subscription under the server to the server's load, or with a
// sign of -1 takes it away.
func (s *sub) countIfDirect(sign float64) {
	if g := s.group; s.placed && s.parent == nil && g.size >= 1 {
		ch := g.channel
		ch.load.direct.add(s.sentSize(), float64(s.subtree), sign)
		ch.tree.spent += sign * s.uplinkShare()
	}
}

// growSubtree counts subscriptions that came below one, or went if n is negative.
func (s *sub) growSubtree(n int32) {
	for ; s.parent != nil; s = s.parent {
		s.subtree += n
	}
	s.countIfDirect(-1)
	s.subtree += n
	s.countIfDirect(+1)
}

// A sendQueue sums up the server's transfers in the order in which package sendorder sends
// them: by bytes for each subscription that waits, in steps of half a doubling.
type sendQueue [64]struct {
	bytes   float64
	waiting float64 // the subscriptions that wait for them
}

func (q *sendQueue) step(size, waiting float64) int {
	perWaiter := uint64(min(size/waiting, 1<<31))
	return bits.Len64(perWaiter * perWaiter)
}

func (q *sendQueue) add(size, waiting, sign float64) {
	b := &q[q.step(size, waiting)]
	b.bytes, b.waiting = b.bytes+sign*size, b.waiting+sign*waiting
}

// share is what a further transfer would meet, in the middle of those at its step.
func (q *sendQueue) share(size, waiting float64) (sh sharing) {
	at := q.step(size, waiting)
	sh.ahead, sh.delays = q[at].bytes/2, size*q[at].waiting/2
	for _, b := range q[:at] {
		sh.ahead += b.bytes
	}
	for _, b := range q[at+1:] {
		sh.delays += size * b.waiting
	}
	return sh
}
