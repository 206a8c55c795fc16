package delivery

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/sqit"
)

// An Answer is a query's result, or its error, on one document.
type Answer struct {
	Query QueryID
	// After is a position from which the query has no result before this one:
	// its last match, or the head when the server began to evaluate it.
	After  uint64
	Result sqit.Result
	// MaxFragment is that of the query's form.
	MaxFragment int
}

// Seal signs a document's answers, of which there must be at least one, each to
// a different query. Proofs are shortest when the queries below one relay are
// next to each other. Equal results are cut and hashed once.
func Seal(key crypto.PrivKey, channel string, seq uint64, doc *codec.Document, answers []Answer) (*Delivery, error) {
	if len(answers) == 0 {
		return nil, errors.New("nothing to seal")
	}
	d := newSealed(Trust{Server: key.GetPublic(), Channel: channel}, seq)
	s := d.statement
	d.whole, d.came = doc.Size(), len(doc.Blocks())
	for _, b := range doc.Blocks() {
		d.parts = append(d.parts, &part{block: b, selections: map[*leaf]codec.Selection{}})
	}
	var all []*distinct
	known := map[string]*distinct{}
	leaves, results := make([]*leaf, len(answers)), make([]*distinct, len(answers))
	var name []byte
	for i, a := range answers {
		if a.After >= seq || s.byQuery[a.Query] != nil {
			return nil, fmt.Errorf("answer %d to document %d is repeated or out of order", i, seq)
		}
		leaves[i] = &leaf{index: i, query: a.Query, after: a.After, limit: a.MaxFragment, extra: writeExtra(a.Result)}
		s.byQuery[a.Query] = leaves[i]
		name = appendRuns(binary.AppendUvarint(name[:0], uint64(a.MaxFragment)), a.Result.Nodes)
		if results[i] = known[string(name)]; results[i] == nil {
			results[i] = &distinct{shares: doc.Split(a.Result.Nodes), limit: a.MaxFragment}
			all, known[string(name)] = append(all, results[i]), results[i]
		}
		for b, share := range results[i].shares {
			if len(share) > 0 {
				d.parts[b].selections[leaves[i]] = share
			}
		}
	}
	var room atomic.Int64
	room.Store(int64(min(doc.Size(), maxKeptCuts)))
	parallel.For(len(all), func(i int) { all[i].err = all[i].digest(doc, &room) })
	for _, p := range d.parts {
		if len(p.selections) > 0 && p.block.Err() != nil {
			return nil, p.block.Err()
		}
	}
	for i, l := range leaves {
		l.digests, l.size = results[i].digests, results[i].size
		for b, slice := range results[i].kept {
			d.parts[b].keep(l, slice)
		}
		failure := results[i].err
		if l.limit > 0 && len(l.extra) > l.limit && answers[i].Result.Err == nil {
			failure = errLongValue(l.limit)
		}
		if failure != nil {
			l.digests, l.extra = nil, writeExtra(sqit.Result{Err: failure})
		}
	}
	return d, d.sign(key, leaves)
}

func newSealed(trust Trust, seq uint64) *Delivery {
	return &Delivery{statement: &statement{trust: trust, seq: seq, byQuery: map[QueryID]*leaf{}}}
}

// sign completes a delivery at the server.
func (d *Delivery) sign(key crypto.PrivKey, leaves []*leaf) (err error) {
	d.total, d.count = len(d.parts), len(leaves)
	d.signature, err = key.Sign(d.signed(leaves, nil))
	return err
}

// distinct is a result that several queries may have.
type distinct struct {
	shares  []codec.Selection
	limit   int
	digests []hash
	size    int
	kept    map[int]*codec.Slice // by block
	err     error                // it cannot be cut to the limit
}

// maxKeptCuts bounds the size of the slices that Seal keeps, so that links need not cut
// and hash them again. They are also no larger, together, than the document.
const maxKeptCuts = 16 << 20

func (r *distinct) digest(doc *codec.Document, room *atomic.Int64) error {
	blocks := newDivider(r.limit)
	drain := func() {
		for b := blocks.take(); b != nil; b = blocks.take() {
			r.digests, r.size = append(r.digests, b.Digest()), r.size+b.Size()
		}
	}
	defer drain()
	for b, share := range r.shares {
		if len(share) > 0 {
			slice := doc.Blocks()[b].Cut(share)
			if r.limit == 0 && room.Add(-int64(slice.Block.Size())) >= 0 {
				if r.kept == nil {
					r.kept = map[int]*codec.Slice{}
				}
				r.kept[b] = slice
			}
			if err := blocks.add(slice.Block); err != nil {
				return err
			}
			drain()
		}
	}
	return blocks.close()
}

func appendRuns(buf []byte, sel codec.Selection) []byte {
	for _, p := range sel {
		buf = binary.AppendUvarint(binary.AppendUvarint(buf, uint64(p.Path)), uint64(len(p.Runs)))
		for _, r := range p.Runs {
			buf = binary.AppendUvarint(binary.AppendUvarint(buf, uint64(r.From)), uint64(r.To))
		}
	}
	return buf
}

// Share implements Results.
func (d *Delivery) Share(q QueryID) float64 { return float64(d.SliceSize(q)) / float64(d.whole) }

// DocumentSize returns the size of the whole document. It is for the server.
func (d *Delivery) DocumentSize() int { return d.whole }

// SliceSize returns the sum of the sizes of a query's blocks. It is for the server, and
// for a query that has a leaf.
func (d *Delivery) SliceSize(q QueryID) int { return d.byQuery[q].size }

// Supplies implements Results.
func (d *Delivery) Supplies(parent QueryID, queries []QueryID) []bool {
	from, can := d.byQuery[parent], make([]bool, len(queries))
	for i, q := range queries {
		can[i] = from != nil && d.byQuery[q] != nil
	}
	for _, p := range d.parts {
		var slice *cut
		for i, q := range queries {
			share := p.selections[d.byQuery[q]]
			if !can[i] || share == nil || q == parent {
				continue
			}
			var err error
			if can[i] = p.selections[from] != nil; can[i] && slice == nil {
				slice, _, err = p.cut(from)
			}
			if err != nil {
				return make([]bool, len(queries))
			} else if can[i] {
				_, can[i] = slice.rebase(share)
			}
		}
	}
	return can
}
