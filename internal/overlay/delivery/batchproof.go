package delivery

import (
	"bytes"
	"iter"
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// A proof grows with the height of its tree, and for one small result it can be longer
// than the result. So the leaves of a batch of one document are divided among several low
// trees, each signed by itself. A server sends such batches when it has time to spare. A
// busy one sends many documents at once, which then share one tree and its one signature.
const (
	minTreeSize = 8 // leaves
	maxTrees    = 64
	// maxRehashed is the most leaves in a tree of one document for which a receiver works
	// out the hashes of the leaves below it, and is not sent them.
	maxRehashed = 32
)

type signedTree struct {
	merkleTree
	signature []byte
}

// treeSize is the number of leaves in each tree but the last.
func (b *Batch) treeSize() int {
	if b.first < b.last {
		return b.count
	}
	size := minTreeSize
	for (b.count-1)/size >= maxTrees {
		size *= 2
	}
	return size
}

func (b *Batch) sendsHashes() bool { return b.first < b.last || b.treeSize() > maxRehashed }

func (b *Batch) newTree(number int) *signedTree {
	size := b.treeSize()
	return &signedTree{merkleTree: merkleTree{salt: b.salt, count: min(size, b.count-number*size)}}
}

// byTree yields, in order, the number of each tree that has some of the leaves, and
// those leaves with their places in it.
func (b *Batch) byTree(leaves []*batchLeaf) iter.Seq2[int, []treeLeaf] {
	rest, size := make([]treeLeaf, len(leaves)), b.treeSize()
	for i, l := range leaves {
		rest[i] = treeLeaf{l.index, l.hash}
	}
	sortLeaves(rest)
	return func(yield func(int, []treeLeaf) bool) {
		for len(rest) > 0 {
			number, n := rest[0].index/size, 0
			for ; n < len(rest) && rest[n].index/size == number; n++ {
				rest[n].index %= size
			}
			if !yield(number, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

func (b *Batch) writeProof(listings []listing) []byte {
	var w stream.Writer
	w.Raw(b.salt)
	w.Int(b.count)
	leaves, next, withHashes := make([]*batchLeaf, len(listings)), 0, b.sendsHashes()
	for i, l := range listings {
		w.Uint(stream.Zigzag(int64(l.leaf.index - next)))
		leaves[i], next = l.leaf, l.leaf.index+1
		if l.slot == 0 && withHashes {
			w.Raw(l.leaf.hash[:saltedSize])
		}
	}
	for number, inTree := range b.byTree(leaves) {
		writeBytes(&w, b.trees[number].signature)
		b.trees[number].prove(&w, inTree)
	}
	return w.Bytes()
}

func (b *Batch) readProof(r *stream.Reader, own map[*batchLeaf]bool) error {
	b.salt, b.count = bytes.Clone(r.Bytes(saltSize)), r.Int(math.MaxInt32)
	if !b.readPlaces(r, own) {
		return invalidf("a malformed proof")
	}
	for _, l := range b.leaves {
		if l.verified {
			l.hash = b.hashOf(l)
		}
	}
	trees := map[int]*signedTree{}
	for number, leaves := range b.byTree(b.leaves) {
		t := b.newTree(number)
		t.signature = bytes.Clone(readBytes(r))
		signed := b.signed(number, t.root(leaves, r))
		if r.Failed() {
			break
		}
		if !b.trust.signedByServer(signed, t.signature) {
			return invalidf("the server did not sign these results of documents %d to %d", b.first, b.last)
		}
		trees[number] = t
	}
	if r.Failed() || r.Len() > 0 {
		return invalidf("the proof of documents %d to %d does not fit its leaves", b.first, b.last)
	}
	b.trees = trees
	return nil
}

// readPlaces gives each leaf its index, and either its hash or the mark that the hash is
// to be worked out. It reports whether the indexes are distinct and in range.
func (b *Batch) readPlaces(r *stream.Reader, own map[*batchLeaf]bool) bool {
	indexes, next, withHashes := make([]int, len(b.leaves)), int64(0), b.sendsHashes()
	for i, l := range b.leaves {
		index := next + stream.Unzigzag(r.Uint())
		if index < 0 || index >= int64(b.count) {
			return false
		}
		l.index, indexes[i], next = int(index), int(index), index+1
		l.verified = own[l] || !withHashes
		if !l.verified {
			copy(l.hash[:], r.Bytes(saltedSize))
		}
	}
	slices.Sort(indexes)
	return !r.Failed() && len(slices.Compact(indexes)) == len(b.leaves)
}
