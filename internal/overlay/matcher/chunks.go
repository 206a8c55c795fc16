package matcher

import "time"

// worthChunking is the size of document from which sqit evaluates in chunks.
const worthChunking = 256 << 10

// retryEvery is how often the way that has been slower is timed again.
const retryEvery = 16

// A chunkTuner decides whether an index evaluates a large document in chunks or whole.
// Which is faster depends on the queries, the documents and the processors, by some
// tens of percent either way, so it times both. The results are the same.
type chunkTuner struct {
	now       func() time.Time
	documents int
	// These are averages of the latest times, in nanoseconds for each byte.
	inChunks, whole float64
}

// begin chooses the way for a document. Call done when it has been evaluated.
func (t *chunkTuner) begin(size int) (whole bool, done func()) {
	t.documents++
	whole = t.whole < t.inChunks
	if t.documents%retryEvery == 0 {
		whole = !whole
	}
	average := &t.inChunks
	if whole {
		average = &t.whole
	}
	began := t.now()
	return whole, func() {
		cost := float64(t.now().Sub(began)) / float64(size)
		if *average > 0 {
			cost = (*average + cost) / 2
		}
		*average = cost
	}
}
