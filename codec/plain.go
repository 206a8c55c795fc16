package codec

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// AppendPlain appends the block uncompressed: its layout, and then its values path by
// path. That costs a small fraction of Pack, and messages of one feed give similar
// bytes, so it suits a coder that works on a whole stream of them. A damaged block's
// values are empty.
func (b *Block) AppendPlain(buf []byte) []byte {
	l, values := b.layout, b.values()
	if l == nil {
		var w stream.Writer
		b.writeHead(&w)
		if l = knownLayout(w.Bytes()); l == nil {
			l = newLayout(b, w.Bytes())
		}
	}
	buf = slices.Grow(buf, binary.MaxVarintLen32+len(l.head)+len(values.data)+len(l.valued))
	buf = append(binary.AppendUvarint(buf, uint64(len(l.head))), l.head...)
	for _, n := range l.valued {
		buf = append(append(buf, values.at(int(n))...), 0)
	}
	return buf
}

// ParsePlain reads what AppendPlain wrote. It does not keep data.
func ParsePlain(data []byte, limits Limits) (*Block, error) {
	limits = limits.complete()
	r := stream.NewReader(data)
	head := r.Bytes(r.Int(r.Len()))
	l, isNew := knownLayout(head), false
	if l == nil || l.depth > limits.Depth || len(l.prototype.paths) > limits.Paths { // reading says which limit it is
		b, err := readHead(head, limits)
		if err != nil {
			return nil, err
		}
		l, isNew = newLayout(b, head), true
	}
	nodes, rest := len(l.prototype.tokens), r.Rest()
	if len(rest)-len(l.valued)+nodes*xmlscan.NodeWeight > xmlscan.MaxWeight(limits.Node) {
		return nil, errNodeLimit(limits)
	}
	values, ok := l.readValues(rest)
	if !ok {
		return nil, corruptf("the values of block %d do not fit its nodes", l.prototype.number)
	}
	return l.with(values, isNew), nil
}

func readHead(head []byte, limits Limits) (*Block, error) {
	b, r := new(Block), stream.NewReader(head)
	nodes, err := b.readHeader(r, limits)
	if err != nil {
		return nil, err
	}
	if nodes == 0 || nodes > r.Len() || b.bytes != 0 {
		r.Fail()
	} else {
		b.tokens = make([]uint32, nodes)
	}
	for i := 1; i < nodes && !r.Failed(); i++ {
		path := int64(b.tokens[i-1]) + 1 + stream.Unzigzag(r.Uint())
		if b.tokens[i] = uint32(path); path < 1 || path >= int64(len(b.paths)) {
			r.Fail()
		}
	}
	if r.Failed() || !b.countNodes() {
		return nil, corruptf("the nodes of block %d are not a tree", b.number)
	}
	if b.marks = b.readSelection(r); r.Failed() || r.Len() > 0 {
		return nil, corruptf("the marks of block %d do not fit it", b.number)
	}
	return b, nil
}

// readValues turns values that come path by path into document order.
func (l *layout) readValues(data []byte) (rows, bool) {
	if len(data) < len(l.valued) {
		return rows{}, false
	}
	values, rest := rows{ends: make([]uint32, len(l.prototype.tokens))}, data
	for _, n := range l.valued {
		length := bytes.IndexByte(rest, 0)
		if length < 0 {
			return rows{}, false
		}
		values.ends[n], rest = uint32(length), rest[length+1:]
	}
	if len(rest) > 0 {
		return rows{}, false
	}
	end := uint32(0)
	for n, length := range values.ends {
		end += length
		values.ends[n] = end
	}
	values.data = make([]byte, end)
	for _, n := range l.valued {
		value := values.at(int(n))
		data = data[copy(value, data)+1:]
	}
	return values, true
}
