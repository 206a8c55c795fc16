package delivery

import (
	"cmp"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
)

// A Sealer is Seal for a document that is too large to hold, whose results are found a
// block at a time. Of each block it keeps only what the results need.
type Sealer struct {
	delivery  *Delivery
	streaming bool
	results   map[QueryID]*growingResult
}

type growingResult struct {
	*leaf
	blocks *divider
	err    error // it cannot be cut to the limit
}

// NewSealer is given the channel, and how much may stay in memory, in trust. streaming
// is as in Link.
func NewSealer(trust Trust, seq uint64, streaming bool) *Sealer {
	return &Sealer{newSealed(trust, seq), streaming, map[QueryID]*growingResult{}}
}

// Add takes the next block, and the answers that have nodes in it, local to it.
func (s *Sealer) Add(block *codec.Block, answers []Answer) error {
	s.delivery.whole += block.Size()
	var all codec.Selection
	for _, a := range answers {
		all = union(all, a.Result.Nodes)
	}
	if len(all) == 0 {
		return nil
	}
	needed := block.Cut(all)
	if err := block.Err(); err != nil {
		return err
	}
	p, doc := &part{block: needed.Block, selections: map[*leaf]codec.Selection{}}, batchDocument{block: needed.Block}
	for _, a := range answers {
		r := s.results[a.Query]
		if r == nil {
			r = &growingResult{leaf: &leaf{query: a.Query, limit: a.MaxFragment}, blocks: newDivider(a.MaxFragment)}
			s.results[a.Query] = r
		}
		p.selections[r.leaf], _ = needed.Rebase(a.Result.Nodes)
		c := doc.cut(p.selections[r.leaf])
		if r.limit > 0 {
			r.err = cmp.Or(r.err, r.blocks.add(c.block))
			r.drain()
			continue
		}
		if c.digest == nil {
			c.digest = new(c.block.Digest())
		}
		if r.digests, r.size = append(r.digests, *c.digest), r.size+c.block.Size(); c.slice == nil {
			p.sliceOf = r.leaf
		}
	}
	return s.delivery.addPart(p, func() []byte { return packWhole(needed.Block, s.streaming) })
}

func (r *growingResult) drain() {
	for b := r.blocks.take(); b != nil; b = r.blocks.take() {
		r.digests, r.size = append(r.digests, b.Digest()), r.size+b.Size()
	}
}

// Seal signs. It is given the answers in their final order, with their After, and with
// a Result only for what is not nodes. Queries that are not among them are left out.
func (s *Sealer) Seal(key crypto.PrivKey, answers []Answer) (*Delivery, error) {
	d, leaves := s.delivery, make([]*leaf, len(answers))
	for i, a := range answers {
		leaves[i] = &leaf{query: a.Query, limit: a.MaxFragment}
		if r := s.results[a.Query]; r != nil {
			leaves[i], a.Result.Err = r.leaf, cmp.Or(r.err, r.blocks.close())
			if r.drain(); a.Result.Err != nil {
				r.digests = nil
			}
		}
		l := leaves[i]
		l.index, l.after, l.extra, d.byQuery[a.Query] = i, a.After, writeExtra(a.Result), l
	}
	return d, d.sign(key, leaves)
}
