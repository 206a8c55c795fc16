package interleave

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// deleteRecent deletes one of the last few documents or, seldom, all so far.
func (tr *trial) deleteRecent() {
	head, old := tr.log.head(), tr.log.deleted
	seq := head - tr.r.Uint64N(min(head, 4)+1)
	if seq == 0 || old.Overlaps(seq, seq) {
		return
	}
	deleted := &wire.Deleted{Channel: channel, Through: head}
	if tr.r.IntN(8) > 0 {
		deleted.Through, deleted.Seqs = old.GetThrough(), slices.Sorted(slices.Values(append([]uint64{seq}, old.GetSeqs()...)))
	}
	tr.log.deleted = deleted
	tr.server.matcher.SetDeleted(deleted)
}

// runWithDeletions has no fault but those of disturb.
func (tr *trial) runWithDeletions(disturb func()) {
	r := tr.r
	for i := range 3 + r.IntN(3) {
		tr.addPeer(string(rune('A'+i)), pick(r, tr.protocols), 1+r.IntN(2)).subscribe(tr.queries[r.IntN(i+2)], 0)
	}
	tr.server.openStream(&expectation{tr.world, "the stream", pick(r, tr.queries[:len(queryTexts)]), 0})
	tr.settle()
	var list []action
	for range 40 {
		for range r.IntN(20) {
			if list = tr.actions(list); len(list) > 0 {
				pick(r, list)()
			}
		}
		server := tr.server
		if disturb(); server != tr.server && tr.log.deleted != nil {
			tr.server.matcher.SetDeleted(tr.log.deleted)
		}
		if r.IntN(4) == 0 {
			tr.deleteRecent()
		}
	}
	tr.finish()
	for _, p := range tr.peers {
		for _, base := range p.follower.Bases() {
			if len(p.subs) > 0 && tr.log.deleted.Overlaps(base.Seq, base.Seq) {
				tr.t.Fatalf("%s keeps document %d as a base", p.name, base.Seq)
			}
		}
	}
}

func TestDeletionsAmongFaults(t *testing.T) {
	newTrial := newTrials(t)
	for seed := range *seeds / 4 {
		tr := newTrial(seedOf{t, seed}, seed)
		tr.runWithDeletions(tr.disturb)
	}
}

// No time passes here, so whoever waited for a relay's timeout would never finish.
func TestDeletionsStallNobodyAndBlameNoRelay(t *testing.T) {
	newTrial, missed := newTrials(t), 0
	for seed := range *seeds / 4 {
		tr := newTrial(seedOf{t, seed}, seed)
		tr.cacheBytes, tr.queries = 1<<30, slices.Repeat(tr.queries[:3], len(queryTexts)) // they match every document
		tr.server = newServer(tr.world)
		tr.trace = func(from, _ string, frame proto.Message) {
			if kindOf(from, frame) == "missed" {
				missed++
			}
		}
		start := tr.now
		tr.runWithDeletions(func() {
			feed := tr.small
			if tr.r.Float64() < tr.largeShare {
				feed = tr.large
			}
			tr.log.documents = append(tr.log.documents, feed[len(tr.log.documents)%len(feed)])
		})
		for _, report := range tr.server.registry.Reports() {
			t.Errorf("seed %d: %+v", seed, report)
		}
		if tr.now != start {
			t.Errorf("seed %d: a subscriber waited for %v", seed, tr.now.Sub(start))
		}
	}
	if missed == 0 {
		t.Error("no deletion came before a delivery")
	}
}
