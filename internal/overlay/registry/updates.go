package registry

import (
	"bytes"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// maxNotices bounds the advice that waits for one client. One with thousands of
// like queries needs only the first few.
const maxNotices = 64

// pending is what a peer has yet to be told. It names what has changed, and the
// messages are made from the present state, so it cannot grow beyond that state.
type pending struct {
	// subscribing is set while a request is partly taken. The peer would ignore
	// news of subscriptions before the answer that accepts them, so news waits.
	subscribing bool
	answered    []*wire.Update // answers, each followed by the news that waited for it

	moved     map[*subscription]struct{}
	childNews map[wire.ID]*childNews
	fetch     map[wire.ID]uint64
	notices   []*wire.Notice
	released  bool
	refusal   string

	toldDeleted map[string]*wire.Deleted // by channel
}

// childNews is what a relay has yet to hear of one child.
type childNews struct {
	sub     *subscription // nil when it is a child no more
	isNew   bool
	changed map[*Query]struct{} // came or went below it
}

// put adds to a map that may be nil. Maps of pending work are dropped once taken,
// since walking a map costs as much as it ever held.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

func (sub *subscription) notify(text string) {
	if se := sub.session; len(se.notices) < maxNotices {
		se.notices = append(se.notices, &wire.Notice{Subscription: uint64(sub.id), Text: text})
		se.Wake()
	}
}

func (se *Session) answer(reply *wire.Subscribed) {
	se.subscribing = false
	se.answered = append(append(se.answered, &wire.Update{Subscribed: reply}), se.news()...)
	se.Wake()
}

// Updates takes all that the peer is still to be told. With final set, the session
// is over once they are sent.
func (se *Session) Updates(ping bool) (updates []*wire.Update, final bool) {
	switch {
	case se.released || se.refusal != "":
		return []*wire.Update{{Released: se.released, Refusal: se.refusal}}, true
	case se.ended:
		return nil, false // a ping would say of those already offline that they have no results
	}
	updates, se.answered = se.answered, nil
	if !se.subscribing {
		updates = append(updates, se.news()...)
	}
	if se.active = se.active || len(updates) > 0; ping {
		updates = append(updates, &wire.Update{Ping: se.ping()})
	}
	return updates, false
}

func (se *Session) news() []*wire.Update {
	updates := append(se.childUpdates(), se.assignmentUpdates()...)
	if len(se.fetch) > 0 {
		fetch := &wire.Positions{}
		for _, id := range slices.Sorted(maps.Keys(se.fetch)) {
			fetch.Add(id, se.fetch[id])
		}
		updates = append(updates, &wire.Update{Fetch: fetch})
	}
	updates = append(updates, se.deletionUpdates()...)
	if len(se.notices) > 0 {
		updates = append(updates, &wire.Update{Notices: se.notices})
	}
	se.moved, se.childNews, se.fetch, se.notices = nil, nil, nil, nil
	return updates
}

// idsPerUpdate bounds the query IDs in one update about children.
const idsPerUpdate = 64 * wire.Batch

func (se *Session) childUpdates() (updates []*wire.Update) {
	const idsPerChild = 8 // about what a child's other fields take
	room := 0
	for _, id := range slices.Sorted(maps.Keys(se.childNews)) {
		for _, c := range se.childNews[id].messages(id) {
			if room <= 0 {
				updates, room = append(updates, &wire.Update{}), idsPerUpdate
			}
			last := updates[len(updates)-1]
			last.Children = append(last.Children, c)
			room -= idsPerChild + len(c.Add) + len(c.Remove)
		}
	}
	return updates
}

// messages returns one message, or more where the lists of queries are long.
func (news *childNews) messages(id wire.ID) []*wire.Child {
	first, sub := &wire.Child{Subscription: uint64(id)}, news.sub
	if sub == nil {
		return []*wire.Child{first}
	}
	first.Parent = uint64(sub.parent.id)
	if news.isNew {
		sub.toldBelow = 0
	}
	if sub.subtreeIsNews() {
		first.Subtree, sub.toldBelow = uint32(sub.descendants+1), sub.descendants
	}
	changed := maps.Keys(news.changed)
	if news.isNew {
		first.Peer, first.Query, changed = []byte(sub.Peer), sub.query.ID[:], maps.Keys(sub.below)
	}
	var added, removed [][]byte
	for q := range changed {
		if sub.below[q] > 0 {
			added = append(added, q.ID[:])
		} else {
			removed = append(removed, q.ID[:])
		}
	}
	slices.SortFunc(added, bytes.Compare)
	slices.SortFunc(removed, bytes.Compare)
	// Removals go first: a query that left and came back has the same ID.
	for all := []*wire.Child{first}; ; all = append(all, &wire.Child{Subscription: first.Subscription, Parent: first.Parent}) {
		c := all[len(all)-1]
		n := min(len(removed), idsPerUpdate)
		c.Remove, removed = removed[:n], removed[n:]
		n = min(len(added), idsPerUpdate-n)
		c.Add, added = added[:n], added[n:]
		if len(removed)+len(added) == 0 {
			return all
		}
	}
}

func (se *Session) assignmentUpdates() (updates []*wire.Update) {
	var byRelay map[*Session]*wire.Assignment
	for _, sub := range sortByID(slices.Collect(maps.Keys(se.moved))) {
		var relay *Session
		if sub.parent != nil {
			relay = sub.parent.session
		}
		a := byRelay[relay]
		if a == nil || len(a.Depths) == wire.Batch {
			a = &wire.Assignment{Since: &wire.Positions{}}
			if relay != nil {
				a.Parent = []byte(relay.Peer)
				for _, addr := range p2p.Dialable(relay.addrs, relay.IP, se.IP) {
					a.Addrs = append(a.Addrs, addr.Bytes())
				}
			}
			put(&byRelay, relay, a)
			updates = append(updates, &wire.Update{Assignments: []*wire.Assignment{a}})
		}
		a.Since.Add(sub.id, sub.since)
		a.Depths = append(a.Depths, uint32(sub.depth()))
	}
	return updates
}
