package delivery

import (
	"crypto/sha256"
	"math/bits"
	"slices"
	"sort"

	"github.com/twigcast/twigcast/internal/base/stream"
)

type hash = [sha256.Size]byte

// The first byte of what is hashed tells a leaf from an inner node.
const (
	leafTag = iota
	nodeTag
)

// A merkleTree is a tree as in RFC 6962, of which a holder knows some leaves and enough
// other hashes to prove them.
type merkleTree struct {
	count int // of leaves
	// salt, if there is one, goes into every hash, and hashes are then cut to saltedSize.
	salt   []byte
	hashes map[subtree]hash
}

// A salt that was unknown when the documents were written leaves a forger only second
// preimages to look for, for which 128 bits are enough.
const saltSize, saltedSize = 8, 16

// A subtree is the leaves from to to-1, under one node.
type subtree struct{ from, to int }

// A treeLeaf is a leaf's place and hash.
type treeLeaf struct {
	index int
	hash  hash
}

func (t *merkleTree) hashSize() int {
	if t.salt != nil {
		return saltedSize
	}
	return sha256.Size
}

func (t *merkleTree) sum(data []byte) hash {
	sum := sha256.Sum256(data)
	clear(sum[t.hashSize():])
	return sum
}

// halves splits at the largest power of two.
func (s subtree) halves(leaves []treeLeaf) (left, right subtree, inLeft, inRight []treeLeaf) {
	mid := s.from + 1<<(bits.Len(uint(s.to-s.from-1))-1)
	n := sort.Search(len(leaves), func(i int) bool { return leaves[i].index >= mid })
	return subtree{s.from, mid}, subtree{mid, s.to}, leaves[:n], leaves[n:]
}

func sortLeaves(leaves []treeLeaf) []treeLeaf {
	slices.SortFunc(leaves, func(a, b treeLeaf) int { return a.index - b.index })
	return leaves
}

// root works out the root from some leaves, which it sorts, and from a proof as prove
// writes it. With all of the leaves it needs no proof.
func (t *merkleTree) root(leaves []treeLeaf, proof *stream.Reader) hash {
	t.hashes = make(map[subtree]hash, 2*len(leaves))
	return t.climb(subtree{0, t.count}, sortLeaves(leaves), proof)
}

func (t *merkleTree) climb(node subtree, leaves []treeLeaf, proof *stream.Reader) (sum hash) {
	size := t.hashSize()
	switch {
	case len(leaves) == 0:
		copy(sum[:], proof.Bytes(size))
	case node.to-node.from == 1:
		sum = leaves[0].hash
	default:
		left, right, inLeft, inRight := node.halves(leaves)
		a := t.climb(left, inLeft, proof)
		b := t.climb(right, inRight, proof)
		buf := make([]byte, 0, 1+2*sha256.Size)
		sum = t.sum(append(append(append(append(buf, nodeTag), t.salt...), a[:size]...), b[:size]...))
	}
	t.hashes[node] = sum
	return sum
}

// prove writes the hash of each largest subtree that has none of some leaves, from left
// to right. It needs only their places, and sorts them.
func (t *merkleTree) prove(w *stream.Writer, leaves []treeLeaf) {
	t.proveSubtree(w, subtree{0, t.count}, sortLeaves(leaves))
}

func (t *merkleTree) proveSubtree(w *stream.Writer, node subtree, leaves []treeLeaf) {
	if len(leaves) == 0 {
		sum := t.hashes[node]
		w.Raw(sum[:t.hashSize()])
	} else if node.to-node.from > 1 {
		left, right, inLeft, inRight := node.halves(leaves)
		t.proveSubtree(w, left, inLeft)
		t.proveSubtree(w, right, inRight)
	}
}
