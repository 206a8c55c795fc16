package registry

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// maxChannels is how many channels one peer may subscribe to.
const maxChannels = 1024

// A subscription is online while it has a session; otherwise only its record counts.
type subscription struct {
	id    wire.ID
	XPath string
	Acked uint64
	*recordOwner
	session *Session
	query   *Query
	slot    int     // in query.subs
	cursor  *cursor // set while it pulls from the server
	node
}

// behind reports whether a result may be outstanding.
func (sub *subscription) behind() bool { return sub.Acked < sub.query.last }

// acked is the last document of which nothing is outstanding. A subscription
// that does not match thus advances without being touched.
func (sub *subscription) acked() uint64 {
	if sub.session == nil || sub.behind() {
		return sub.Acked
	}
	return max(sub.Acked, sub.query.group.head)
}

// A Request asks for subscriptions to one channel.
type Request struct {
	Channel string
	// Head is the channel's last document in the log.
	Head uint64
	// DeletedAtHead is how many documents lie after the newest that was not deleted.
	DeletedAtHead uint64
	// OnlyNew starts the queries that have no position after Head, and not with it.
	OnlyNew bool
	Form    delivery.Form
	Queries []Asked
}

// Asked is one query of a request.
type Asked struct {
	ID       wire.ID // from wire.NewID; unused for an event stream
	Query    *sxp.Query
	Position *uint64
	Rewriting
}

// ParseRequest checks a peer's message. The caller must still set the request's Head,
// and each query's Rewriting. It can take long, and touches no registry.
func ParseRequest(from peer.ID, sub *wire.Subscribe, maxQueryBytes int) (Request, error) {
	req := Request{Channel: sub.Channel, OnlyNew: sub.OnlyNew, Form: delivery.Form{NotifyOnly: sub.NotifyOnly}}
	if !sub.NotifyOnly {
		req.Form.MaxFragment = int(sub.MaxFragment)
	}
	if err := errors.Join(wire.CheckChannel(req.Channel), req.Form.Check()); err != nil {
		return req, err
	}
	for _, q := range sub.Queries {
		parsed, err := sxp.Parse(q.Xpath, q.Namespaces, sxp.MaxBytes(maxQueryBytes))
		if err != nil {
			return req, fmt.Errorf("query %.200q: %w", q.Xpath, err)
		}
		req.Queries = append(req.Queries, Asked{ID: wire.NewID(string(from), req.Channel, parsed.Key()), Query: parsed, Position: q.Position})
	}
	return req, nil
}

// Subscribe takes all of a request's queries or none, and answers the peer. It
// calls done once it has, or once the session has ended.
func (r *Registry) Subscribe(se *Session, req Request, done func(), now time.Time) {
	r.now = now
	reply := &wire.Subscribed{}
	list := func() []Asked {
		if se.ended {
			return nil
		}
		if err := r.admit(se, req); err != nil {
			reply.Refusal = err.Error()
			return nil
		}
		se.subscribing = true
		return req.Queries
	}
	r.startFor(se.owner, inSteps(list, func(queries []Asked) {
		for _, asked := range queries {
			if !se.ended && reply.Refusal == "" {
				r.accept(se, &req, asked, reply)
			}
		}
	}, func() {
		se.answer(reply)
		call(r.config.RecordsChanged)
		call(done)
	}))
}

// RefuseRequest answers a request to subscribe that the caller has found wrong.
func (r *Registry) RefuseRequest(se *Session, cause error) {
	se.answer(&wire.Subscribed{Refusal: cause.Error()})
}

func (r *Registry) admit(se *Session, req Request) error {
	channels := slices.Compact(slices.Sorted(se.Channels()))
	if len(channels) >= maxChannels && !slices.Contains(channels, req.Channel) {
		return fmt.Errorf("a peer may subscribe to at most %d channels", maxChannels)
	}
	added, unknown := 0, 0
	for _, asked := range req.Queries {
		if err := r.checkOwner(asked.ID, se, req.Channel); err != nil {
			return err
		}
		if sub := r.subscriptions[asked.ID]; sub == nil {
			added, unknown = added+1, unknown+1
		} else if sub.session == nil {
			added++
		}
	}
	if len(se.subs)+added > r.config.MaxSubscriptions {
		return fmt.Errorf("a peer may hold at most %d subscriptions", r.config.MaxSubscriptions)
	}
	// What a peer has abandoned must neither pile up nor lock it out.
	excess := len(se.subs) + len(se.owner.offline) + unknown - 2*r.config.MaxSubscriptions
	for _, sub := range se.owner.offline {
		if excess--; excess < 0 {
			break
		}
		r.forget(sub)
	}
	return nil
}

// checkOwner fails only where the hashes of two subscriptions collide.
func (r *Registry) checkOwner(id wire.ID, se *Session, channel string) error {
	if sub := r.subscriptions[id]; sub != nil && (sub.Peer != se.Peer || sub.Channel != channel) {
		return fmt.Errorf("subscription ID %s is taken", id)
	}
	return nil
}

