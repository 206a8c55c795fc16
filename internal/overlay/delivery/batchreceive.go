package delivery

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// MaxBatchDocuments bounds the numbers that one batch spans.
const MaxBatchDocuments = 1024

// maxReceivedMemory bounds what a message may unpack to.
const maxReceivedMemory = 256 << 20

// ReceiveBatch reads a message and verifies the results that are for the receiver's own
// requests, which it returns with their slot and query. The message names the channel,
// and trust's is ignored. lastSlot is the highest slot that the receiver has used, which
// bounds the work that a sender can cause. After an error the link is spoilt.
func ReceiveBatch(m Message, trust Trust, link *Link, lastSlot uint64) (*Batch, []Target, error) {
	data, err := link.decode(m.Body)
	if err != nil {
		return nil, nil, err
	}
	r := stream.NewReader(data)
	trust.Channel = string(r.Text())
	b := &Batch{trust: trust, first: r.Uint(), byQuery: map[QueryID]*batchLeaf{}}
	b.last = b.first + uint64(r.Int(MaxBatchDocuments-1))
	targets, own := b.readLeaves(r, lastSlot)
	if err := b.readDocuments(r); err != nil {
		return nil, nil, err
	}
	for _, l := range b.leaves {
		// So far after holds its distance from the first result.
		if len(l.results) == 0 || l.after >= l.results[0].doc.seq {
			r.Fail()
			break
		}
		l.after = l.results[0].doc.seq - 1 - l.after
	}
	if r.Failed() || len(targets) == 0 || b.first == 0 || b.last < b.first {
		return nil, nil, invalidf("a malformed batch")
	}
	if len(m.Proof) == 0 && trust.AcceptUnsigned {
		for _, l := range b.leaves {
			l.verified = true
		}
		return b, targets, nil
	}
	return b, targets, b.readProof(stream.NewReader(m.Proof), own)
}

func (b *Batch) readLeaves(r *stream.Reader, lastSlot uint64) (targets []Target, own map[*batchLeaf]bool) {
	own = map[*batchLeaf]bool{}
	for n := r.Int(r.Len() / len(QueryID{})); n > 0 && !r.Failed(); n-- {
		slot, l := r.Uint(), &batchLeaf{index: len(b.leaves)}
		copy(l.query[:], r.Bytes(len(l.query)))
		if l.after = r.Uint(); b.byQuery[l.query] != nil || slot > lastSlot || slot != 0 && uint64(len(targets)) == lastSlot {
			r.Fail()
		}
		b.leaves, b.byQuery[l.query] = append(b.leaves, l), l
		if slot != 0 {
			targets, own[l] = append(targets, Target{Slot: slot, Query: l.query}), true
		}
	}
	return targets, own
}

func (b *Batch) readDocuments(r *stream.Reader) (err error) {
	for next, load := b.first, 0; r.Len() > 0; {
		d := &batchDocument{seq: next + uint64(r.Int(int(int64(b.last-next))))} // beyond the last, the bound is negative
		b.documents, next = append(b.documents, d), d.seq+1
		length := r.Bytes(4)
		if r.Failed() {
			return nil
		}
		if plain := r.Bytes(int(min(binary.BigEndian.Uint32(length), math.MaxInt32))); len(plain) > 0 {
			if d.block, err = codec.ParsePlain(plain, b.trust.Limits); err != nil {
				return fmt.Errorf("%w: %w", ErrInvalid, err)
			}
			if d.block.Size() > smallDocument || load >= MaxBatchLoad {
				return invalidf("a batch with too much in it")
			}
			b.size, load = b.size+d.block.Memory(), load+2*d.block.Size()
		}
		for n := r.Int(len(b.leaves)); n > 0 && !r.Failed(); n-- {
			b.readEntry(r, d)
		}
		if b.size > maxReceivedMemory {
			return invalidf("a batch that is too large")
		}
	}
	return nil
}

func (b *Batch) readEntry(r *stream.Reader, d *batchDocument) {
	head := r.Int(len(b.leaves)*nodeForms - 1)
	l, form, result := b.leaves[head/nodeForms], head%nodeForms, batchResult{doc: d}
	switch {
	case form == noNodes:
	case d.block == nil:
		r.Fail()
	case form == markedNodes:
		result.nodes = d.block.Marked()
	default:
		result.nodes, _ = d.block.ParseSelection(readBytes(r))
	}
	result.extra = bytes.Clone(readBytes(r))
	if n := len(l.results); form != noNodes && len(result.nodes) == 0 || n > 0 && l.results[n-1].doc == d {
		r.Fail()
	}
	l.results, b.size = append(l.results, result), b.size+perResult+len(result.extra)
}
