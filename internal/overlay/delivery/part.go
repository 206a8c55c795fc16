package delivery

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
)

// part is a block, and where in it the results of some leaves lie.
type part struct {
	block      *codec.Block // nil if it lies in the overflow
	selections map[*leaf]codec.Selection

	// For a block in the overflow: where it lies, its size, and the leaf, if any, whose
	// slice it is exactly.
	overflow *overflow
	span     spool.Span
	size     int
	sliceOf  *leaf

	// cuts has the slices that are at hand, and are known to have their leaf's digest.
	cuts map[*leaf]*cut

	mu     sync.Mutex
	packed map[packing]func() []byte // that do not depend on a link
}

// A packing is a leaf's slice, whole or as a delta against a base.
type packing struct {
	leaf *leaf
	base BaseDigest
}

func (p *part) keep(l *leaf, slice *codec.Slice) {
	if p.cuts == nil {
		p.cuts = map[*leaf]*cut{}
	}
	p.cuts[l] = &cut{block: slice.Block, slice: slice}
}

// once packs for all the children that need the same bytes.
func (p *part) once(key packing, pack func() []byte) []byte {
	if p.block == nil {
		return pack() // keeping the bytes would undo the overflow's purpose
	}
	p.mu.Lock()
	if p.packed == nil {
		p.packed = map[packing]func() []byte{}
	}
	if p.packed[key] == nil {
		p.packed[key] = sync.OnceValue(pack)
	}
	shared := p.packed[key]
	p.mu.Unlock()
	return shared()
}

// An overflow is a temporary file of packed blocks. Senders and the consumer read it
// for as long as they like, so it is closed when nothing refers to it any more.
type overflow struct {
	limits codec.Limits
	mu     sync.Mutex
	file   *spool.Spool
}

// addPart appends a part. Once the blocks in memory have reached the limit, the rest go to
// the overflow, in the bytes that pack gives, which must not depend on a link.
func (d *Delivery) addPart(p *part, pack func() []byte) (err error) {
	p.size = p.block.Size()
	if limit := d.trust.MaxMemory; limit == 0 || d.inMemory+int64(p.size) <= limit {
		d.inMemory += int64(p.size)
		d.update(func() { d.parts, d.came = append(d.parts, p), d.came+1 })
		return nil
	}
	if p.overflow = d.overflow; p.overflow == nil {
		p.overflow = &overflow{limits: d.trust.Limits, file: &spool.Spool{Frugal: true, Dir: d.trust.TempDir}}
		runtime.AddCleanup(p.overflow, (*spool.Spool).Close, p.overflow.file)
	}
	packed := pack()
	p.overflow.mu.Lock()
	p.span, err = p.overflow.file.Add(packed)
	p.overflow.mu.Unlock()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrTempFile, err)
	}
	p.block, p.cuts, p.packed = nil, nil, nil
	d.update(func() { d.parts, d.came, d.overflow = append(d.parts, p), d.came+1, p.overflow })
	return nil
}

// ErrTempFile reports that a large result could not be written to disk.
var ErrTempFile = errors.New("cannot keep a large result in a temporary file")

func (p *part) stored() ([]byte, error) {
	p.overflow.mu.Lock()
	defer p.overflow.mu.Unlock()
	return p.overflow.file.Bytes(p.span)
}

// open returns the part's block, which for one in the overflow means unpacking it.
func (p *part) open() (*codec.Block, error) {
	if p.block != nil {
		return p.block, nil
	}
	packed, err := p.stored()
	if err != nil {
		return nil, err
	}
	return codec.Unpack(packed, nil, p.overflow.limits)
}

// cut returns a leaf's slice, which must have nodes in the part, and reports whether it
// is known to have the leaf's digest.
func (p *part) cut(l *leaf) (c *cut, verified bool, err error) {
	if c := p.cuts[l]; c != nil {
		return c, true, nil
	}
	block, err := p.open()
	if err != nil || l == p.sliceOf {
		return &cut{block: block}, true, err
	}
	slice := block.Cut(p.selections[l])
	return &cut{block: slice.Block, slice: slice}, false, nil
}

// Spooled reports whether some of a complete delivery's blocks lie in a temporary file.
// They must then be taken one at a time, from Block.
func (d *Delivery) Spooled() bool { return d.overflow != nil }

// Blocks returns how many blocks a complete delivery has.
func (d *Delivery) Blocks() int { return len(d.parts) }

// Block returns one of them.
func (d *Delivery) Block(i int) (*codec.Block, error) { return d.parts[i].open() }
