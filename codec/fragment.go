package codec

import (
	"errors"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/base/spool"
)

// A Fragment is a block of a cut document, whose checksum has been checked but
// which is still packed.
type Fragment struct {
	Directory *Directory
	Number    int // its header's place in the directory
	Packed    int // its bytes in the file

	open func() (*Block, error)
}

// Open unpacks the fragment, the first time it is called.
func (f *Fragment) Open() (*Block, error) { return f.open() }

func (d *Directory) fragment(number int, packed []byte, shared dictionary, limits Limits) (*Fragment, error) {
	if number >= len(d.Headers) {
		return nil, corruptf("the file has more fragments than its directory")
	}
	if d.Headers[number].role == replacesDictionary {
		shared = nil
	}
	return &Fragment{d, number, len(packed), sync.OnceValues(func() (b *Block, err error) {
		if isDelta(packed) {
			b, err = shared.patch(packed, limits)
		} else {
			b, err = Unpack(packed, nil, limits)
		}
		if err != nil {
			return nil, err
		}
		h, tail := &d.Headers[number], 0
		if number+1 < len(d.Headers) {
			tail = len(d.Headers[number+1].Since)
		}
		if b.number != number || b.tail != tail || !slices.Equal(b.since, h.Since) || b.Size() > h.Size {
			return nil, corruptf("fragment %d does not fit its header", number)
		}
		b.directory = d
		return b, nil
	})}, nil
}

// emptyBlock stands for a document of which no fragment is wanted.
func (d *Directory) emptyBlock() *Block {
	b := &Block{place: place{tail: 1}, directory: d, paths: []Path{{Count: 1}}, tokens: []uint32{0}}
	return b.prepare(func() (rows, error) { return rows{ends: []uint32{0}}, nil })
}

// A cutFile writes a document as fragments. Their directory comes first in the
// file and is known last, so they wait in a spool.
type cutFile struct {
	*Cutter
	builder directoryBuilder
	packing *parallel.Pipeline[packedFragment]
	coder   dictionaryWriter
	waiting spool.Spool
	spans   []spool.Span
	version int // that the frames so far need
}

type packedFragment struct {
	*Block
	size   int    // its FragmentSize
	packed []byte // nil if it is expected to become a delta
}

// newCutFile cuts as the options say. If they ask for no cut, it keeps that of the
// source's directory.
func newCutFile(o Options, source *Directory) *cutFile {
	cutting, keepBoundaries := o.Cutting, o.Cutting.MaxSize == 0
	if keepBoundaries {
		cutting = Cutting{MaxSize: source.MaxSize, Detail: source.Detail}
	}
	f := &cutFile{coder: dictionaryWriter{level: o.Level}, version: Version}
	version1 := o.Version1 || o.Level == Fast
	f.packing = parallel.NewPipeline(blocksAtOnce, func(p packedFragment) error {
		frame := p.packed
		if !version1 {
			frame = f.coder.code(p.Block, p.size, p.packed)
		}
		if needsVersion2(frame) {
			f.version = LatestVersion
		}
		span, err := f.waiting.Add(frame)
		f.spans = append(f.spans, span)
		return err
	})
	f.Cutter = NewCutter(cutting, func(b *Block) error {
		if err := f.builder.add(b); err != nil {
			return err
		}
		p := packedFragment{Block: b, size: f.builder.Headers[len(f.builder.Headers)-1].Size}
		return f.packing.Go(func() (packedFragment, error) {
			if version1 {
				p.packed = b.Pack(o.Level, nil)
			} else if !f.coder.sharing.Load() {
				p.packed = b.PackLatest(o.Level)
			}
			return p, nil
		})
	})
	f.keepBoundaries = keepBoundaries
	f.builder = directoryBuilder{Directory: Directory{MaxSize: f.limit, Detail: cutting.Detail}, limits: o.Limits.complete()}
	if cutting.Detail == AllPaths {
		if keepBoundaries {
			cutting.Paths, cutting.Rules = source.Paths, source.summaryRules()
		}
		rules := f.builder.table.addRules(cutting)
		f.builder.isKey = func(id PathID) bool { return int(id) < len(rules) && rules[id].Key }
	}
	return f
}

func (f *cutFile) writeTo(frames *frameWriter) error {
	if err := f.Close(); err != nil {
		return err
	}
	if err := f.packing.Wait(); err != nil {
		return err
	}
	var err error
	if len(f.spans) > 1 { // a lone fragment is an ordinary file
		directory := f.builder.finish()
		for i, r := range f.coder.roles {
			directory.Headers[i].role = r
		}
		frame, size := directory.pack(f.version)
		if size > maxPayload(f.builder.limits) {
			return errors.New("the fragments are too many for one directory: allow larger ones")
		}
		err = frames.write(frame)
	}
	for i := 0; i < len(f.spans) && err == nil; i++ {
		var packed []byte
		if packed, err = f.waiting.Bytes(f.spans[i]); err == nil {
			err = frames.write(packed)
		}
	}
	return err
}