func (r *Registry) accept(se *Session, req *Request, asked Asked, reply *wire.Subscribed) {
	if err := r.checkOwner(asked.ID, se, req.Channel); err != nil {
		reply.Refusal = err.Error()
		return
	}
	position := req.Head
	if asked.Position != nil {
		position = *asked.Position
	} else if !req.OnlyNew {
		position = req.BeforeNewest()
	}
	sub := se.subs[asked.ID]
	if sub == nil {
		known := r.subscriptions[asked.ID]
		seenSinceRestore := known != nil && known.Restored.Equal(r.config.Restored.Time)
		sub = r.bringOnline(se, asked.ID, r.query(req, class{se.Protocol, se.Hello.Priority}, asked, false), position)
		for _, text := range sub.query.warnings() {
			sub.notify(text)
		}
		if text := r.config.Restored.warning(req.Channel, position); text != "" && asked.Position != nil && !seenSinceRestore {
			sub.notify(text)
		}
	}
	if position > req.Head {
		sub.notify(aheadOfChannel(req.Head, position))
	} else if req.Empty() && len(reply.Positions) == 0 && se.groups[sub.query.group] == 1 { // once for the channel
		sub.notify(NoDocuments(req.Channel))
	}
	if len(reply.Subscriptions) == 0 { // once for the whole request
		for _, text := range r.standingNotices[req.Channel] {
			sub.notify(text)
		}
	}
	reply.Positions = append(reply.Positions, position)
	reply.Subscriptions = append(reply.Subscriptions, uint64(sub.id))
	reply.Queries = append(reply.Queries, sub.query.ID[:])
}

// NoDocuments is the notice for a subscriber to a channel that has never had a document.
func NoDocuments(channel string) string {
	return fmt.Sprintf("channel %q has no document yet; if it should have, check its name", channel)
}

func aheadOfChannel(head, position uint64) string {
	return fmt.Sprintf("the channel has only %d documents, so nothing comes until document %d", head, position+1)
}

func (r *Registry) bringOnline(se *Session, id wire.ID, q *Query, position uint64) *subscription {
	if known := r.subscriptions[id]; known != nil {
		r.forget(known)
	}
	ch := q.group.channel
	if ch.lastOwner == nil || ch.lastOwner.Peer != se.Peer {
		ch.lastOwner = &recordOwner{Peer: se.Peer, Channel: q.group.Channel, Restored: r.config.Restored.Time}
	}
	sub := &subscription{id: id, XPath: q.String(), Acked: position, recordOwner: ch.lastOwner, session: se, query: q, slot: len(q.subs)}
	r.subscriptions[id], se.subs[id], q.subs = sub, sub, append(q.subs, sub)
	if !se.Hello.Transient {
		r.changed[id] = struct{}{}
	}
	put(&q.group.unhinted, sub, struct{}{})
	sub.joinGroup()
	r.placeOrPostpone(sub)
	return sub
}

// joinGroup counts a subscription into its query's group.
func (sub *subscription) joinGroup() {
	se, g := sub.session, sub.query.group
	se.groups[g]++
	g.channel.online++
	if sub.behind() {
		se.behind[sub] = struct{}{}
	}
}

func (sub *subscription) leaveGroup() {
	se, g := sub.session, sub.query.group
	if se.groups[g]--; se.groups[g] == 0 {
		delete(se.groups, g)
	}
	g.channel.online--
	delete(se.behind, sub)
	delete(g.unhinted, sub)
}

// Unsubscribe ends subscriptions of a session's peer, online or not, and then calls done.
func (r *Registry) Unsubscribe(se *Session, ids []uint64, done func(), now time.Time) {
	r.now = now
	list := func() (own []*subscription) {
		for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
			if sub := r.subscriptions[wire.ID(id)]; sub != nil && sub.Peer == se.Peer && !se.ended {
				own = append(own, sub)
			}
		}
		return deepestFirst(own)
	}
	r.startFor(se.owner, inSteps(list, func(subs []*subscription) {
		r.takeOffline(slices.DeleteFunc(slices.Clone(subs), func(sub *subscription) bool { return sub.session == nil }))
		r.forget(subs...)
	}, done))
}

// takeOffline takes subscriptions out of the tree and of evaluation, and keeps
// their records.
func (r *Registry) takeOffline(subs []*subscription) {
	r.unplace(subs)
	var online, offline *recordOwner
	for _, sub := range subs {
		se, q := sub.session, sub.query
		if sub.recordOwner != online {
			online, offline = sub.recordOwner, new(*sub.recordOwner)
			offline.Left = r.now
		}
		sub.Acked, sub.recordOwner = sub.acked(), offline
		sub.leaveGroup()
		delete(se.subs, sub.id)
		sub.session, sub.query, sub.cursor = nil, nil, nil
		r.keepOffline(se.owner, sub)
		r.changed[sub.id] = struct{}{}

		last := len(q.subs) - 1
		q.subs[sub.slot], q.subs[last].slot = q.subs[last], sub.slot
		q.subs = slices.Delete(q.subs, last, last+1)
		r.releaseQuery(q)
	}
	call(r.config.RecordsChanged)
}
