package store

import "time"

// A floor is where a channel's documents start.
type floor struct {
	dropped uint64
	// needed is the first document whose frame must stay: the start of the run that
	// the oldest document belongs to.
	needed uint64
	// uncounted is the part of the frames' total that Extent.Bytes leaves out.
	uncounted int64
	// oldest is the time of the oldest document, or zero if that is not known.
	oldest time.Time
}

// floorAt is the floor of a channel that starts with a frame.
func floorAt(f frameInfo) floor { return floor{f.first - 1, f.first, f.before, f.time} }

func (l floor) extent(head frameInfo) Extent {
	if head.last() == 0 {
		return Extent{}
	}
	return Extent{l.dropped, head.last(), max(0, head.total()-l.uncounted)}
}

// A trimming raises a floor, frame by frame, until the channel is within keep.
type trimming struct {
	floor
	head    frameInfo
	deleted deletionRecord
	keep    Retention
	now     time.Time
}

// due reports whether the oldest document has to go.
func (t *trimming) due() bool {
	x := t.deleted.extent(t.floor, t.head)
	// Dropping part of the newest run of deltas would free nothing.
	freesBytes := t.head.form != formDelta || t.dropped+1 < t.head.run
	return t.dropped+1 < t.deleted.Newest(x) && (t.keep.Age > 0 && t.now.Sub(t.oldest) > t.keep.Age ||
		t.keep.Count > 0 && t.deleted.Remaining(x) > t.keep.Count ||
		t.keep.Bytes > 0 && x.Bytes > t.keep.Bytes && freesBytes)
}

// pass drops those of a frame's documents that are due, and reports whether that
// was all of them. It must be given the frames in order.
func (t *trimming) pass(f frameInfo) bool {
	for t.dropped < f.last() {
		t.dropped = max(t.dropped, f.first-1)
		t.needed, t.oldest = f.run, f.time
		if f.form != formDelta {
			t.uncounted = max(t.uncounted, f.before+f.sizeBefore(t.dropped+1))
		}
		if !t.due() {
			return false
		}
		t.dropped++
		if f.form == formLost {
			t.dropped = min(f.last(), t.head.last()-1)
		}
	}
	return true
}
