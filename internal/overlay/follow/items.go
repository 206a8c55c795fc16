package follow

import (
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/sqit"
)

// An Item is a result or a notice for the consumer.
type Item struct {
	Sub *Subscription
	// Seq is the position that it takes the subscription to; 0 for advice.
	Seq uint64
	// Indexes has the subscription's places among all the queries given to Subscribe.
	Indexes []int
	Notice  *Notice // if set, there is no result
	Result
	// Baseline marks, under Config.Changes, a result from before a subscription that was
	// to start with the next document. It is only for later results to be compared with.
	Baseline bool

	before checkpoint
}

// A Result is what a query selects in one document. It is empty only under Config.Changes.
type Result struct {
	Slice *codec.Document
	Value sqit.Result
	// Fragments stands in for Slice, and for Value's nodes, in a form that has them.
	Fragments *fragmentspool.Spool
	// Size is about its bytes in memory.
	Size int
}

// A Notice is advice, a query's failure, or documents that were missed.
type Notice struct {
	Text                 string
	MissedFrom, MissedTo uint64
}

// A checkpoint is a subscription's state between two items.
type checkpoint struct {
	position uint64
	showing  bool
}

// advance records that nothing more is to come up to a document.
func (f *Follower) advance(sub *Subscription, position uint64) {
	f.noteEmptied(sub, position+1)
	f.reach(sub, position)
}

func (f *Follower) reach(sub *Subscription, position uint64) {
	if position <= sub.position {
		return
	}
	sub.position = position
	if sub.queued == 0 && sub.paused == nil {
		sub.done, f.unsaved.checkpoint = position, true
	}
	f.Relay.Reached(sub.ID)
}

// noteEmptied is told that a subscription has no result between its position and a
// document. No message comes for a document without a match, so this is how the removal
// of the last items is found.
func (f *Follower) noteEmptied(sub *Subscription, next uint64) {
	if empty := sub.position + 1; sub.showing && empty < next {
		f.enqueue(Item{Sub: sub, Seq: empty})
	}
}

// deliver takes a subscription to a document that has a result.
func (f *Follower) deliver(sub *Subscription, seq uint64, result Result) {
	it := Item{Sub: sub, Seq: seq, Result: result}
	if err := result.Value.Err; err != nil {
		it.Notice = &Notice{Text: fmt.Sprintf("the query failed on document %d: %v", seq, err)}
	}
	f.noteEmptied(sub, seq)
	f.enqueue(it)
}

// enqueue takes a subscription to an item's document, by way of the consumer.
func (f *Follower) enqueue(it Item) {
	sub := it.Sub
	it.Indexes, it.before = sub.indexes, checkpoint{sub.position, sub.showing}
	it.Baseline = it.Seq <= sub.baseline
	if f.config.Changes && it.Notice == nil {
		sub.showing = it.Value.Count() > 0
	}
	if sub.paused == nil {
		sub.queued++
		f.config.Deliver(it)
	}
	f.reach(sub, it.Seq)
}

// Delivered records that the consumer has taken some items, so that their positions
// are among the unsaved. Once those are stored, call Commit.
func (f *Follower) Delivered(items []Item) {
	for i := range items {
		sub := items[i].Sub
		sub.done = max(sub.done, items[i].Seq)
		f.unsaved.notePosition(sub)
	}
}

// Commit has delivered items acknowledged to the server.
func (f *Follower) Commit(items []Item) {
	for i := range items {
		sub := items[i].Sub
		if sub.queued--; sub.queued == 0 {
			f.drained(sub)
		}
		f.acknowledge(sub)
	}
}

// drained is for a subscription that has no item left with the consumer.
func (f *Follower) drained(sub *Subscription) {
	if at := sub.paused; at != nil {
		// The parent has moved on, so what was passed over comes from the server.
		sub.until, sub.direct = max(sub.until, sub.position), max(sub.direct, sub.position)
		sub.position, sub.showing, sub.paused = at.position, at.showing, nil
		f.unfollow(sub)
		f.syncRequest(sub)
	}
	if sub.done < sub.position {
		sub.done, f.unsaved.checkpoint = sub.position, true
	}
}

// Pause takes back a subscription's last items, for which the consumer has no room. It
// must still have an earlier one. When it has committed all that it has, the rest are
// fetched again. Until then the subscription gets no items, and holds up no link.
func (f *Follower) Pause(items []Item) {
	sub := items[0].Sub
	sub.paused, sub.queued = new(items[0].before), sub.queued-len(items)
	f.syncRequest(sub)
}

// Waiting counts the items that the consumer has not committed.
func (f *Follower) Waiting() (items int) {
	for _, sub := range f.subs {
		items += sub.queued
	}
	return items
}
