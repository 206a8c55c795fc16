package codec

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A Block is a run of a document's nodes that stands alone: it has its own
// path table, and begins by repeating the ancestors that are still open.
// A block never changes, and may be used from several goroutines.
type Block struct {
	place
	paths  []Path
	tokens []uint32 // each node's path, in document order
	bytes  int      // the total length of the values
	marks  Selection
	// directory is that of the cut file which the block was read from, if any.
	directory *Directory
	// layout, if set, is what it shares with other small blocks. borrows says that some
	// other block had that layout first.
	layout  *layout
	borrows bool

	// A block made from XML or by a cut has its values in rows. An unpacked one
	// has them in columns, and works the rows out when it must.
	columns *columns
	rows    func() (rows, error)
	index   func() [][]Node // by path, its nodes' offsets in tokens
	shape   func() shape
	payload func() *stream.Writer // of a small block, before entropy coding
}

// place says how a block joins its neighbours. The last of its repeated or
// continuing nodes may be a leaf, whose value is then in several pieces.
type place struct {
	number int   // in the whole document, from 0; a slice keeps it
	since  []int // for each repeated ancestor, the block in which it began
	tail   int   // how many nodes of the last branch go on in later blocks
}

// rows are all of a block's values in document order.
type rows struct {
	ends []uint32
	data []byte
}

func (r rows) start(node int) uint32 {
	if node == 0 {
		return 0
	}
	return r.ends[node-1]
}

func (r rows) at(node int) []byte { return r.data[r.start(node):r.ends[node]:r.ends[node]] }

// prepare sets up what is worked out on first use.
func (b *Block) prepare(values func() (rows, error)) *Block {
	b.rows = sync.OnceValues(values)
	b.shape = sync.OnceValue(func() shape { return shapeOf(b.tokens, b.paths) })
	b.payload = sync.OnceValue(func() *stream.Writer { return b.sections(Default)[0] })
	b.index = sync.OnceValue(func() [][]Node {
		index, next := newIndex(b.paths, len(b.tokens))
		for i, path := range b.tokens {
			index.all[next[path]] = Node(i)
			next[path]++
		}
		return index.byPath
	})
	return b
}

type nodeIndex struct {
	all    []Node
	byPath [][]Node
}

// newIndex lays out a list for each path, and returns where each starts.
func newIndex(paths []Path, nodes int) (nodeIndex, []uint32) {
	index := nodeIndex{make([]Node, nodes), make([][]Node, len(paths))}
	starts, at := make([]uint32, len(paths)), 0
	for p := range paths {
		end := at + paths[p].Count
		starts[p], index.byPath[p] = uint32(at), index.all[at:end:end]
		at = end
	}
	return index, starts
}

// blockOf takes over a scanned batch.
func blockOf(batch *xmlscan.Batch) *Block {
	r := newRenumbering(len(batch.Paths))
	r.paths = slices.Grow(r.paths, min(len(batch.Paths), len(batch.Tokens))-1)
	counts := make([]uint32, len(batch.Paths))
	tokens := batch.Tokens[1:]
	for i, old := range tokens {
		code := r.codes[old]
		if code == 0 {
			code = r.add(PathID(old), scannedPath(&batch.Paths[old]))
		}
		tokens[i] = uint32(code)
		counts[code]++
	}
	counts[0] = 1
	for p := range r.paths {
		r.paths[p].Count = int(counts[p])
	}
	values := rows{batch.Ends, batch.Values}
	b := &Block{place: place{batch.Number, batch.Since, batch.Tail}, paths: r.paths, tokens: batch.Tokens, bytes: len(values.data)}
	return b.share(values)
}

// Size returns about the bytes that the block takes as XML.
func (b *Block) Size() int { return b.bytes + xmlscan.NodeWeight*len(b.tokens) }

// Memory estimates the bytes that the block takes with all its values opened. In
// a small block its paths are most of that, unless it shares them with an earlier one.
func (b *Block) Memory() int {
	const perBlock, perPath, perXMLByte = 2 << 10, 400, 3
	if b.borrows {
		return perBlock/2 + b.Size()
	}
	return perBlock + perPath*len(b.paths) + perXMLByte*b.Size()
}

