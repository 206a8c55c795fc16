package registry

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// maxDeletedTold is how many of a channel's deleted documents a peer hears of. Its caches
// hold recent documents, so those are the ones with the highest numbers.
const maxDeletedTold = 4096

// SetDeleted takes all that has been deleted from a channel, which the log no longer
// gives. Whoever has yet to get such a document is sent to read it from the log, and so
// is told that it is gone.
func (r *Registry) SetDeleted(deleted *wire.Deleted) {
	put(&r.deleted, deleted.Channel, deleted)
	ch := r.channels[deleted.Channel]
	if ch == nil {
		return
	}
	if deleted.Through > ch.deleted.GetThrough() {
		r.Announce(ch.name, fmt.Sprintf("channel %q was deleted; if it is made again, it goes on with document %d", ch.name, deleted.Through+1))
	}
	ch.deleted = deleted
	for g := range ch.groups {
		g.lostAt = g.head
		g.cached = slices.DeleteFunc(g.cached, func(b *Batch) bool {
			if g.isDeleted(b) {
				r.batches.Delete(b)
			}
			return g.isDeleted(b)
		})
	}
	for _, q := range ch.queries {
		for _, sub := range q.subs {
			// A relay drops a batch whole, or may never get it, so all that is owed comes
			// from the server. That also excuses the relay.
			if sub.parent != nil && sub.behind() {
				sub.fetchFromServer(max(sub.since, q.last))
			}
			sub.session.Wake()
		}
	}
}

// lossExplains reports whether a child has only met the gap that a lost document left
// in its relay's results, before the server's word to fetch those had reached it.
func (g *Group) lossExplains(fault wire.Fault, wanted uint64) bool {
	return fault == wire.Fault_FAULT_GAP && wanted > 0 && wanted <= g.lostAt
}

// IsDeleted reports whether a document was deleted.
func (r *Registry) IsDeleted(channel string, seq uint64) bool {
	return r.deleted[channel].Overlaps(seq, seq)
}

// isDeleted reports whether a batch has a deleted document.
func (g *Group) isDeleted(b *Batch) bool { return g.channel.deleted.Overlaps(b.First(), b.Last()) }

// deletionUpdates tells a peer of its channels' deletions, so that it drops what it keeps
// for children and for deltas. A new session hears of all, since a cache outlives sessions.
func (se *Session) deletionUpdates() (updates []*wire.Update) {
	for g := range se.groups {
		d := g.channel.deleted
		if d == nil || d == se.toldDeleted[g.Channel] || se.Protocol < wire.Batches {
			continue
		}
		put(&se.toldDeleted, g.Channel, d)
		seqs := d.Seqs[max(0, len(d.Seqs)-maxDeletedTold):]
		updates = append(updates, &wire.Update{Deleted: &wire.Deleted{Channel: d.Channel, Through: d.Through, Seqs: seqs}})
	}
	slices.SortFunc(updates, func(a, b *wire.Update) int { return cmp.Compare(a.Deleted.Channel, b.Deleted.Channel) })
	return updates
}

// Empty reports whether the channel has no document: it has had none, or all were deleted.
func (req *Request) Empty() bool { return req.DeletedAtHead == req.Head }

// BeforeNewest returns the position from which the channel's newest document comes
// next, or its first if it has none.
func (req *Request) BeforeNewest() uint64 {
	if req.Empty() {
		return req.Head
	}
	return req.Head - req.DeletedAtHead - 1
}
