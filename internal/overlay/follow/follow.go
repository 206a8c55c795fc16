// Package follow is a peer's side as a subscriber: its subscriptions, their positions,
// where each gets its results from, and what it does when a relay fails it.
//
// A [Follower] is a state machine with no I/O, clock or lock. The server's updates and
// verified results go in. Out come the requests for the server and for each parent,
// and the [Item] values that the consumer is to be given, in order. A [Receiver] turns
// one link's frames into such events.
//
// A subscription always pulls from its own position. Whatever a relay sends late,
// wrongly or not at all is fetched from the server, so results never depend on a
// relay's good will.
package follow

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/relay"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// Config describes a follower. Its functions are called from within the follower's
// methods, so they must neither block nor call the follower.
type Config struct {
	Self libp2p.ID
	Form delivery.Form
	// Changes has an empty result delivered when a subscription's last match has gone.
	Changes bool
	// MaxChildren is as the peer declares it.
	MaxChildren int
	// CacheBytes bounds the results kept for children.
	CacheBytes int64
	// Bases, unless nil, keeps results so that the next ones can come as deltas.
	Bases *delivery.Bases

	// Deliver queues an item for the consumer, and Congested says that its queue is full.
	Deliver   func(Item)
	Congested func() bool
	// Assigned is as in relay.Config.
	Assigned func()
}

// A Follower, and all that it returns, is for one goroutine at a time.
type Follower struct {
	// Relay is the same peer's side as a parent. The follower passes on to it all that
	// arrives.
	Relay *relay.Relay

	config Config
	subs   map[wire.ID]*Subscription
	// byAge has them too, and some that have ended. Going through very many in the
	// order of their memory is several times quicker than in that of the map.
	byAge   []*Subscription
	queries int      // given to Subscribe so far
	session *session // nil while no server is connected
	unsaved changeSet
}

// New returns a follower without subscriptions.
func New(config Config) *Follower {
	f := &Follower{config: config, subs: map[wire.ID]*Subscription{}}
	f.Relay = relay.New(relay.Config{Self: config.Self, CacheBytes: config.CacheBytes, Assigned: config.Assigned, Position: func(id wire.ID) uint64 {
		if sub := f.subs[id]; sub != nil {
			return sub.position
		}
		return 0
	}})
	return f
}

// A Subscription's exported fields never change, and may be read by any goroutine.
type Subscription struct {
	ID      wire.ID
	Name    string // the ID as text
	Channel string
	XPath   string

	// These are set while the subscription is active.
	query    *sxp.Query
	queryID  delivery.QueryID
	indexes  []int // see Item.Indexes
	from     Start
	onAnswer []func(error) // of those who wait for the server's first answer

	// started says that the positions are known. Every document up to position has been
	// received, and every one up to done delivered; queued items lie between the two.
	started        bool
	position, done uint64
	queued         int
	// showing says, under Config.Changes, that the last result received had items.
	showing  bool
	baseline uint64 // see Stored.Baseline
	// paused is set while the consumer can take nothing more for it; see Pause.
	paused *checkpoint
	base   delivery.Base // the last large result

	ended bool

	route
}

// Start says where a new subscription starts: with the document of that number, with
// the newest if it is 0, or with the next one if it is OnlyNew.
type Start int64

// OnlyNew starts with the next document to be published.
const OnlyNew Start = -1

// Subscribe adds a query, or activates the stored subscription to it. It calls answered
// once the server has accepted or refused the query, which may be at once.
func (f *Follower) Subscribe(id wire.ID, channel string, q *sxp.Query, from Start, answered func(error)) {
	sub := f.subs[id]
	if sub == nil {
		sub = &Subscription{ID: id, Name: id.String(), Channel: channel, XPath: q.String(), from: from}
		f.add(sub)
	}
	sub.indexes = append(sub.indexes, f.queries)
	f.queries++
	if sub.query == nil {
		sub.query, sub.queryID = q, f.config.Form.ID(q)
		if se := f.session; se != nil {
			se.unasked = append(se.unasked, sub)
			se.Wake()
		}
	}
	if sub.onAnswer = append(sub.onAnswer, answered); sub.accepted {
		sub.answered(nil)
	}
}

func (f *Follower) add(sub *Subscription) {
	f.subs[sub.ID], f.byAge = sub, append(f.byAge, sub)
}

func (f *Follower) remove(sub *Subscription) {
	sub.ended = true
	delete(f.subs, sub.ID)
	if len(f.byAge) > 2*len(f.subs) {
		f.byAge = slices.DeleteFunc(f.byAge, f.Ended)
	}
}

func (sub *Subscription) answered(err error) {
	for _, tell := range sub.onAnswer {
		tell(err)
	}
	sub.onAnswer = nil
}

// Lookup returns a subscription, active or not, or nil.
func (f *Follower) Lookup(id wire.ID) *Subscription { return f.subs[id] }

// Done returns the last document of which a subscription has delivered everything, and
// false if there is no such subscription.
func (f *Follower) Done(id wire.ID) (uint64, bool) {
	if sub := f.subs[id]; sub != nil {
		return sub.done, true
	}
	return 0, false
}

// Unsubscribe ends a subscription and forgets its position.
func (f *Follower) Unsubscribe(sub *Subscription) {
	if se := f.session; se != nil {
		f.unfollow(sub)
		f.Relay.Release(sub.ID)
		se.dropped = append(se.dropped, uint64(sub.ID))
		se.Wake()
	}
	sub.answered(fmt.Errorf("subscription %s was ended", sub.ID))
	sub.query, sub.route = nil, route{}
	f.remove(sub)
	f.unsaved.noteMember(sub.ID)
}

// Ended reports whether a subscription has been given to Unsubscribe.
func (f *Follower) Ended(sub *Subscription) bool { return sub.ended }

// HasItems reports whether the consumer has yet to commit any of a subscription's items.
func (f *Follower) HasItems(sub *Subscription) bool { return sub.queued > 0 }

// Info describes a subscription.
type Info struct {
	*Subscription
	// Done is the last document of which everything has been delivered.
	Done uint64
	// Active is false for one that was stored and has not been subscribed to again.
	Active bool
}

// Subscriptions yields the subscriptions in no order.
func (f *Follower) Subscriptions() iter.Seq[Info] {
	return func(yield func(Info) bool) {
		for _, sub := range f.subs {
			if !yield(Info{sub, sub.done, sub.query != nil}) {
				return
			}
		}
	}
}

// A Refusal is an error that trying again cannot mend.
type Refusal struct{ error }

// Refusef returns a Refusal.
func Refusef(format string, args ...any) error { return Refusal{fmt.Errorf(format, args...)} }

func (r Refusal) Unwrap() error { return r.error }

// IsRefusal reports whether an error is or wraps a Refusal.
func IsRefusal(err error) bool { return errors.As(err, new(Refusal)) }

func sortByID(subs []*Subscription) []*Subscription {
	slices.SortFunc(subs, func(a, b *Subscription) int { return cmp.Compare(a.ID, b.ID) })
	return subs
}