// Marked returns the results that a slice's block holds, local to the block.
func (b *Block) Marked() Selection { return b.marks }

// Err opens all of an unpacked block's values and reports any damage.
func (b *Block) Err() error {
	_, err := b.rows()
	return err
}

// values returns the rows, with every value empty when they are damaged.
func (b *Block) values() rows {
	r, err := b.rows()
	if err != nil {
		if b.columns != nil {
			b.columns.damaged(err)
		}
		return rows{ends: make([]uint32, len(b.tokens))}
	}
	return r
}

// Digest returns the SHA-256 of the block's content, however it was packed.
// A damaged block's digest is zero.
func (b *Block) Digest() (sum [sha256.Size]byte) {
	r, err := b.rows()
	if err != nil {
		return sum
	}
	h, chunk := sha256.New(), make([]byte, 0, 4096)
	h.Write(binary.AppendUvarint(binary.AppendUvarint(chunk, uint64(len(b.tokens))), uint64(b.bytes)))
	lists := [][]uint32{b.tokens, r.ends}
	if b.layout != nil {
		h.Write(b.layout.digestHead())
		lists = lists[1:]
	} else {
		h.Write(b.digestPaths())
	}
	for _, words := range lists {
		for part := range slices.Chunk(words, cap(chunk)/4) {
			h.Write(appendWords(chunk, part))
		}
	}
	h.Write(r.data)
	h.Sum(sum[:0])
	return sum
}

// digestPaths is the header after its first two counts, and the marks.
func (b *Block) digestPaths() []byte {
	var w stream.Writer
	w.Int(len(b.paths))
	writePlace(&w, b.place)
	writePaths(&w, b.paths)
	b.writeSelection(&w, b.marks)
	return w.Bytes()
}

func (b *Block) digestHead() []byte { return appendWords(b.digestPaths(), b.tokens) }

func appendWords(buf []byte, words []uint32) []byte {
	for _, word := range words {
		buf = binary.LittleEndian.AppendUint32(buf, word)
	}
	return buf
}

// shared counts the leading ancestors of b that are the same nodes as in the
// block before. In a slice that need not be all of them: the earlier block may
// have had no result under an ancestor, or blocks between may be absent.
func (b *Block) shared(before *Block) int {
	n := 1
	for n < min(len(b.since), before.tail) && b.since[n] <= before.number {
		n++
	}
	return n
}

// repeated counts the leading tokens that the block before has already given:
// the shared ancestors and their namespace declarations.
func (b *Block) repeated(before *Block) (int, error) {
	if before == nil {
		return 0, nil
	}
	if b.number <= before.number {
		return 0, corruptf("block %d follows block %d", b.number, before.number)
	}
	shared := b.shared(before)
	last := &before.paths[before.tokens[len(before.tokens)-1]]
	inTag := last.Depth == shared-1 || last.Depth == shared && last.Kind.inTag()
	for last.Depth >= shared {
		last = &before.paths[last.Parent]
	}
	n, innermost := 1, &b.paths[0]
	for ; n < len(b.tokens) && !innermost.Kind.hasValue(); n++ {
		if p := &b.paths[b.tokens[n]]; p.Kind != Namespace {
			if p.Depth != innermost.Depth+1 || p.Depth >= shared {
				break
			}
			innermost = p
		}
	}
	same := innermost.Depth == shared-1 && last.Depth == shared-1 && (inTag || n == len(b.tokens) || !b.paths[b.tokens[n]].Kind.inTag())
	for p := innermost; same && p.Depth > 0; p, last = &b.paths[p.Parent], &before.paths[last.Parent] {
		same = p.step() == last.step()
	}
	if !same {
		return 0, corruptf("block %d does not continue block %d", b.number, before.number)
	}
	return n, nil
}

// resumesValue reports whether the last of the repeated tokens is a leaf whose
// value goes on.
func (b *Block) resumesValue(repeated int) bool {
	if repeated == 0 {
		return false
	}
	kind := b.paths[b.tokens[repeated-1]].Kind
	return kind.hasValue() && kind != Namespace
}

// step is what tells a path from its siblings.
type step struct {
	kind                 Kind
	space, prefix, local string
}

func (p *Path) step() step { return step{p.Kind, p.Space, p.Prefix, p.Local} }
