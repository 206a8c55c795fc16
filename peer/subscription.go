package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

type subscription struct {
	id      wire.ID
	channel string
	xpath   string

	// These are set while the subscription is active.
	query   *sxp.Query
	queryID delivery.QueryID
	indexes []int // see Result.Query
	from    From
	waiting []*call // for the server's first answer

	// started says that the positions are known. Every document up to position
	// has been received, and every one up to done delivered; queued results lie
	// between the two.
	started        bool
	position, done uint64
	queued         int

	// Under Config.Changes: whether the last result received had items, and, for
	// the goroutine that delivers, the items last delivered.
	showing bool
	shown   []Change

	route
	family
	held []*held
}

// A call is a Subscribe that waits for the server.
type call struct {
	left int
	err  error
	done chan struct{}
}

// settle tells those who wait that the server has answered for a subscription.
func (sub *subscription) settle(err error) {
	for _, c := range sub.waiting {
		c.err = cmp.Or(c.err, err)
		if c.left--; c.left == 0 {
			close(c.done)
		}
	}
	sub.waiting = nil
}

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
		if querySize(q) > maxQuerySize {
			return nil, fmt.Errorf("query %.80q is too long to send: the most is %d bytes", q, maxQuerySize)
		}
		ids[i] = wire.NewID(string(p.host.ID()), channel, q.Key())
		names[i] = ids[i].String()
	}
	c := &call{done: make(chan struct{})}
	p.mu.Lock()
	for i, q := range queries {
		sub := p.activate(ids[i], channel, q, from)
		if !sub.accepted {
			sub.waiting = append(sub.waiting, c)
			c.left++
		}
	}
	if c.left == 0 {
		close(c.done)
	}
	p.mu.Unlock()
	select {
	case <-c.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.ctx.Done():
		return nil, context.Cause(p.ctx)
	}
	if c.err != nil {
		return nil, c.err
	}
	return names, p.save()
}

// SubscriptionID returns the ID that Subscribe gives a query on a channel.
func (p *Peer) SubscriptionID(channel string, q *sxp.Query) string {
	return wire.NewID(string(p.host.ID()), channel, q.Key()).String()
}

func (p *Peer) activate(id wire.ID, channel string, q *sxp.Query, from From) *subscription {
	sub := p.subs[id]
	if sub == nil {
		sub = &subscription{id: id, channel: channel, xpath: q.String(), from: from}
		p.subs[id] = sub
	}
	sub.indexes = append(sub.indexes, p.queries)
	p.queries++
	if sub.query == nil {
		sub.query, sub.queryID = q, p.config.form().ID(q)
		if se := p.session; se != nil {
			se.unasked = append(se.unasked, sub)
			se.wake.Raise()
		}
	}
	return sub
}

// Unsubscribe ends subscriptions, active or not, and forgets their positions.
// Handle may still get results that had already arrived. A server that is out
// of reach lists the subscriptions until they expire.
func (p *Peer) Unsubscribe(ids ...string) error {
	p.mu.Lock()
	var subs []*subscription
	for _, text := range ids {
		id, err := wire.ParseID(text)
		if err == nil && p.subs[id] == nil {
			err = fmt.Errorf("there is no subscription %s", id)
		}
		if err != nil {
			p.mu.Unlock()
			return err
		}
		subs = append(subs, p.subs[id])
	}
	for _, sub := range subs {
		if se := p.session; se != nil {
			se.release(sub)
			se.dropped = append(se.dropped, uint64(sub.id))
			se.wake.Raise()
		}
		sub.settle(fmt.Errorf("subscription %s was ended", sub.id))
		sub.query, sub.accepted = nil, false
		delete(p.subs, sub.id)
		p.unsaved.members[sub.id] = struct{}{}
	}
	p.mu.Unlock()
	return p.save()
}

// Subscriptions lists the peer's subscriptions by channel and XPath.
func (p *Peer) Subscriptions() []Subscription {
	p.mu.Lock()
	list := make([]Subscription, 0, len(p.subs))
	for _, sub := range p.subs {
		list = append(list, Subscription{sub.id.String(), sub.channel, sub.xpath, sub.done, sub.query != nil})
	}
	p.mu.Unlock()
	slices.SortFunc(list, func(a, b Subscription) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.XPath, b.XPath), cmp.Compare(a.ID, b.ID))
	})
	return list
}

// advance records that nothing more is to come up to a document.
func (p *Peer) advance(sub *subscription, position uint64) {
	p.noteEmptied(sub, position+1, nil)
	p.reach(sub, position)
}

func (p *Peer) reach(sub *subscription, position uint64) {
	if position <= sub.position {
		return
	}
	sub.position = position
	if sub.queued == 0 {
		sub.done = position
		p.unsaved.checkpoint = true
	}
	sub.wakeRedeeming()
}

func (sub *subscription) notice(text string) *Notice {
	return &Notice{Subscription: sub.id.String(), Channel: sub.channel, XPath: sub.xpath, Text: text}
}
