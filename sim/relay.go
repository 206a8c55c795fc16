package sim

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// linkState is what both ends of a link have learnt; nil is a new link. It never
// changes, so links with one history share it.
type linkState struct{ delivery.Link }

func (s *linkState) open() *linkState {
	if s == nil {
		return &linkState{}
	}
	return &linkState{*s.Clone()}
}

// A hop is one sending and receiving. Delivery is deterministic, so all clients
// with the same hop get the same bytes, and it is carried out once.
type hop struct {
	source *delivery.Delivery
	link   *linkState
	query  int
	below  string // the queries, as varints
	relays bool   // the receiver has children, who will need its delivery
}

type hopResult struct {
	frames   []frame
	subindex int64
	*reception
	err error
}

type reception struct {
	delivery *delivery.Delivery
	link     *linkState
	right    bool
}

// A round takes one document down the tree.
type round struct {
	*run
	*issue
	sealed   *delivery.Delivery
	children [][]host

	mu         sync.Mutex
	receptions map[heard]func() *reception
}

// heard is what a receiver gets. Different senders may send the same.
type heard struct {
	link   *linkState
	query  int
	relays bool
	digest [sha256.Size]byte
}

// A visit is a client, and what its parent has of the document.
type visit struct {
	host     host
	source   *delivery.Delivery
	upstream *transfer
}

// relay carries a document as Twigcast does: cut, packed, sent, verified and cut
// again at every level.
func relay(ctx context.Context, r *run, is *issue) (err error) {
	if len(is.answers) == 0 {
		return nil
	}
	ro := &round{run: r, issue: is, children: make([][]host, len(r.hosts))}
	for h, c := range r.clients {
		if c.present {
			ro.children[c.parent] = append(ro.children[c.parent], host(h))
		}
	}
	if ro.sealed, err = delivery.Seal(r.key, r.trust.Channel, is.seq, is.doc, ro.inTreeOrder()); err != nil {
		return err
	}
	return ro.descend(ctx, ro.visits(nil, theServer, ro.sealed, nil), 0)
}

// batchBytes is about the XML that the relays of one level may hold at once.
const batchBytes = 16 << 20

// descend finishes the subtrees of a few relays before it serves the next few,
// so that memory follows the tree's depth and not its width.
func (ro *round) descend(ctx context.Context, level []visit, depth int) error {
	slices.SortStableFunc(level, func(a, b visit) int { return ro.hosts[a.host].query - ro.hosts[b.host].query })
	for len(level) > 0 {
		n := 0
		for held := int64(0); n < len(level) && held < batchBytes; n++ {
			if h := level[n].host; len(ro.children[h]) > 0 && ro.answers[ro.hosts[h].query] != nil {
				held += ro.answers[ro.hosts[h].query].size
			}
		}
		next, err := ro.serve(ctx, level[:n])
		if clear(level[:n]); err == nil {
			err = ro.descend(ctx, next, depth+1)
		}
		if err != nil {
			return err
		}
		level, ro.depth = level[n:], max(ro.depth, depth)
	}
	return nil
}

// inTreeOrder lists the answers as the server does, to keep proofs short.
func (ro *round) inTreeOrder() []delivery.Answer {
	var order []delivery.Answer
	listed := map[int]bool{}
	list := func(q int) {
		if a := ro.answers[q]; a != nil && !listed[q] {
			order, listed[q] = append(order, a.Answer), true
		}
	}
	for pending := slices.Clone(ro.children[theServer]); len(pending) > 0; {
		h := pending[len(pending)-1]
		pending = append(pending[:len(pending)-1], ro.children[h]...)
		list(ro.hosts[h].query)
	}
	for _, h := range ro.failed {
		list(ro.hosts[h].query)
	}
	return order
}

func (ro *round) visits(to []visit, parent host, source *delivery.Delivery, upstream *transfer) []visit {
	for _, h := range ro.children[parent] {
		to = append(to, visit{h, source, upstream})
	}
	return to
}

// serve sends to some clients, and returns their children. Whoever cannot be
// supplied by its parent is then sent to by the server.
func (ro *round) serve(ctx context.Context, level []visit) (next []visit, err error) {
	ro.receptions = map[heard]func() *reception{}
	var wanting []visit
	for _, v := range level {
		if ro.answers[ro.hosts[v.host].query] == nil {
			next = ro.visits(next, v.host, nil, nil)
		} else {
			wanting = append(wanting, v)
		}
	}
	for len(wanting) > 0 {
		var lacking []visit
		for i, result := range ro.carry(ctx, wanting) {
			switch v := wanting[i]; {
			case errors.Is(result.err, delivery.ErrLacking) && v.source != ro.sealed:
				lacking = append(lacking, visit{host: v.host, source: ro.sealed})
			case result.err != nil:
				return nil, result.err
			default:
				next = ro.visits(next, v.host, result.delivery, ro.book(v, result))
			}
		}
		wanting = lacking
	}
	return next, nil
}

