// Package entropy is the last stage of packing a block: Zstandard, or context
// mixing where size matters more than time.
package entropy

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// Effort is how hard Zstandard looks for matches.
type Effort int

// The efforts. Primed is for short data that is coded against a history.
const (
	Quick Effort = iota
	Careful
	Primed
	lightlyPrimed
)

// Priming costs time by the length of the history and the size of the tables, so
// very short data is matched only against the end of the history, and quickly.
// Matches count back from that end, and the decoder need not know.
const (
	shortData      = 512
	historyPerByte = 48
	leastHistory   = 8 << 10
)

const (
	frameMagic = "\x28\xb5\x2f\xfd" // left out, since every frame has it
	window     = 2 << 20
	// minRun is the least data that repays entropy tables of its own.
	minRun = 1536
	// maxRatio is what a frame of nothing but run-length blocks reaches.
	maxRatio = 128 << 10 / 4
)

var (
	encoders [lightlyPrimed + 1]freeList[*zstd.Encoder]
	decoders freeList[*zstd.Decoder]
)

// freeList keeps a few costly coders. A sync.Pool would drop them at every
// collection, and a large document sees many.
type freeList[T any] struct {
	mu   sync.Mutex
	free []T
}

func (l *freeList[T]) get(create func() (T, error)) T {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := len(l.free); n > 0 {
		coder := l.free[n-1]
		l.free = l.free[:n-1]
		return coder
	}
	coder, err := create()
	must(err)
	return coder
}

func (l *freeList[T]) put(coder T) {
	const most = 4
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.free) < most {
		l.free = append(l.free, coder)
	}
}

// must is for errors that only wrong constant options or a failing
// bytes.Buffer could cause.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Zstd appends raw, compressed, to dst. Each break starts new entropy tables,
// while matches reach across them, and into history when the effort is Primed.
func Zstd(dst, raw []byte, breaks []int, effort Effort, history []byte) []byte {
	history = history[max(0, len(history)-max(leastHistory, historyPerByte*len(raw))):]
	if effort == Primed && len(raw) < shortData {
		effort = lightlyPrimed
	}
	e := encoders[effort].get(func() (*zstd.Encoder, error) {
		level := [...]zstd.EncoderLevel{zstd.SpeedFastest, zstd.SpeedBetterCompression, zstd.SpeedDefault, zstd.SpeedFastest}[effort]
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true), zstd.WithAllLitEntropyCompression(true), zstd.WithZeroFrames(true))
	})
	defer encoders[effort].put(e)
	out := bytes.NewBuffer(dst)
	if effort >= Primed {
		must(e.ResetWithOptions(out, zstd.WithEncoderDictRaw(0, history)))
	} else {
		e.Reset(out)
	}
	from := 0
	for i, at := range breaks {
		next := len(raw)
		if i+1 < len(breaks) {
			next = breaks[i+1]
		}
		if at-from >= minRun || at-from >= minRun/8 && next-at >= minRun {
			_, err := e.Write(raw[from:at])
			must(errors.Join(err, e.Flush()))
			from = at
		}
	}
	_, err := e.Write(raw[from:])
	must(errors.Join(err, e.Close()))
	return append(out.Bytes()[:len(dst)], out.Bytes()[len(dst)+len(frameMagic):]...)
}

var prepared sync.Once

// Prepare has the first Careful coder set up in the background. Its tables take as
// long to clear as half a megabyte takes to parse, so the two are best done at once.
func Prepare() {
	prepared.Do(func() { go Zstd(nil, make([]byte, shortData), nil, Careful, nil) })
}

// Unzstd undoes Zstd, given the exact size, which also caps the memory used.
func Unzstd(packed []byte, size int, history []byte) ([]byte, error) {
	if size/maxRatio > len(packed) {
		return nil, fmt.Errorf("%d bytes cannot hold %d", len(packed), size)
	}
	d := decoders.get(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderLowmem(false))
	})
	defer decoders.put(d)
	dictionary := zstd.WithDecoderDictDelete()
	if history != nil {
		dictionary = zstd.WithDecoderDictRaw(0, history)
	}
	if err := d.ResetWithOptions(nil, dictionary); err != nil {
		return nil, err
	}
	// The decoder copies in wide strides when it has some room to spare.
	const slack = 64
	raw, err := d.DecodeAll(append([]byte(frameMagic), packed...), make([]byte, 0, size+slack))
	if err == nil && len(raw) != size {
		err = fmt.Errorf("%d bytes in place of %d", len(raw), size)
	}
	return raw, err
}
