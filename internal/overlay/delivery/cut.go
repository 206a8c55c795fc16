package delivery

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
)

// A cut is one distinct slice of a document.
type cut struct {
	nodes  codec.Selection
	block  *codec.Block
	slice  *codec.Slice // nil when block is the holder's own
	digest *hash
}

// unlock forgets all but the first few cuts of each document. There can be as many as
// results, and a batch may stay in a cache.
func (b *Batch) unlock() {
	for _, d := range b.documents {
		d.byKey = nil
	}
	b.mu.Unlock()
}

// fewCuts is how many of a document's cuts are searched in turn.
const fewCuts = 8

// cut returns the slice of some nodes, and makes it only once however many queries
// select them.
func (d *batchDocument) cut(nodes codec.Selection) *cut {
	for _, c := range d.cuts {
		if equalSelections(c.nodes, nodes) {
			return c
		}
	}
	var key []byte
	if len(d.cuts) == fewCuts {
		key = appendRuns(nil, nodes)
		if c := d.byKey[string(key)]; c != nil {
			return c
		}
	}
	c := &cut{nodes: nodes, block: d.block}
	if !equalSelections(nodes, d.block.Marked()) {
		c.slice = d.block.Cut(nodes)
		c.block = c.slice.Block
	}
	if key == nil {
		d.cuts = append(d.cuts, c)
	} else {
		if d.byKey == nil {
			d.byKey = map[string]*cut{}
		}
		d.byKey[string(key)] = c
	}
	return c
}

func equalSelections(a, b codec.Selection) bool {
	return slices.EqualFunc(a, b, func(x, y codec.PathRuns) bool { return x.Path == y.Path && slices.Equal(x.Runs, y.Runs) })
}

// rebase turns nodes of the document into nodes of the cut, if it holds them whole.
func (c *cut) rebase(nodes codec.Selection) (codec.Selection, bool) {
	switch {
	case equalSelections(nodes, c.nodes):
		return c.block.Marked(), true
	case c.slice == nil:
		return nodes, true
	}
	return c.slice.Rebase(nodes)
}
