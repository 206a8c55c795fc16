package sim

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// slot is that of every request, so that clients with one history get the same bytes.
	slot = 1
	// baseMemory and baseLimit are as at a peer with the default cache.
	baseMemory = 64 << 20
	baseLimit  = baseMemory / 4
)

// linkState is both ends of a link; nil is a new link. It never changes, so links with
// one history share it.
type linkState struct{ sender, receiver *delivery.Link }

// ends returns the ends, which must be cloned before use.
func (s *linkState) ends() linkState {
	if s == nil {
		fresh := wire.Newest.NewCoding(nil)
		return linkState{&fresh, &fresh}
	}
	return *s
}

// A hop is one sending and receiving. Delivery is deterministic, so all clients
// with the same hop get the same bytes, and it is carried out once.
type hop struct {
	source delivery.Results
	link   *linkState
	base   delivery.Base
	query  int
	below  string // the IDs of those with a result, in order
	proof  bool
	relays bool // the receiver has children, who will need what it gets
}

func sortIDs(ids []delivery.QueryID) []delivery.QueryID {
	slices.SortFunc(ids, func(a, b delivery.QueryID) int { return bytes.Compare(a[:], b[:]) })
	return ids
}

func (w *treeWalk) newHop(h host, source delivery.Results, link *linkState, below []delivery.QueryID, proof bool) hop {
	var ids []byte
	for _, q := range sortIDs(below) {
		if hasResult(source, q) {
			ids = append(ids, q[:]...)
		}
	}
	return hop{source, link, w.clients[h].base, w.hosts[h].query, string(ids), proof, len(w.children[h]) > 0}
}

type hopResult struct {
	frames   []frame
	subindex int64
	base     delivery.Base // the receiver's, afterwards
	*reception
	err error
}

// A reception is what a receiver makes of some frames.
type reception struct {
	held  delivery.Results // nil unless it relays
	link  *linkState
	right bool
}

// A receptionKey tells receptions apart. Different senders may send the same frames.
type receptionKey struct {
	link   *linkState
	query  int
	relays bool
	frames [sha256.Size]byte
}

// A linkKey tells the states of links after a document apart. A large result's header and
// subindex do not pass through the link's coder, and so do not count.
type linkKey struct {
	before *linkState
	base   delivery.Base
	query  int
	batch  string
}

// A hopRunner carries out the hops of one document.
type hopRunner struct {
	*run
	pub  *publication
	last bool // no later document needs the links or bases

	mu         sync.Mutex
	receptions map[receptionKey]func() *reception
	links      map[linkKey]*linkState
}

func newHopRunner(r *run, pub *publication) *hopRunner {
	r.bases.keepLatest(r)
	return &hopRunner{run: r, pub: pub, last: pub.number == len(r.publications), links: map[linkKey]*linkState{}}
}

// carryOut returns the outcome of each hop.
func (hr *hopRunner) carryOut(ctx context.Context, hops []hop) []*hopResult {
	hr.receptions = map[receptionKey]func() *reception{}
	var distinct []hop
	known, results := map[hop]*hopResult{}, make([]*hopResult, len(hops))
	for i, h := range hops {
		if known[h] == nil {
			known[h], distinct = &hopResult{}, append(distinct, h)
		}
		results[i] = known[h]
	}
	parallel.For(len(distinct), func(i int) {
		result := known[distinct[i]]
		if result.err = ctx.Err(); result.err == nil {
			result.err = hr.send(ctx, distinct[i], result)
		}
	})
	return results
}

// pushes is a wire.FrameWriter that keeps the frames.
type pushes []*wire.Push

func (p *pushes) Flush() error { return nil }
func (p *pushes) Queue(m proto.Message) error {
	*p = append(*p, m.(*wire.Push))
	return nil
}

func (hr *hopRunner) send(ctx context.Context, h hop, result *hopResult) error {
	result.base = h.base
	if result.base.Limit = baseLimit; hr.last {
		result.base.Limit = 0
	}
	target := delivery.Target{Slot: slot, Query: hr.queryIDs[h.query], Base: &result.base}
	for id := range slices.Chunk([]byte(h.below), len(delivery.QueryID{})) {
		target.Below = append(target.Below, delivery.QueryID(id))
	}
	var sent pushes
	sender := wire.Sender{Out: &sent, Link: *h.link.ends().sender.Clone()}
	sender.Link.Bases = hr.bases[h.query]
	if err := sender.Send(ctx, h.source, []delivery.Target{target}, h.proof); err != nil {
		return err
	}
	if last := sent[len(sent)-1]; last.Refused || last.Abort {
		return delivery.ErrLacking
	}
	key := receptionKey{h.link, h.query, h.relays, result.measure(sent, hr.pub.answers[h.query])}
	hr.mu.Lock()
	once := hr.receptions[key]
	if once == nil {
		once = sync.OnceValue(func() *reception { return hr.receive(h, sent, &sender.Link) })
		hr.receptions[key] = once
	}
	hr.mu.Unlock()
	result.reception = once()
	return nil
}

