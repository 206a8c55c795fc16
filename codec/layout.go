package codec

import (
	"math"
	"sync"
	"unsafe"
	"weak"

	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// A layout is all of a small block but its values: place, paths, tokens and marks.
// Most messages of a feed differ only in their values. Blocks with equal layouts
// therefore share one, along with every table that is worked out from it, and a
// further message costs little more than its values do.
type layout struct {
	// prototype has the fields that are shared. It has no values.
	prototype *Block
	// head is the layout as the plain form has it, and its key in the cache.
	head string
	// valued lists the nodes that have a value: path by path, each in document order.
	valued []Node
	depth  int
	// self is zero unless the layout was put in the cache.
	self weak.Pointer[layout]

	digestHead func() []byte             // what Digest hashes between the counts and the values' ends
	document   func() (*Document, error) // of the prototype alone
}

const (
	// A layout is shared if it has no more nodes, and no longer a head, than this.
	maxSharedNodes, maxSharedHead = 4096, 16 << 10
	// sharedBytes bounds each of the two caches.
	sharedBytes = 8 << 20
)

// shared is the process's memory of layouts, and of the ways in which they were cut.
// Forgetting an entry costs only time.
var shared = struct {
	sync.RWMutex
	layouts cache.Cache[string, *layout]
	cuts    cache.Cache[cutKey, *Slice]
	scanned [1024]weak.Pointer[layout] // see blockOfLent
}{
	layouts: cache.Cache[string, *layout]{Limit: sharedBytes, Policy: cache.Random},
	cuts:    cache.Cache[cutKey, *Slice]{Limit: sharedBytes, Policy: cache.Random},
}

type cutKey struct {
	// from is weak, or the cuts would keep alive the layouts that have been forgotten.
	from      weak.Pointer[layout]
	selection string
}

// memory estimates the bytes that a layout takes with all its tables.
func (l *layout) memory() int {
	const perLayout, perPath, perNode = 1 << 10, 400, 32
	return perLayout + len(l.head) + perPath*len(l.prototype.paths) + perNode*len(l.prototype.tokens)
}

var headWriters = sync.Pool{New: func() any { return new(stream.Writer) }}

// writeHead writes a block's layout. A token is given as its distance from the path
// after the last, which is mostly 0, so that similar layouts give similar bytes.
func (b *Block) writeHead(w *stream.Writer) {
	(&Block{place: b.place, paths: b.paths, tokens: b.tokens}).writeHeader(w)
	for i := 1; i < len(b.tokens); i++ {
		w.Uint(stream.Zigzag(int64(b.tokens[i]) - int64(b.tokens[i-1]) - 1))
	}
	b.writeSelection(w, b.marks)
}

func knownLayout(head []byte) *layout {
	if len(head) > maxSharedHead {
		return nil
	}
	shared.RLock()
	defer shared.RUnlock()
	l, _ := shared.layouts.Get(unsafe.String(unsafe.SliceData(head), len(head))) // Get does not keep its key
	return l
}

// newLayout takes over all of a block but its values, and offers it for sharing.
func newLayout(b *Block, head []byte) *layout {
	p := (&Block{place: b.place, paths: b.paths, tokens: b.tokens, marks: b.marks}).prepare(nil)
	l := &layout{prototype: p, head: string(head), valued: make([]Node, 0, len(b.tokens))}
	for path, nodes := range p.index() {
		if l.depth = max(l.depth, p.paths[path].Depth); p.paths[path].Kind.hasValue() {
			l.valued = append(l.valued, nodes...)
		}
	}
	l.digestHead = sync.OnceValue(p.digestHead)
	l.document = sync.OnceValues(func() (*Document, error) { return assemble([]*Block{p}, Limits{Paths: math.MaxInt32}) })
	if len(head) <= maxSharedHead && len(p.tokens) <= maxSharedNodes {
		l.self = weak.Make(l)
		shared.Lock()
		defer shared.Unlock()
		shared.layouts.Put(l.head, l, int64(l.memory()))
	}
	return l
}

// with returns the block that has the layout and some values. isNew says that the
// layout was made for it, and so counts as its memory.
func (l *layout) with(values rows, isNew bool) *Block {
	p := l.prototype
	b := &Block{place: p.place, paths: p.paths, tokens: p.tokens, marks: p.marks, bytes: len(values.data), index: p.index, shape: p.shape, layout: l, borrows: !isNew}
	b.rows = func() (rows, error) { return values, nil }
	b.payload = func() *stream.Writer { return b.sections(Default)[0] }
	return b
}

// share finishes a block that has all but its tables. A small one gets a shared layout.
func (b *Block) share(values rows) *Block {
	if len(b.tokens) > maxSharedNodes || b.Size() > smallBlock {
		return b.prepare(func() (rows, error) { return values, nil })
	}
	w := headWriters.Get().(*stream.Writer)
	defer headWriters.Put(w)
	w.Reset()
	b.writeHead(w)
	if l := knownLayout(w.Bytes()); l != nil {
		return l.with(values, false)
	}
	return newLayout(b, w.Bytes()).with(values, true)
}

// documentOf is Assemble for one block with this layout.
func (l *layout) documentOf(b *Block) (*Document, error) {
	model, err := l.document()
	if err != nil {
		return nil, err
	}
	all := &struct { // one allocation
		Document
		blocks   [1]*Block
		own      Tree
		treeOnce sync.Once
	}{Document: *model, blocks: [1]*Block{b}}
	d := &all.Document
	d.blocks = all.blocks[:]
	d.tree = func() *Tree {
		all.treeOnce.Do(func() {
			all.own = *model.Tree()
			all.own.doc = d
		})
		return &all.own
	}
	return d, nil
}

// cutShared is Cut for a block with a layout. Which nodes are kept follows from the
// layout and the selection, so only the values have to be copied.
func (b *Block) cutShared(sel Selection) *Slice {
	w := headWriters.Get().(*stream.Writer)
	defer headWriters.Put(w)
	w.Reset()
	b.writeSelection(w, sel)
	shared.RLock()
	known, ok := shared.cuts.Get(cutKey{b.layout.self, string(w.Bytes())})
	shared.RUnlock()
	if ok {
		s := *known
		s.source, s.Block = b, known.Block.layout.with(s.keptValues(b), false)
		return &s
	}
	s := b.cut(sel)
	values := s.Block.values()
	if s.Block = s.Block.share(values); s.Block.layout != nil {
		const perHollow, perSpan = 80, 12
		model := *s
		model.source, model.Block = nil, s.Block.layout.with(rows{}, false)
		size := s.Block.layout.memory() + 4*len(s.codes) + perHollow*len(s.hollow) + perSpan*len(s.kept)
		shared.Lock()
		defer shared.Unlock()
		shared.cuts.Put(cutKey{b.layout.self, string(w.Bytes())}, &model, int64(size))
	}
	return s
}
