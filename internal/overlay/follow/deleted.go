package follow

import (
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// applyDeleted takes the server's word on what it has deleted from a channel.
func (f *Follower) applyDeleted(deleted *wire.Deleted) {
	if deleted == nil {
		return
	}
	var ids []wire.ID
	bases := map[delivery.BaseDigest]bool{} // those that stay
	for id, sub := range f.subs {
		if sub.Channel != deleted.Channel {
			continue
		}
		if ids = append(ids, id); deleted.Overlaps(sub.base.Seq, sub.base.Seq) {
			sub.base = delivery.Base{} // a delta against it is answered by asking again
		}
		bases[sub.base.Digest] = true
	}
	if len(ids) == 0 {
		return
	}
	if f.session.deleted == nil {
		f.session.deleted = map[string]*wire.Deleted{}
	}
	f.session.deleted[deleted.Channel] = deleted
	f.Relay.Forget(ids, deleted)
	f.config.Bases.Forget(deleted.Channel, bases)
}

// forgetIfDeleted is told of results that have just been kept. They may have been on
// their way when the news of their deletion overtook them.
func (f *Follower) forgetIfDeleted(channel string, first, last uint64) {
	if se := f.session; se != nil && se.deleted[channel].Overlaps(first, last) {
		f.applyDeleted(se.deleted[channel])
	}
}