// measure notes the sizes of what was sent for an answer, and returns a digest of it.
func (result *hopResult) measure(sent pushes, a *answer) [sha256.Size]byte {
	digest, size := sha256.New(), int64(0)
	for i, push := range sent {
		for _, field := range [...][]byte{push.Header, push.Part, push.Batch, push.Proof} {
			digest.Write(field)
		}
		slice, _ := binary.Uvarint(push.Part) // a part is the slice's length, the slice and the subindex
		result.subindex += int64(len(push.Header)+len(push.Proof)+len(push.Part)) - int64(slice)
		if size += frameSize(push); len(push.Header) > 0 && i < len(sent)-1 {
			continue // the header travels with the first part
		}
		f := frame{size: size}
		if n := len(result.frames); a != nil && n < len(a.blocks) {
			f.block = a.blocks[n]
		}
		result.frames, size = append(result.frames, f), 0
	}
	return [sha256.Size]byte(digest.Sum(nil))
}

// receive does what a peer does. What it refuses is a wrong result.
func (hr *hopRunner) receive(h hop, sent pushes, sender *delivery.Link) *reception {
	receiver, trust := h.link.ends().receiver.Clone(), hr.trust
	receiver.Bases, trust.AcceptUnsigned = sender.Bases, !h.proof
	read := readDelivery
	if sent[0].Batch != nil {
		read = readBatch
	}
	held, result, err := read(sent, trust, receiver, hr.queryIDs[h.query], h.base)
	if err != nil {
		return &reception{}
	}
	want := hr.pub.answers[h.query]
	got := &reception{right: want != nil && hr.render(result.Slice, result.Value) == want.rendering}
	if h.relays {
		got.held = held
	}
	if hr.last {
		return got
	}
	sender.Bases, receiver.Bases = nil, nil
	key := linkKey{h.link, h.base, h.query, string(sent[0].Batch)}
	hr.mu.Lock()
	defer hr.mu.Unlock()
	if hr.links[key] == nil {
		hr.links[key] = &linkState{sender, receiver}
	}
	got.link = hr.links[key]
	return got
}

func readBatch(sent pushes, trust delivery.Trust, link *delivery.Link, _ delivery.QueryID, _ delivery.Base) (delivery.Results, delivery.Result, error) {
	batch, targets, err := delivery.ReceiveBatch(delivery.Message{Body: sent[0].Batch, Proof: sent[0].Proof}, trust, link, slot)
	if err != nil {
		return nil, delivery.Result{}, err
	}
	results, err := batch.Results(targets)
	if err != nil {
		return nil, delivery.Result{}, err
	}
	return batch, results[0][0], nil
}

func readDelivery(sent pushes, trust delivery.Trust, link *delivery.Link, query delivery.QueryID, base delivery.Base) (_ delivery.Results, result delivery.Result, err error) {
	in, err := delivery.Receive(sent[0].Header, trust, query)
	if err != nil {
		return nil, result, err
	}
	in.Base = base
	for _, push := range sent[1:] {
		if err := in.Add(link, push.Part); err != nil {
			return nil, result, err
		}
	}
	if !in.Done() {
		return nil, result, delivery.ErrLacking
	}
	result.Slice, result.Value, err = in.Verified().Result()
	return in.Verified(), result, err
}

// A baseStore has, by query, the results that deltas refer to. All hosts share it.
type baseStore []*delivery.Bases

// keepLatest forgets the results that no client names as its base.
func (bs *baseStore) keepLatest(r *run) {
	old, fresh := *bs, make(baseStore, len(r.queries))
	for q := range fresh {
		fresh[q] = delivery.NewBases(baseMemory)
	}
	for h, c := range r.clients {
		q := r.hosts[h].query
		channel, id := r.trust.Channel, r.queryIDs[q]
		if c.base.Seq == 0 || fresh[q].Get(channel, id, c.base.Digest) != nil {
			continue
		}
		if blocks := old[q].Get(channel, id, c.base.Digest); blocks != nil {
			fresh[q].Add(channel, id, blocks)
		}
	}
	*bs = fresh
}
