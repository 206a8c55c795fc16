package registry

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A Record is what a server stores of a subscription. Delivery never depends on
// it: a peer brings its own position each time it connects.
type Record struct {
	Peer    peer.ID   `json:"peer"`
	Channel string    `json:"channel"`
	XPath   string    `json:"xpath"`
	Acked   uint64    `json:"acked"`
	Left    time.Time `json:"left,omitzero"` // zero while online
	// Restored is the time of the last restore before it was last online.
	Restored time.Time `json:"restored,omitzero"`
}

// A recordOwner is the part of a record that many subscriptions can share. It never changes.
type recordOwner struct {
	Peer           peer.ID
	Channel        string
	Left, Restored time.Time
}

func (sub *subscription) record() Record {
	return Record{sub.Peer, sub.Channel, sub.XPath, sub.Acked, sub.Left, sub.Restored}
}

// Load adds a stored subscription, which is offline.
func (r *Registry) Load(id wire.ID, record Record, now time.Time) {
	if record.Left.IsZero() {
		record.Left = now
		r.changed[id] = struct{}{}
	}
	sub := &subscription{id: id, XPath: record.XPath, Acked: record.Acked, recordOwner: &recordOwner{record.Peer, record.Channel, record.Left, record.Restored}}
	r.subscriptions[id] = sub
	r.keepOffline(r.peer(record.Peer), sub)
}

// TakeChanged returns the subscriptions whose records have changed since the last call.
func (r *Registry) TakeChanged() map[wire.ID]struct{} {
	changed := r.changed
	r.changed = map[wire.ID]struct{}{}
	return changed
}

// Record returns a copy of a subscription's record, or nil if it is gone. A peer that
// keeps no state can never come back to its subscriptions, so they have none either.
func (r *Registry) Record(id wire.ID) *Record {
	if sub := r.subscriptions[id]; sub != nil && (sub.session == nil || !sub.session.Hello.Transient) {
		return new(sub.record())
	}
	return nil
}

func (r *Registry) keepOffline(p *peerState, sub *subscription) {
	put(&p.offline, sub.id, sub)
	r.away[sub.Channel]++
}

// forget removes subscriptions that are offline.
func (r *Registry) forget(subs ...*subscription) {
	for _, sub := range subs {
		if r.subscriptions[sub.id] != sub {
			continue
		}
		delete(r.subscriptions, sub.id)
		delete(r.peers[sub.Peer].offline, sub.id)
		if r.away[sub.Channel]--; r.away[sub.Channel] == 0 {
			delete(r.away, sub.Channel)
		}
		r.changed[sub.id] = struct{}{}
		call(r.config.RecordsChanged)
	}
}

// forgetOffline returns a job that forgets some of a peer's offline subscriptions.
func (r *Registry) forgetOffline(p *peerState, unwanted func(*subscription) bool) step {
	list := func() []*subscription {
		return slices.DeleteFunc(slices.Collect(maps.Values(p.offline)), func(sub *subscription) bool { return !unwanted(sub) })
	}
	return inSteps(list, func(subs []*subscription) { r.forget(subs...) }, nil)
}

// expire forgets subscriptions whose peer has been away too long.
func (r *Registry) expire() {
	for _, p := range r.peers {
		if len(p.offline) > 0 && len(p.jobs.steps) == 0 {
			r.startFor(p, r.forgetOffline(p, func(sub *subscription) bool { return r.now.Sub(sub.Left) > r.config.Expiry }))
		}
	}
}

// A Restore says where the channels stood when the data folder was last restored
// from a backup. The numbers after that may have been used twice.
type Restore struct {
	Time  time.Time         `json:"time"`
	Heads map[string]uint64 `json:"heads"`
}

// warning is for a client whose position may be from before the restore, and would
// then make it pass over new documents. It is "" for a position that is safe.
func (r Restore) warning(channel string, position uint64) string {
	head := r.Heads[channel]
	if r.Time.IsZero() || position <= head {
		return ""
	}
	return fmt.Sprintf("the server was restored to document %d on %s; if this position is older than that, documents %d to %d may be new ones, which a peer with a new data folder gets with --from %[3]d",
		head, r.Time.Format(time.DateOnly), head+1, position)
}
