package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/codec/internal/delta"
	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A delta's first byte has its version in the high half, so it is never that of a
// packed block. The low half is these flags.
const (
	deltaVersion = 1

	listsWindow = 1 // the base's blocks that it uses are listed; otherwise it uses all
	givesPlace  = 2 // the block's place follows; otherwise it is that of the first block used
	marksRoot   = 4
	hasBulk     = 8
)

func isDelta(frame []byte) bool { return frame[0]>>4 != 0 }

// Diff returns the block as a delta against a base, from which [Patch] makes it again.
// The base is the blocks of an earlier version, in order. Only a few of them near the
// block's own place are opened, however many there are.
//
// Diff returns nil if the block has so little in common with the base that
// [Block.Pack] is the better choice, and finds that out early. A delta does not name
// its base or carry a checksum: callers must agree on the base, and can compare digests.
func (b *Block) Diff(base []*Block) []byte {
	if len(base) == 0 || b.Err() != nil {
		return nil
	}
	window := b.chooseWindow(base)
	if !b.resembles(base, window) {
		return nil
	}
	return b.diff(base, window, delta.IfRelated)
}

// diff codes the block against the blocks of a base that a window lists.
func (b *Block) diff(base []*Block, window []int, when delta.Condition) []byte {
	w, err := newWorkspace(base, window)
	if err != nil {
		return nil
	}
	defer w.release()
	start, known := len(w.Symbols), len(w.paths)
	if !w.addTarget(b) {
		return nil
	}
	d, ok := delta.Encode(&w.Sequence, start, w.coderPaths(), known, when)
	if !ok {
		return nil
	}

	var out stream.Writer
	out.Byte(0)
	head := byte(deltaVersion << 4)
	if len(window) < len(base) {
		head |= listsWindow
		writeWindow(&out, window)
	}
	if p := base[window[0]].place; b.number != p.number || b.tail != p.tail || !slices.Equal(b.since, p.since) {
		head |= givesPlace
		writePlace(&out, b.place)
	}
	if len(b.marks) > 0 && b.marks[0].Path == 0 {
		head |= marksRoot
	}
	if len(d.Bulk) > 0 {
		head |= hasBulk
		out.Int(len(d.Bulk))
		out.Raw(d.Bulk)
	}
	out.Raw(d.Coded)
	out.Bytes()[0] = head
	return out.Bytes()
}

// Patch returns the block that [Block.Diff] made a delta of, given the same base. It
// has the same digest, marks and place, and shares no memory with the base's values.
// A damaged delta or another base gives an error or another block, within the limits.
func Patch(data []byte, base []*Block, limits Limits) (*Block, error) {
	limits = limits.complete()
	if len(data) == 0 {
		return nil, corruptf("a delta is empty")
	}
	head, r := data[0], stream.NewReader(data[1:])
	if head>>4 != deltaVersion {
		return nil, corruptf("a delta has version %d, and this program reads version %d", head>>4, deltaVersion)
	}
	var window []int
	if head&listsWindow != 0 {
		window = readWindow(r, len(base))
	} else if len(base) <= maxWindowBlocks {
		window = wholeBase(base)
	}
	if len(window) == 0 || !windowFits(base, window) {
		return nil, corruptf("a delta does not fit the blocks of its base")
	}
	at := base[window[0]].place
	if head&givesPlace != 0 {
		at = readPlace(r)
	}
	var d delta.Delta
	if head&hasBulk != 0 {
		d.Bulk = r.Bytes(r.Int(r.Len()))
	}
	if r.Failed() {
		return nil, corruptf("a delta's header is invalid")
	}
	d.Coded = r.Rest()

	w, err := newWorkspace(base, window)
	if err != nil {
		return nil, err
	}
	defer w.release()
	maxSize, tooLarge := xmlscan.MaxWeight(limits.Node), errNodeLimit
	if limits.Size < int64(maxSize/weightPerByte) {
		maxSize, tooLarge = int(limits.Size+1)*weightPerByte, errSizeLimit
	}
	start := len(w.Symbols)
	err = delta.Decode(d, &w.Sequence, len(w.paths), maxSize, func(preamble []byte) ([]delta.Path, error) {
		err := w.readPreamble(preamble, limits)
		return w.coderPaths(), err
	})
	switch {
	case errors.Is(err, delta.ErrTooLarge):
		return nil, tooLarge(limits)
	case errors.Is(err, delta.ErrInvalid):
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	case err != nil:
		return nil, err
	}
	if head&marksRoot != 0 {
		w.Symbols[start] = 1
	}
	return w.target(start, at, limits)
}

func errSizeLimit(l Limits) error {
	return fmt.Errorf("the document is larger than the size limit of %d bytes", l.Size)
}
