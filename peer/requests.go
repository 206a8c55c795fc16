package peer

import (
	"cmp"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// maxQuerySize bounds one query, and also the queries before the last in one
// request, which thus stays within wire.MaxRequest.
const maxQuerySize = wire.MaxRequest/2 - 1024

// querySize is at least what a query takes in a request.
func querySize(q *sxp.Query) int {
	size := 32 + len(q.String())
	for prefix, uri := range q.Namespaces() {
		size += 16 + len(prefix) + len(uri)
	}
	return size
}

// activeSubscriptions lists them as they were given, so that each session
// builds much the same tree.
func (p *Peer) activeSubscriptions() (subs []*subscription) {
	for _, sub := range p.subs {
		if sub.query != nil {
			subs = append(subs, sub)
		}
	}
	slices.SortFunc(subs, func(a, b *subscription) int { return cmp.Compare(a.indexes[0], b.indexes[0]) })
	return subs
}

func (se *session) acknowledge(sub *subscription) {
	if sub.accepted {
		se.acks[sub.id] = sub.done
		se.acked.Raise()
	}
}

func (se *session) writeRequests() error {
	// Acknowledgements go at once after a quiet spell, and are otherwise
	// gathered, since a stream of small documents could cost more in them.
	acked, rested := se.acked, (<-chan time.Time)(nil)
	for {
		select {
		case <-se.wake:
		case <-acked:
			acked, rested = nil, time.After(se.pace.Ack())
		case <-rested:
			acked, rested = se.acked, nil
			continue
		case <-se.ctx.Done():
			return nil
		}
		se.mu.Lock()
		requests := se.requests()
		se.mu.Unlock()
		for _, req := range requests {
			if err := se.conn.Queue(req); err != nil {
				return err
			}
		}
		if err := se.conn.Flush(); err != nil {
			return err
		}
	}
}

// requests takes what the server is still to be told.
func (se *session) requests() (requests []*wire.Request) {
	acks := &wire.Positions{}
	if len(se.acks) > 0 {
		for id, seq := range se.acks {
			acks.Add(id, seq)
		}
		se.acks = map[wire.ID]uint64{}
	}
	for _, part := range acks.Batches() {
		requests = append(requests, &wire.Request{Body: &wire.Request_Ack{Ack: part}})
	}
	if se.pong && len(requests) == 0 {
		requests = append(requests, &wire.Request{Body: &wire.Request_Ack{Ack: acks}})
	}
	se.pong = false
	for g, wanted := range se.reports {
		// Falling behind its own cache is nothing to warn a peer's user of.
		if g.parent != se.host.ID() {
			log.Warnw("a relay failed; fetching from the server", "relay", g.parent, "fault", g.fault.Name(), "subscriptions", len(wanted.Seqs))
		}
		for _, part := range wanted.Batches() {
			requests = append(requests, &wire.Request{Body: &wire.Request_Report{Report: &wire.Report{Parent: []byte(g.parent), Fault: g.fault, Wanted: part}}})
		}
		delete(se.reports, g)
	}
	for ids := range slices.Chunk(se.dropped, wire.Batch) {
		requests = append(requests, &wire.Request{Body: &wire.Request_Unsubscribe{Unsubscribe: &wire.Unsubscribe{Subscriptions: ids}}})
	}
	se.dropped = nil
	if se.departing {
		return append(requests, &wire.Request{Body: &wire.Request_Leave{Leave: true}})
	}
	// A few at a time, so that acknowledgements do not queue behind thousands.
	for len(se.asked) < 4 {
		req := se.nextSubscribe()
		if req == nil {
			break
		}
		requests = append(requests, &wire.Request{Body: &wire.Request_Subscribe{Subscribe: req}})
	}
	return requests
}

// nextSubscribe takes the longest run of unasked subscriptions that one
// request can carry.
func (se *session) nextSubscribe() (req *wire.Subscribe) {
	var subs []*subscription
	for size := 0; len(se.unasked) > 0 && len(subs) < wire.Batch && size < maxQuerySize; se.unasked = se.unasked[1:] {
		sub := se.unasked[0]
		if sub.query == nil {
			continue
		}
		if req == nil {
			req = &wire.Subscribe{Channel: sub.channel, OnlyNew: sub.from == New, NotifyOnly: se.config.NotifyOnly, MaxFragment: uint32(se.config.MaxFragment)}
		}
		if req.Channel != sub.channel || req.OnlyNew != (sub.from == New) {
			break
		}
		q := &wire.Query{Xpath: sub.query.String(), Namespaces: sub.query.Namespaces()}
		if sub.started {
			q.Position = new(sub.done)
		} else if sub.from > 0 {
			q.Position = new(uint64(sub.from - 1))
		}
		req.Queries, subs = append(req.Queries, q), append(subs, sub)
		size += querySize(sub.query)
	}
	if req != nil {
		se.asked = append(se.asked, subs)
	}
	return req
}
