package follow

import (
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// changeSet is what has not been stored yet.
type changeSet struct {
	members    map[wire.ID]struct{} // started or removed
	positions  map[*Subscription]struct{}
	checkpoint bool // some position has moved without a delivery
}

func (c *changeSet) noteMember(id wire.ID) {
	if c.members == nil {
		c.members = map[wire.ID]struct{}{}
	}
	c.members[id] = struct{}{}
}

func (c *changeSet) notePosition(sub *Subscription) {
	if c.positions == nil {
		c.positions = map[*Subscription]struct{}{}
	}
	c.positions[sub] = struct{}{}
}

// Stored is what a peer keeps of a subscription across restarts.
type Stored struct {
	ID             wire.ID
	Channel, XPath string
	Position       uint64
	// Baseline is the last document whose result is not news; see Item.Baseline.
	Baseline uint64
}

// Load adds a stored subscription, which stays inactive until Subscribe names it.
func (f *Follower) Load(s Stored) {
	f.add(&Subscription{ID: s.ID, Name: s.ID.String(), Channel: s.Channel, XPath: s.XPath, started: true, position: s.Position, done: s.Position, baseline: s.Baseline})
}

// LoadShowing says whether a stored subscription's last result had items.
func (f *Follower) LoadShowing(sub *Subscription, showing bool) { sub.showing = showing }

// LoadBase gives a stored subscription its last large result.
func (f *Follower) LoadBase(sub *Subscription, base delivery.Base) { sub.base = base }

// Unsaved is the changes that a store must apply, all at once.
type Unsaved struct {
	// Removed has subscriptions of which to forget everything. That comes first: one
	// that has been ended and started again is also in Started.
	Removed []wire.ID
	Started []Stored
	// Delivered has the subscriptions that have delivered something.
	Delivered []Stored
	// All, if set, has every subscription, since the positions of others have moved too.
	All []Stored
}

// DropUnsaved is TakeUnsaved for a peer that stores nothing.
func (f *Follower) DropUnsaved() { f.unsaved = changeSet{} }

// TakeUnsaved returns the changes since the last call. Unless all is set, it leaves
// for later those that are not needed for safety, whose cost follows the number of
// subscriptions.
func (f *Follower) TakeUnsaved(all bool) (u Unsaved) {
	changed := f.unsaved
	f.unsaved = changeSet{checkpoint: changed.checkpoint}
	for id := range changed.members {
		u.Removed = append(u.Removed, id)
		if sub := f.subs[id]; sub != nil && sub.started {
			u.Started = append(u.Started, sub.stored())
		}
	}
	for sub := range changed.positions {
		if !f.Ended(sub) {
			u.Delivered = append(u.Delivered, sub.stored())
		}
	}
	// A new subscription must not be stored under a checkpoint that does not know it.
	if all && changed.checkpoint || len(changed.members) > 0 {
		f.unsaved.checkpoint, u.All = false, make([]Stored, 0, len(f.subs))
		for _, sub := range f.byAge {
			if sub.started && !sub.ended {
				u.All = append(u.All, sub.stored())
			}
		}
	}
	return u
}

func (sub *Subscription) stored() Stored {
	return Stored{sub.ID, sub.Channel, sub.XPath, sub.done, sub.baseline}
}

// A Base is a subscription's last large result. Its Query is known only while the
// subscription is active.
type Base struct {
	delivery.Base
	Channel string
	Query   delivery.QueryID
}

// Bases returns the base of each subscription that has one.
func (f *Follower) Bases() map[wire.ID]Base {
	bases := map[wire.ID]Base{}
	for id, sub := range f.subs {
		if sub.base.Seq > 0 {
			bases[id] = Base{sub.base, sub.Channel, sub.queryID}
		}
	}
	return bases
}
