package registry

import (
	"cmp"
	"net"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Counts describes a channel's subscriptions.
type Counts struct {
	Online, Away int
	// Direct is how many of those online the server feeds itself.
	Direct int
	// Costly is how many queries are isolated.
	Costly int
	// Evaluated is the last document that the shared groups have evaluated, and
	// Slowest the lowest acknowledged position of a subscription that is online.
	// Both are 0 unless Followed, which says that the channel has a subscriber.
	Evaluated, Slowest uint64
	Followed           bool
}

// Lag returns how many documents the slowest subscription is behind a channel's head.
func (c Counts) Lag(head uint64) uint64 { return c.distance(c.Slowest, head) }

// Unevaluated returns how many documents evaluation is behind a channel's head.
func (c Counts) Unevaluated(head uint64) uint64 { return c.distance(c.Evaluated, head) }

func (c Counts) distance(position, head uint64) uint64 {
	if !c.Followed {
		return 0
	}
	return head - min(head, position)
}

// Counts returns the counts by channel. Its cost follows the subscriptions that are
// owed a result, and not all of them.
func (r *Registry) Counts() map[string]Counts {
	counts := map[string]Counts{}
	for name, away := range r.away {
		counts[name] = Counts{Away: away}
	}
	for name, ch := range r.channels {
		c := Counts{Online: ch.online, Away: r.away[name], Direct: ch.online - ch.relayed, Costly: len(ch.groups) - len(ch.shared), Evaluated: ch.head(), Slowest: ch.head(), Followed: true}
		for g := range ch.groups {
			if c.Slowest = min(c.Slowest, g.head); !g.Isolated() {
				c.Evaluated = min(c.Evaluated, g.head)
			}
		}
		counts[name] = c
	}
	for se := range r.Sessions() {
		for sub := range se.behind {
			c := counts[sub.Channel]
			c.Slowest = min(c.Slowest, sub.Acked)
			counts[sub.Channel] = c
		}
	}
	return counts
}

// SavedBytes returns what relays have sent in the server's place, by their own count.
// Those of protocol 1 do not say, so their share is estimated.
func (r *Registry) SavedBytes() int64 { return r.savedBytes }

// noteRelayed takes a relay's word for some more bytes, short of overflowing the sum.
func (r *Registry) noteRelayed(bytes uint64) {
	const mostAtOnce, mostInAll = 1 << 40, 1 << 62
	r.savedBytes = min(r.savedBytes+int64(min(bytes, mostAtOnce)), mostInAll)
}

// PeerInfo describes a peer that is online.
type PeerInfo struct {
	ID                         peer.ID
	IP                         net.IP
	Subscriptions, MaxChildren int
	Barred                     bool
	Name                       string
}

// Peers describes the peers that are online, in no order.
func (r *Registry) Peers() (peers []PeerInfo) {
	for se := range r.Sessions() {
		peers = append(peers, PeerInfo{se.Peer, se.IP, len(se.subs), se.budget, r.reputation.barred(se.Peer), se.Hello.Name})
	}
	return peers
}

// ChannelsByPeer lists, in order, the channels that each peer subscribes to, whether
// it is online or away. A peer that is online may have none.
func (r *Registry) ChannelsByPeer() map[peer.ID][]string {
	channels := map[peer.ID][]string{}
	for se := range r.Sessions() {
		channels[se.Peer] = nil
	}
	for _, sub := range r.subscriptions {
		if i, found := slices.BinarySearch(channels[sub.Peer], sub.Channel); !found {
			channels[sub.Peer] = slices.Insert(channels[sub.Peer], i, sub.Channel)
		}
	}
	return channels
}

// SubscriptionInfo describes a subscription.
type SubscriptionInfo struct {
	Record
	Online bool
	// Parent and ParentPeer are zero for the server.
	Parent     wire.ID
	ParentPeer peer.ID
}

// SubscriptionIDs lists at most limit subscriptions, in no order.
func (r *Registry) SubscriptionIDs(limit int) []wire.ID {
	ids := make([]wire.ID, 0, min(limit, len(r.subscriptions)))
	for id := range r.subscriptions {
		if len(ids) == limit {
			break
		}
		ids = append(ids, id)
	}
	return ids
}

// Subscription describes a subscription, and reports false if there is none.
func (r *Registry) Subscription(id wire.ID) (SubscriptionInfo, bool) {
	sub := r.subscriptions[id]
	if sub == nil {
		return SubscriptionInfo{}, false
	}
	info := SubscriptionInfo{Record: sub.record(), Online: sub.session != nil}
	info.Acked = sub.acked()
	if sub.parent != nil {
		info.Parent, info.ParentPeer = sub.parent.id, sub.parent.Peer
	}
	return info, true
}

// CostlyQuery describes a query that is isolated.
type CostlyQuery struct {
	Channel, XPath string
	Subscribers    int
	Evaluated      uint64
	Suspended      bool
}

// CostlyQueries lists the isolated queries by channel and text.
func (r *Registry) CostlyQueries() (queries []CostlyQuery) {
	for _, ch := range r.channels {
		for g := range ch.groups {
			if q := g.only; q != nil {
				queries = append(queries, CostlyQuery{ch.name, q.String(), len(q.subs) + len(q.streams), g.head, q.cost.suspended})
			}
		}
	}
	slices.SortFunc(queries, func(a, b CostlyQuery) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.XPath, b.XPath))
	})
	return queries
}
