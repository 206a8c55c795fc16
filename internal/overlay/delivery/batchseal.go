package delivery

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// hashOf works a leaf's hash out from its results.
func (b *Batch) hashOf(l *batchLeaf) hash {
	buf := make([]byte, 0, 64+(sha256.Size+8)*len(l.results))
	buf = binary.AppendUvarint(append(append(append(buf, leafTag), b.salt...), l.query[:]...), l.after)
	for _, r := range l.results {
		buf = binary.AppendUvarint(buf, r.doc.seq)
		buf = append(binary.AppendUvarint(buf, uint64(2*len(r.extra)+min(len(r.nodes), 1))), r.extra...)
		if len(r.nodes) > 0 {
			c := r.doc.cut(r.nodes)
			if c.digest == nil {
				c.digest = new(c.block.Digest())
			}
			buf = append(buf, c.digest[:]...)
			l.share += float64(c.block.Size()) / float64(r.doc.block.Size())
		}
	}
	return (&merkleTree{salt: b.salt}).sum(buf)
}

// verify reports whether a leaf's results are those that the server signed. So a false
// subindex from above is not passed on.
func (b *Batch) verify(l *batchLeaf) bool {
	l.verified = l.verified || b.hashOf(l) == l.hash
	return l.verified
}

// signed returns the bytes that a tree's signature is over.
func (b *Batch) signed(tree int, root hash) []byte {
	var w stream.Writer
	w.String("twigcast batch 2")
	w.String(b.trust.Channel)
	w.Uint(b.first)
	w.Uint(b.last)
	w.Int(b.count)
	w.Int(tree)
	w.Raw(b.salt)
	w.Raw(root[:saltedSize])
	return w.Bytes()
}

// Seal hashes and signs a batch at the server, unless that has been done. Only peers
// that relay need it, so it can wait until one of them is sent the batch.
func (b *Batch) Seal() error {
	b.mu.Lock()
	defer b.unlock()
	return b.seal()
}

func (b *Batch) seal() (err error) {
	if b.trees != nil {
		return nil
	} else if b.key == nil {
		return ErrLacking
	}
	b.count, b.salt = len(b.leaves), make([]byte, saltSize)
	_, _ = rand.Read(b.salt) // it never fails
	for _, l := range b.leaves {
		l.hash = b.hashOf(l)
	}
	trees := map[int]*signedTree{}
	for number, leaves := range b.byTree(b.leaves) {
		t := b.newTree(number)
		if t.signature, err = b.key.Sign(b.signed(number, t.root(leaves, nil))); err != nil {
			return err
		}
		trees[number] = t
	}
	b.trees = trees
	return nil
}

// Verify reports whether the holder has a query's results as the server gave them.
func (b *Batch) Verify(q QueryID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := b.byQuery[q]
	return l != nil && b.verify(l)
}