func (ro *round) link(v visit) **linkState {
	if v.source == ro.sealed {
		return &ro.clients[v.host].fromServer
	}
	return &ro.clients[v.host].fromParent
}

func (ro *round) book(v visit, result *hopResult) *transfer {
	c := &ro.clients[v.host]
	t := &transfer{to: v.host, published: ro.published(ro.issue), delay: c.stalled, upstream: v.upstream, frames: result.frames}
	if v.source != ro.sealed {
		t.from = c.parent
	} else if c.parent != theServer {
		ro.fetched++
		ro.say(theServer, &wire.Update{Fetch: position(v.host, ro.seq)}, 1)
		ro.follow(v.host)
		t.delay += 2 * ro.latency(theServer, v.host)
	}
	*ro.link(v) = result.link
	ro.subindex += result.subindex
	ro.record(t, result.right)
	return t
}

// carry returns the outcome of each visit's hop.
func (ro *round) carry(ctx context.Context, visits []visit) []*hopResult {
	var hops []hop
	known, results := map[hop]*hopResult{}, make([]*hopResult, len(visits))
	for i, v := range visits {
		c := &ro.clients[v.host]
		h := hop{source: v.source, link: *ro.link(v), query: ro.hosts[v.host].query, relays: len(ro.children[v.host]) > 0}
		if c.stalled > 0 && v.source != ro.sealed {
			h.source = nil // its new parent was assigned too late for this document
		}
		var below []byte
		for _, q := range slices.Sorted(maps.Keys(c.below)) {
			if ro.answers[q] != nil {
				below = binary.AppendUvarint(below, uint64(q))
			}
		}
		if h.below = string(below); known[h] == nil {
			known[h], hops = &hopResult{}, append(hops, h)
		}
		results[i] = known[h]
	}
	parallel.For(len(hops), func(i int) {
		result := known[hops[i]]
		if result.err = ctx.Err(); result.err == nil {
			result.err = ro.send(ctx, hops[i], result)
		}
	})
	return results
}

func (ro *round) send(ctx context.Context, h hop, result *hopResult) error {
	if h.source == nil {
		return delivery.ErrLacking
	}
	var below []delivery.QueryID
	for rest := []byte(h.below); len(rest) > 0; {
		q, n := binary.Uvarint(rest)
		below, rest = append(below, ro.queries[q].id), rest[n:]
	}
	a := ro.answers[h.query]
	out, ok := h.source.Narrow(a.Query, below)
	if !ok {
		return delivery.ErrLacking
	}
	header, digest, link := out.Header(), sha256.New(), h.link.open()
	digest.Write(header)
	// The header travels with the first part.
	size := frameSize(&wire.Push{Slot: 1, Header: header})
	var parts [][]byte
	for {
		part, err := out.Next(ctx, &link.Link)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		digest.Write(part)
		result.frames = append(result.frames, frame{size + frameSize(&wire.Push{Part: part}), a.blocks[len(parts)]})
		parts, size = append(parts, part), 0
		slice, _ := binary.Uvarint(part) // a part is the slice's length, the slice and the subindex
		result.subindex += int64(len(part)) - int64(slice)
	}
	if len(parts) == 0 {
		result.frames = []frame{{size: size}}
	}
	result.subindex += int64(len(header))

	key := heard{h.link, h.query, h.relays, [sha256.Size]byte(digest.Sum(nil))}
	ro.mu.Lock()
	once := ro.receptions[key]
	if once == nil {
		once = sync.OnceValue(func() *reception { return ro.receive(h, header, parts) })
		ro.receptions[key] = once
	}
	ro.mu.Unlock()
	result.reception = once()
	return nil
}

// receive does what a peer does. A delivery that it refuses is a wrong result.
func (ro *round) receive(h hop, header []byte, parts [][]byte) *reception {
	a, got := ro.answers[h.query], &reception{link: h.link.open()}
	in, err := delivery.Receive(header, ro.trust, a.Query)
	for i := 0; i < len(parts) && err == nil; i++ {
		err = in.Add(&got.link.Link, parts[i])
	}
	if err != nil || !in.Done() {
		return got
	}
	slice, result, err := in.Verified().Result()
	got.right = err == nil && ro.render(slice, result) == a.rendering
	if h.relays {
		got.delivery = in.Verified()
	}
	if h.link != nil && got.link.SameModel(&h.link.Link) {
		got.link = h.link
	}
	return got
}
