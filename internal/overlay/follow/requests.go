package follow

import (
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// MaxQuerySize bounds one query's QuerySize, and also that of the queries before the
// last in one request, which thus stays within wire.MaxRequest.
const MaxQuerySize = wire.MaxRequest/2 - 1024

// QuerySize is at least what a query takes in a request.
func QuerySize(q *sxp.Query) int {
	size := 32 + len(q.String())
	for prefix, uri := range q.Namespaces() {
		size += 16 + len(prefix) + len(uri)
	}
	return size
}

// maxAsked is how many requests to subscribe may await their answers. It is small, so
// that acknowledgements do not queue behind thousands of queries.
const maxAsked = 4

func (f *Follower) acknowledge(sub *Subscription) {
	if se := f.session; se != nil && sub.accepted {
		if se.acks == nil {
			se.acks = map[wire.ID]uint64{}
			se.WakeSoon()
		}
		se.acks[sub.ID] = sub.done
	}
}

// Requests takes what the server is still to be told.
func (f *Follower) Requests() (requests []*wire.Request) {
	se, acks := f.session, &wire.Positions{}
	if se == nil {
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(se.acks)) {
		acks.Add(id, se.acks[id])
	}
	for _, part := range acks.Batches() {
		requests = append(requests, &wire.Request{Body: &wire.Request_Ack{Ack: part}})
	}
	if se.pong && len(requests) == 0 {
		requests = append(requests, &wire.Request{Body: &wire.Request_Ack{Ack: acks}})
	}
	if se.busy {
		requests[0].Busy, se.busy = true, false
	}
	for _, report := range se.reports {
		for _, part := range report.Wanted.Batches() {
			requests = append(requests, &wire.Request{Body: &wire.Request_Report{Report: &wire.Report{Parent: report.Parent, Fault: report.Fault, Wanted: part, WasLinked: report.WasLinked}}})
		}
	}
	for ids := range slices.Chunk(se.dropped, wire.Batch) {
		requests = append(requests, &wire.Request{Body: &wire.Request_Unsubscribe{Unsubscribe: &wire.Unsubscribe{Subscriptions: ids}}})
	}
	se.acks, se.pong, se.reports, se.dropped = nil, false, nil, nil
	if se.departing {
		return append(requests, &wire.Request{Body: &wire.Request_Leave{Leave: true}})
	}
	for len(se.asked) < maxAsked {
		req := f.nextSubscribe()
		if req == nil {
			break
		}
		requests = append(requests, &wire.Request{Body: &wire.Request_Subscribe{Subscribe: req}})
	}
	return requests
}

// nextSubscribe takes the longest run of unasked subscriptions that one request can carry.
func (f *Follower) nextSubscribe() (req *wire.Subscribe) {
	se, form := f.session, f.config.Form
	var subs []*Subscription
	for size := 0; len(se.unasked) > 0 && len(subs) < wire.Batch && size < MaxQuerySize; se.unasked = se.unasked[1:] {
		sub := se.unasked[0]
		if sub.query == nil {
			continue
		}
		if req == nil {
			req = &wire.Subscribe{Channel: sub.Channel, OnlyNew: sub.from == OnlyNew, NotifyOnly: form.NotifyOnly, MaxFragment: uint32(form.MaxFragment)}
		}
		if req.Channel != sub.Channel || req.OnlyNew != (sub.from == OnlyNew) {
			break
		}
		q := &wire.Query{Xpath: sub.query.String(), Namespaces: sub.query.Namespaces()}
		if sub.started {
			q.Position = new(sub.done)
		} else if sub.from > 0 {
			q.Position = new(uint64(sub.from - 1))
		}
		req.Queries, subs = append(req.Queries, q), append(subs, sub)
		size += QuerySize(sub.query)
	}
	if req != nil {
		se.asked = append(se.asked, subs)
	}
	return req
}
