package codec

import (
	"slices"
	"weak"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// This file has the short cuts for a document of one block, such as a message.

// blockOfLent is blockOf for a batch that the scanner will reuse. If a recent message
// had the same paths and tokens, only the values are copied.
func blockOfLent(batch *xmlscan.Batch) *Block {
	values := rows{slices.Clone(batch.Ends), slices.Clone(batch.Values)}
	slot := &shared.scanned[hashLayout(batch)%uint64(len(shared.scanned))]
	shared.RLock()
	l := slot.Value()
	shared.RUnlock()
	if l != nil && l.fits(batch) {
		return l.with(values, false)
	}
	own := *batch
	own.Tokens, own.Ends, own.Values, own.Lent = slices.Clone(batch.Tokens), values.ends, values.data, false
	b := blockOf(&own)
	if b.layout != nil && b.layout.self != (weak.Pointer[layout]{}) {
		shared.Lock()
		defer shared.Unlock()
		*slot = b.layout.self
	}
	return b
}

// hashLayout need not be strong: a collision costs only the short cut.
func hashLayout(batch *xmlscan.Batch) uint64 {
	var h uint64
	for _, token := range batch.Tokens {
		h = h*31 + uint64(token)
	}
	for i := range batch.Paths {
		h = h*31 + uint64(len(batch.Paths[i].Local))
	}
	return h * 0x9E3779B97F4A7C15 >> 32
}

// fits reports whether a layout, which is that of some whole document, is also a batch's.
func (l *layout) fits(batch *xmlscan.Batch) bool {
	paths := l.prototype.paths
	if len(paths) != len(batch.Paths) || !slices.Equal(l.prototype.tokens, batch.Tokens) {
		return false
	}
	for i := range paths {
		p, q := &paths[i], &batch.Paths[i]
		if p.Local != q.Local || p.Space != q.Space || p.Prefix != q.Prefix || p.Kind != Kind(q.Kind) || p.ID != q.ID || p.Parent != PathID(q.Parent) {
			return false
		}
	}
	return true
}

// joinOnly is join for a document's only block, whose paths keep their numbers. It
// reports false, and leaves the work to join, if it cannot cheaply make sure that
// the block lists no path twice.
func (d *Document) joinOnly(b *Block) bool {
	const fewChildren = 64
	n := len(b.paths)
	ids, counts := make([]PathID, 2*n), make([]uint32, n)
	global, children := ids[:n:n], ids[n:]
	for id := 1; id < n; id++ {
		counts[b.paths[id].Parent]++
	}
	if slices.Max(counts) > fewChildren {
		return false
	}
	paths, segments, own := slices.Clone(b.paths), make([][]segment, n), make([]segment, n)
	for id := range paths {
		p := &paths[id]
		p.Children = nil
		if count := counts[id]; count > 0 {
			p.Children, children = children[:0:count], children[count:]
		}
		global[id], own[id].local, segments[id] = PathID(id), PathID(id), own[id:id+1:id+1]
		if id == 0 {
			continue
		}
		parent := &paths[p.Parent]
		for _, sibling := range parent.Children {
			if paths[sibling].Local == p.Local && paths[sibling].step() == p.step() {
				return false
			}
		}
		parent.Children = append(parent.Children, PathID(id))
	}
	clear(counts) // every path's first node has the ordinal 0
	d.paths, d.segments, d.nodes, d.parts = paths, segments, len(b.tokens), []part{{global: global, first: counts}}
	return true
}
