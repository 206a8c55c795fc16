package sim

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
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

// A message is what the server sends to every client of a query.
type message struct {
	frames []frame
	right  bool
}

func newMessage(data int64, right bool) *message {
	const framing = 6 // a length, a slot and a field's tag
	return &message{[]frame{{size: data + framing}}, right}
}

// sendToAll sends each client its query's message, if there is one.
func (r *run) sendToAll(pub *publication, messageOf func(query int) *message) {
	if r.server != nil {
		r.server.passOver(pub)
	}
	for h := host(1); int(h) < len(r.hosts); h++ {
		_, failed := slices.BinarySearch(pub.failed, h)
		m := messageOf(r.hosts[h].query)
		if failed || m == nil {
			continue
		}
		r.record(&transfer{to: h, published: pub.at, frames: m.frames, unwanted: pub.answers[r.hosts[h].query] == nil}, m.right)
	}
}

// sendXML sends the very XML that the other strategies are checked against.
func sendXML(_ context.Context, r *run, pub *publication) error {
	messages := map[int]*message{}
	for q, a := range pub.answers {
		messages[q] = newMessage(a.size, true)
	}
	r.sendToAll(pub, func(q int) *message { return messages[q] })
	return nil
}

func sendZstd(_ context.Context, r *run, pub *publication) error {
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
	queries, messages := slices.Collect(maps.Keys(pub.answers)), map[int]*message{}
	parallel.For(len(queries), func(i int) {
		a := pub.answers[queries[i]]
		xml := make([]byte, 0, a.size)
		eachLine(pub.doc, a.Result, func(line []byte) { xml = append(xml, line...) })
		packed := encoder.EncodeAll(xml, nil)
		got, err := decoder.DecodeAll(packed, xml[:0])
		right := err == nil && maphash.Bytes(r.hashing, got) == a.hash
		mu.Lock()
		defer mu.Unlock()
		messages[queries[i]] = newMessage(int64(len(packed)), right)
	})
	r.sendToAll(pub, func(q int) *message { return messages[q] })
	return nil
}

// sendGzip is polling at its best: each client asks once for each document, just as it
// appears, and HTTP's headers cost nothing. It gets the very document that the answers are of.
func sendGzip(_ context.Context, r *run, pub *publication) error {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(pub.doc.Tree().AppendXML(nil, 0))
	if err = errors.Join(err, w.Close()); err != nil {
		return err
	}
	whole := &message{[]frame{{size: int64(packed.Len())}}, true}
	r.sendToAll(pub, func(int) *message { return whole })
	return nil
}

// A broadcaster packs every document for clients that have had all before it.
type broadcaster struct {
	index *sqit.Index // the clients' own filters
	model *codec.Model
}

func newBroadcaster(sc *scenario) *broadcaster { return &broadcaster{index: sc.index()} }

func (b *broadcaster) send(ctx context.Context, r *run, pub *publication) error {
	var frames []frame
	var blocks []*codec.Block
	for i, block := range pub.doc.Blocks() {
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
	matches, err := r.match(ctx, b.index, pub, doc)
	if err != nil {
		return err
	}
	got := map[int]rendering{}
	for _, m := range matches {
		got[int(m.ID)] = r.render(doc, m.Result)
	}
	r.sendToAll(pub, func(q int) *message {
		var want rendering
		if a := pub.answers[q]; a != nil {
			want = a.rendering
		}
		return &message{frames, got[q] == want}
	})
	return nil
}
