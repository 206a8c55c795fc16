package codec

import (
	"slices"
	"sync/atomic"

	"github.com/twigcast/twigcast/codec/internal/delta"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Fragments of a repetitive feed each repeat its paths, shapes and common values, and
// packed alone they would take many times what the whole document does. So a few
// fragments serve as the dictionary, and those after them are deltas against it.
// These limits bound what a reader holds, and what it opens to reach one fragment.
const (
	maxDictionaryFragments = 8
	maxDictionarySize      = 512 << 10
)

// A role is what a fragment does to the dictionary, once it has been coded against it.
type role uint8

const (
	leavesDictionary role = iota
	joinsDictionary
	replacesDictionary // such a fragment is never a delta, so no chain of deltas is long
)

// A dictionaryWriter codes a file's fragments in order, and chooses their roles.
type dictionaryWriter struct {
	level         Level
	dictionary    []*Block
	size          int // of the dictionary's fragments
	roles         []role
	usual         int // a running mean of the deltas' bytes
	lastPacked    int
	read, written int64 // the sizes of the fragments so far, and of their frames
	// sharing is set while fragments become deltas, so that nobody packs them ahead.
	sharing atomic.Bool
}

// code returns the frame of the next fragment, which has a FragmentSize. Packed is the
// fragment packed alone, or nil if that is yet to be done.
func (w *dictionaryWriter) code(b *Block, size int, packed []byte) []byte {
	const minRatio = 5
	var diff []byte
	if w.sharing.Load() {
		diff = b.diff(w.dictionary, wholeBase(w.dictionary), delta.Always)
		if diff != nil && 2*len(diff) <= 3*w.usual && 4*len(diff) <= 3*w.lastPacked {
			return w.take(b, size, diff, leavesDictionary)
		}
	}
	if packed == nil {
		packed = b.PackLatest(w.level)
	}
	w.lastPacked = len(packed)
	// A delta is slower to open than a packed block. That is not worth it for a
	// fragment that is mostly text of its own, nor in a file that is mostly such.
	if minRatio*len(packed) > size || minRatio*w.written > w.read || size > maxDictionarySize/2 {
		return w.take(b, size, packed, leavesDictionary)
	}
	if diff == nil && len(w.dictionary) > 0 {
		diff = b.diff(w.dictionary, wholeBase(w.dictionary), delta.Always)
	}
	// It is unlike those before it, so those after it are likely to gain from it.
	hasRoom := len(w.dictionary) < maxDictionaryFragments && w.size+size <= maxDictionarySize
	switch {
	case hasRoom && diff != nil && 4*len(diff) <= 3*len(packed):
		return w.take(b, size, diff, joinsDictionary)
	case hasRoom:
		return w.take(b, size, packed, joinsDictionary)
	case diff != nil && 2*len(diff) <= len(packed):
		return w.take(b, size, diff, leavesDictionary)
	}
	return w.take(b, size, packed, replacesDictionary)
}

func (w *dictionaryWriter) take(b *Block, size int, frame []byte, r role) []byte {
	if r == replacesDictionary {
		w.dictionary, w.size = nil, 0
	}
	if r != leavesDictionary {
		w.dictionary, w.size = append(w.dictionary, b), w.size+size
	}
	if isDelta(frame) && w.usual == 0 {
		w.usual = len(frame)
	} else if isDelta(frame) {
		w.usual = (3*w.usual + len(frame)) / 4
	}
	w.read, w.written = w.read+int64(size), w.written+int64(len(frame))
	w.roles = append(w.roles, r)
	w.sharing.Store(isDelta(frame))
	return frame
}

// A dictionary is the fragments that a reader's next one may be a delta against. They
// stay packed until such a one is opened.
type dictionary []*Fragment

// after returns the dictionary for the fragment that follows f.
func (d dictionary) after(f *Fragment) dictionary {
	switch f.Directory.Headers[f.Number].role {
	case joinsDictionary:
		return append(slices.Clip(d), f)
	case replacesDictionary:
		return dictionary{f}
	}
	return d
}

func (d dictionary) patch(frame []byte, limits Limits) (*Block, error) {
	base := make([]*Block, len(d))
	for i, f := range d {
		var err error
		if base[i], err = f.Open(); err != nil {
			return nil, err
		}
	}
	return Patch(frame, base, limits)
}

func (d *Directory) writeRoles(w *stream.Writer) {
	for i := range d.Headers {
		w.Int(int(d.Headers[i].role))
	}
}

func (d *Directory) readRoles(r *stream.Reader) {
	fragments, size := 0, 0
	for i := range d.Headers {
		h := &d.Headers[i]
		h.role = role(r.Int(int(replacesDictionary)))
		if h.role == replacesDictionary {
			fragments, size = 0, 0
		}
		if h.role != leavesDictionary {
			fragments, size = fragments+1, size+h.Size
		}
		if fragments > maxDictionaryFragments || size > maxDictionarySize {
			r.Fail()
		}
	}
}
