package delivery

import (
	"crypto/sha256"
	"errors"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/cache"
)

// ErrNoBase reports a delta against a result that the receiver does not have. It costs
// only bytes: the receiver asks again, and names no base.
var ErrNoBase = errors.New("the base of a delta is not at hand")

// A Base names a query's earlier result, against which the next can be sent as a delta.
// A child names the one that it holds when it asks. From then on both ends take the last
// delivery on that request, unless it has no blocks or is larger than the limit.
type Base struct {
	// Seq is the document that it is of, or 0 if there is no base yet.
	Seq    uint64
	Digest BaseDigest
	// Limit is the greatest sum of Block.Size that the child keeps.
	Limit int64
	// Named is set while this is still the one that the child named.
	Named bool
}

// A BaseDigest is the start of the SHA-256 of a result's blocks' digests.
type BaseDigest [16]byte

// baseTag is how much of its base's digest a delta repeats.
const baseTag = 4

func baseDigest(digests []hash) BaseDigest {
	h := sha256.New()
	for _, d := range digests {
		h.Write(d[:])
	}
	return BaseDigest(h.Sum(nil))
}

// Bases keeps results within a bound on their memory, and forgets the least recently
// used. A result is found only by its own channel and query, so a child that names a
// digest learns nothing of anybody else's. It may be used concurrently.
type Bases struct {
	mu      sync.Mutex
	results cache.Cache[baseKey, []*codec.Block]
}

type baseKey struct {
	channel string
	query   QueryID
	digest  BaseDigest
}

// NewBases returns an empty store of at most some bytes.
func NewBases(memory int64) *Bases {
	return &Bases{results: cache.Cache[baseKey, []*codec.Block]{Limit: memory, Policy: cache.LeastRecentlyUsed}}
}

// Limit is the size of the largest result worth keeping, as in Base.Limit.
func (bs *Bases) Limit() int64 {
	const memoryPerSize, largest = 4, 32 << 20
	return min(bs.results.Limit/memoryPerSize, largest)
}

// Get returns a result's blocks, or nil.
func (bs *Bases) Get(channel string, query QueryID, digest BaseDigest) []*codec.Block {
	if bs == nil {
		return nil
	}
	bs.mu.Lock()
	defer bs.mu.Unlock()
	blocks, _ := bs.results.Get(baseKey{channel, query, digest})
	return blocks
}

// Forget drops a channel's results, but for those with some digests.
func (bs *Bases) Forget(channel string, except map[BaseDigest]bool) {
	if bs == nil {
		return
	}
	bs.mu.Lock()
	defer bs.mu.Unlock()
	for key := range bs.results.All() {
		if key.channel == channel && !except[key.digest] {
			bs.results.Delete(key)
		}
	}
}

// Add keeps the blocks of a result's slice, and returns their digest.
func (bs *Bases) Add(channel string, query QueryID, blocks []*codec.Block) BaseDigest {
	digests := make([]hash, len(blocks))
	for i, b := range blocks {
		digests[i] = b.Digest()
	}
	digest := baseDigest(digests)
	bs.put(baseKey{channel, query, digest}, blocks)
	return digest
}

func (bs *Bases) put(key baseKey, blocks []*codec.Block) {
	var memory int64
	for _, b := range blocks {
		memory += int64(b.Memory())
	}
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if memory <= bs.results.Limit { // or it would push out all the others, and then go too
		bs.results.Put(key, blocks, memory)
	}
}

// AddResult is Add for a result on a whole document.
func (bs *Bases) AddResult(channel string, query QueryID, doc *codec.Document, nodes codec.Selection) {
	var blocks []*codec.Block
	for i, share := range doc.Split(nodes) {
		if len(share) > 0 {
			blocks = append(blocks, doc.Blocks()[i].Cut(share).Block)
		}
	}
	bs.Add(channel, query, blocks)
}
