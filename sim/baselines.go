package sim

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
)

// A parcel is what the server sends to every client of a query.
type parcel struct {
	frames []frame
	right  bool
}

func newParcel(data int64, right bool) *parcel {
	const framing = 6 // a length, a slot and a field's tag
	return &parcel{[]frame{{size: data + framing}}, right}
}

// post sends each client its query's parcel, if there is one.
func (r *run) post(is *issue, parcelOf func(query int) *parcel) {
	for h, c := range r.clients {
		if !c.present {
			continue
		}
		if p := parcelOf(r.hosts[h].query); p != nil {
			unwanted := is.answers[r.hosts[h].query] == nil
			r.record(&transfer{to: host(h), published: r.published(is), frames: p.frames, unwanted: unwanted}, p.right)
		}
	}
}

// sendXML sends the very XML that the other strategies are checked against.
func sendXML(_ context.Context, r *run, is *issue) error {
	parcels := map[int]*parcel{}
	for q, a := range is.answers {
		parcels[q] = newParcel(a.size, true)
	}
	r.post(is, func(q int) *parcel { return parcels[q] })
	return nil
}

func sendZstd(_ context.Context, r *run, is *issue) error {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedDefault))
	if err != nil {
		return err
	}
	decoder, err := zstd.NewReader(nil)
	if err != nil {
		return err
	}
	defer decoder.Close()
	var mu sync.Mutex
	queries, parcels := slices.Collect(maps.Keys(is.answers)), map[int]*parcel{}
	parallel.For(len(queries), func(i int) {
		a := is.answers[queries[i]]
		xml := make([]byte, 0, a.size)
		eachLine(is.doc, a.Result, func(line []byte) { xml = append(xml, line...) })
		packed := encoder.EncodeAll(xml, nil)
		got, err := decoder.DecodeAll(packed, xml[:0])
		right := err == nil && maphash.Bytes(r.hashing, got) == a.hash
		mu.Lock()
		defer mu.Unlock()
		parcels[queries[i]] = newParcel(int64(len(packed)), right)
	})
	r.post(is, func(q int) *parcel { return parcels[q] })
	return nil
}

// A broadcaster packs every document for clients that have had all before it.
type broadcaster struct {
	index *sqit.Index // the clients' own filters
	model *codec.Model
}

func newBroadcaster(w *world) *broadcaster { return &broadcaster{index: w.index()} }

func (b *broadcaster) send(_ context.Context, r *run, is *issue) error {
	var frames []frame
	var blocks []*codec.Block
	for i, block := range is.doc.Blocks() {
		packed := block.Pack(codec.Default, b.model)
		got, err := codec.Unpack(packed, b.model, r.trust.Limits)
		if err != nil {
			return err
		}
		frames, blocks, b.model = append(frames, frame{frameSize(&wire.Push{Part: packed}), i}), append(blocks, got), b.model.Learn(got)
	}
	doc, err := codec.Assemble(blocks, r.trust.Limits)
	if err != nil {
		return err
	}
	got := map[int]rendering{}
	for _, m := range b.index.Evaluate(doc) {
		got[int(m.ID)] = r.render(doc, m.Result)
	}
	r.post(is, func(q int) *parcel {
		var want rendering
		if a := is.answers[q]; a != nil {
			want = a.rendering
		}
		return &parcel{frames, got[q] == want}
	})
	return nil
}
