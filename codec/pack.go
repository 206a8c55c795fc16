package codec

import (
	"encoding/binary"

	"github.com/twigcast/twigcast/codec/internal/column"
	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// A packed block starts with its method; the other values are reserved.
const (
	methodZstd = iota + 1
	methodMixed
	methodModel     // Zstandard against a model, whose checksum follows
	methodDirectory // no block, but a cut file's first frame

	// version2 is added to the method of a block that has lists of numbers, and of a
	// directory whose fragments share a dictionary.
	version2 = 8
)

// needsVersion2 reports whether a frame, which may be a delta, has anything that
// version 1 of the format lacks.
func needsVersion2(frame []byte) bool { return len(frame) > 0 && frame[0] >= version2 }

const (
	// smallBlock is the size up to which a block is one section of plain values.
	// Similar messages then give similar bytes, which a model can match.
	smallBlock = 96 << 10
	// sectionSize is about the least that a query unpacks to reach one column.
	sectionSize = 96 << 10
)

// A group is the paths whose values are coded as one column: those with the
// same last step and the same name above it, such as every name/text().
type group struct {
	paths []PathID
	count int
}

func (b *Block) groups(folded []bool) []group {
	type key struct {
		kind         Kind
		owner, local string
	}
	var groups []group
	known := map[key]int{}
	for id := range b.paths {
		p := &b.paths[id]
		if !p.Kind.hasValue() || folded[id] {
			continue
		}
		k := key{p.Kind, b.paths[p.Parent].Local, p.Local}
		i, ok := known[k]
		if !ok {
			i, known[k], groups = len(groups), len(groups), append(groups, group{})
		}
		groups[i].paths, groups[i].count = append(groups[i].paths, PathID(id)), groups[i].count+p.Count
	}
	return groups
}

// split returns a group's first paths as a group of their own, and the rest.
func (g group) split(n int, paths []Path) (first, rest group) {
	first.paths = g.paths[:n]
	for _, path := range first.paths {
		first.count += paths[path].Count
	}
	return first, group{g.paths[n:], g.count - first.count}
}

// longValue is the mean length above which a large group is coded in pieces, so
// that a query on one path does not unpack the text of all. Short values gain
// more from one dictionary.
const longValue = 48

// splitGroups divides the groups into columns. For each column it writes how many of
// its group's paths are left for further ones.
func (b *Block) splitGroups(w *stream.Writer, groups []group, lists []column.Values) (pieces []column.Values) {
	for i, g := range groups {
		list := lists[i]
		whole := list.Bytes() < max(2*sectionSize, longValue*g.count)
		for len(g.paths) > 0 {
			n := 0
			for count, size := 0, 0; n < len(g.paths); n++ {
				part := list.Part(count, count+b.paths[g.paths[n]].Count)
				size += part.Bytes()
				if n > 0 && !whole && size > sectionSize {
					break
				}
				count += len(part.Spans)
			}
			var first group
			first, g = g.split(n, b.paths)
			w.Int(len(g.paths))
			pieces, list = append(pieces, list.Part(0, first.count)), list.Part(first.count, len(list.Spans))
		}
	}
	return pieces
}

// transpose turns rows into a list of values for each group.
func (b *Block) transpose(values rows, groups []group) []column.Values {
	next, total := make([]int32, len(b.paths)), int32(1) // slot 0 takes what has no column
	for _, g := range groups {
		for _, path := range g.paths {
			next[path], total = total, total+int32(b.paths[path].Count)
		}
	}
	spans, from := make([]column.Span, total), uint32(0)
	for i, path := range b.tokens {
		at := next[path]
		spans[at], from = column.Span{From: from, To: values.ends[i]}, values.ends[i]
		next[path] += min(at, 1)
	}
	lists, spans := make([]column.Values, len(groups)), spans[1:]
	for i, g := range groups {
		lists[i], spans = column.Values{Data: values.data, Spans: spans[:g.count]}, spans[g.count:]
	}
	return lists
}

// sections lays the block out for entropy coding. The first holds the structure,
// and then either a small block's columns or how the later sections share them.
// The second is the lexicon, which may be empty.
func (b *Block) sections(level Level) []*stream.Writer {
	sections, _ := b.layOut(level, false)
	return sections
}

// layOut is sections, but can write lists of numbers, and reports whether it did. It
// does so only where that saves much, since older programs cannot read them.
func (b *Block) layOut(level Level, mayList bool) (_ []*stream.Writer, listed bool) {
	leastSaving := max(512, b.Size()/64)
	values, head := b.values(), new(stream.Writer)
	b.writeHeader(head)
	head.Break()
	groups := b.groups(b.writeStructure(head, values))
	b.writeSelection(head, b.marks)
	lists := b.transpose(values, groups)
	if b.Size() <= smallBlock {
		columns := make([]*column.Column, len(lists))
		for i, list := range lists {
			columns[i] = column.Plain(list)
		}
		listed = mayList && column.PlanLists(columns, leastSaving)
		for _, c := range columns {
			c.Write(head, nil)
		}
		return []*stream.Writer{head}, listed
	}

	lists = b.splitGroups(head, groups, lists)
	columns := make([]*column.Column, len(lists))
	parallel.For(len(lists), func(i int) { columns[i] = column.Plan(lists[i], level != Fast) })
	listed = mayList && column.PlanLists(columns, leastSaving)
	var lexicon *column.Lexicon
	if level != Fast {
		lexicon = column.PlanWords(columns)
	}
	sections := []*stream.Writer{head, new(stream.Writer)}
	if lexicon != nil {
		lexicon.Write(sections[1])
	}
	for len(columns) > 0 {
		w, n := new(stream.Writer), 0
		for n < len(columns) && (n == 0 || level == Best || w.Len()+columns[n].Size() < sectionSize) {
			columns[n].Write(w, lexicon)
			n++
		}
		head.Int(n)
		sections, columns = append(sections, w), columns[n:]
	}
	return sections, listed
}

// Pack returns the block's compressed form. With a model, which may be nil, a
// small block is coded against it, and Unpack needs the same one. It keeps to
// version 1 of the format, which every release reads.
func (b *Block) Pack(level Level, model *Model) []byte {
	if b.Size() <= smallBlock {
		return packSections([]*stream.Writer{b.payload()}, level, model)
	}
	return packSections(b.sections(level), level, nil)
}

// PackLatest is Pack without a model, for a reader that knows [LatestVersion]. A block
// with long lists of numbers, such as coordinates, comes out much smaller.
func (b *Block) PackLatest(level Level) []byte {
	sections, listed := b.layOut(level, level != Fast)
	packed := packSections(sections, level, nil)
	if listed {
		packed[0] += version2
	}
	return packed
}

func packSections(sections []*stream.Writer, level Level, model *Model) []byte {
	packed, effort, history := []byte{methodZstd}, entropy.Careful, []byte(nil)
	switch {
	case model != nil:
		packed = binary.LittleEndian.AppendUint16([]byte{methodModel}, model.check)
		effort, history = entropy.Primed, model.history
	case level == Best:
		packed[0] = methodMixed
	case level == Fast:
		effort = entropy.Quick
	}
	var coded []byte
	for _, s := range sections {
		switch {
		case s.Len() == 0:
			coded = coded[:0]
		case packed[0] == methodMixed:
			coded = entropy.Mix(coded[:0], s.Bytes())
		default:
			coded = entropy.Zstd(coded[:0], s.Bytes(), s.Breaks(), effort, history)
		}
		packed = binary.AppendUvarint(binary.AppendUvarint(packed, uint64(s.Len())), uint64(len(coded)))
		packed = append(packed, coded...)
	}
	return packed
}
