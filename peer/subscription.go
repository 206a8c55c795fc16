package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// Subscribe adds queries on a channel, and returns their subscription IDs once
// the server has accepted them. Equal queries get the same ID. When one of the
// peer's other subscriptions covers a query, its results are cut from that
// one's and do not cross the network again.
//
// If ctx ends first, the queries stay, and start when the server is reached.
// If the server refuses some, it may have accepted others.
func (p *Peer) Subscribe(ctx context.Context, channel string, from From, queries ...*sxp.Query) ([]string, error) {
	if err := wire.CheckChannel(channel); err != nil {
		return nil, err
	}
	if from < New {
		return nil, fmt.Errorf("no document has the number %d", from)
	}
	ids, names := make([]wire.ID, len(queries)), make([]string, len(queries))
	for i, q := range queries {
		if follow.QuerySize(q) > follow.MaxQuerySize {
			return nil, fmt.Errorf("query %.80q is too long to send: the most is %d bytes", q, follow.MaxQuerySize)
		}
		ids[i] = wire.NewID(string(p.host.ID()), channel, q.Key())
		names[i] = ids[i].String()
	}
	answers := make(chan error, len(queries))
	answered := func(err error) { answers <- err }
	p.core.with(func(f *follow.Follower) {
		for i, q := range queries {
			f.Subscribe(ids[i], channel, q, follow.Start(from), answered)
		}
	})
	var refused error
	for range queries {
		select {
		case err := <-answers:
			refused = cmp.Or(refused, err)
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-p.tasks.Context().Done():
			return nil, context.Cause(p.tasks.Context())
		}
	}
	if refused != nil {
		return nil, refused
	}
	return names, p.store.save()
}

// SubscriptionID returns the ID that Subscribe gives a query on a channel.
func (p *Peer) SubscriptionID(channel string, q *sxp.Query) string {
	return wire.NewID(string(p.host.ID()), channel, q.Key()).String()
}

// Unsubscribe ends subscriptions, active or not, and forgets their positions.
// Without Config.Patience, Handle may still get results that had already arrived.
// A server that is out
// of reach lists the subscriptions until they expire.
func (p *Peer) Unsubscribe(ids ...string) (err error) {
	subs := make([]*follow.Subscription, len(ids))
	p.core.with(func(f *follow.Follower) {
		for i, text := range ids {
			var id wire.ID
			if id, err = wire.ParseID(text); err != nil {
				return
			}
			if subs[i] = f.Lookup(id); subs[i] == nil {
				err = fmt.Errorf("there is no subscription %s", id)
				return
			}
		}
		for _, sub := range subs {
			f.Unsubscribe(sub)
		}
	})
	if err != nil {
		return err
	}
	p.output.streams.noteEnded()
	for _, sub := range subs {
		p.output.slow.end(sub)
	}
	return p.store.save()
}

// Subscriptions lists the peer's subscriptions by channel and XPath.
func (p *Peer) Subscriptions() []Subscription {
	list := []Subscription{}
	p.core.with(func(f *follow.Follower) {
		for sub := range f.Subscriptions() {
			list = append(list, Subscription{sub.Name, sub.Channel, sub.XPath, sub.Done, sub.Active})
		}
	})
	slices.SortFunc(list, func(a, b Subscription) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.XPath, b.XPath), cmp.Compare(a.ID, b.ID))
	})
	return list
}
