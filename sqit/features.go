package sqit

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"math/bits"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A feature is the hash of something that a document may have: a name at some
// distance below another, a run of names, a name with some value, two traits of
// one element, or four bytes of text.
// Equal hashes and ignored namespaces only wake a pattern needlessly.
type feature uint64

// What is said of a name.
const (
	below = iota // at any distance
	hasText
	hasNumber
	hasAtLeast
	hasAtMost
	inRun
	paired
	atDistance // plus the distance, up to maxDistance
)

const (
	maxDistance = 12
	maxRun      = 6
	valueRun    = 3 // how many names say where a value stands
	filterBits  = 20
	maxHashed   = 64
	gramLength  = 4
	gramBits    = 18

	// Features below this are grams; the others have their top bit set.
	anyDocument feature = 1 << gramBits
	rootName    uint64  = 1
)

var featureSeed = maphash.MakeSeed()

func (f feature) isGram() bool { return f < anyDocument }

func combine(name uint64, what int, other uint64) feature {
	high, low := bits.Mul64(name+uint64(what)*0x9E3779B97F4A7C15, other^0xD6E8FEB86659FD93)
	return feature(high^low) | 1<<63
}

func nameHash(kind codec.Kind, local string) uint64 {
	return maphash.String(featureSeed, local) + uint64(kind)
}

func textFeature(name uint64, text []byte) feature {
	return combine(name, hasText, maphash.Bytes(featureSeed, text[:min(len(text), maxHashed)])+uint64(len(text)))
}

func numberFeature(name uint64, n float64) feature {
	return combine(name, hasNumber, math.Float64bits(n+0)) // -0 + 0 is 0
}

func gram(text []byte) feature {
	return feature(binary.LittleEndian.Uint32(text) * 0x9E3779B1 >> (32 - gramBits))
}

// extendRun adds the name above to the hash of a run of names.
func extendRun(run, above uint64) uint64 { return uint64(combine(run, inRun, above)) }

// A bit is a feature's place in a document's filter.
type bit uint32

func (f feature) bit() bit { return bit(f % (1 << filterBits)) }

// features is what one document has.
type features struct {
	list   []feature // each once
	levels map[feature]float64
	filter [1 << filterBits / 64]uint64
	seen   map[feature]struct{}
}

func (f *features) may(b bit) bool { return f.filter[b/64%bit(len(f.filter))]>>(b%64)&1 != 0 }

func (f *features) meets(n need) bool {
	return f.may(n.feature.bit()) && f.levels[n.feature] >= n.level
}

func (f *features) add(has feature) {
	if _, ok := f.seen[has]; !ok {
		f.seen[has], f.list = struct{}{}, append(f.list, has)
		f.filter[has.bit()/64] |= 1 << (has.bit() % 64)
	}
}

func (f *features) raise(has feature, level float64) {
	if old, ok := f.levels[has]; !ok || level > old {
		f.levels[has] = level
		f.add(has)
	}
}

func (f *features) addGrams(text []byte) {
	for ; len(text) >= gramLength; text = text[1:] {
		f.add(gram(text))
	}
}

func (f *features) addValue(owners []uint64, text []byte) {
	n := xpath.ParseNumber(text)
	for _, owner := range owners {
		if f.add(textFeature(owner, text)); !math.IsNaN(n) {
			f.add(numberFeature(owner, n))
			f.raise(combine(owner, hasAtLeast, 0), n)
			f.raise(combine(owner, hasAtMost, 0), -n)
		}
	}
}

// documentText is all of a document's text in order, of which every element's
// string value is a piece.
type documentText struct {
	tree   *codec.Tree
	text   []byte
	starts []int32 // by node
}

func textOf(doc *codec.Document) documentText {
	tree, paths := doc.Tree(), doc.Paths()
	t := documentText{tree, make([]byte, 0, doc.Size()), make([]int32, tree.Len()+1)}
	for n := range codec.Node(tree.Len()) {
		if paths[tree.Path(n)].Kind == codec.Text {
			t.text = append(t.text, tree.Value(n)...)
		}
		t.starts[n+1] = int32(len(t.text))
	}
	return t
}

func (t documentText) of(element codec.Node) []byte {
	return t.text[t.starts[element]:t.starts[t.tree.End(element)]]
}

// read replaces the features with a document's, and reports false if they are too many.
func (f *features) read(doc *codec.Document, withGrams bool, traits map[trait]int32) bool {
	if f.seen == nil {
		f.seen, f.levels = map[feature]struct{}{}, map[feature]float64{}
	}
	for _, old := range f.list {
		f.filter[old.bit()/64] = 0
	}
	clear(f.seen)
	clear(f.levels)
	f.list = f.list[:0]
	f.add(anyDocument)
	paths, text := doc.Paths(), textOf(doc)
	if withGrams {
		f.addGrams(text.text)
	}
	names := make([]uint64, len(paths))
	names[0] = rootName
	for id := range paths {
		p := &paths[id]
		if id > 0 {
			names[id] = nameHash(p.Kind, p.Local)
		}
		var owners []uint64
		if p.Kind <= codec.Attribute {
			owners = f.addPlace(paths, names, codec.PathID(id))
		}
		for _, n := range doc.Nodes(codec.PathID(id)) {
			if p.Kind <= codec.Element {
				f.addValue(owners, text.of(n))
			} else if p.Kind != codec.Text {
				if f.addValue(owners, text.tree.Value(n)); withGrams {
					f.addGrams(text.tree.Value(n))
				}
			}
		}
	}
	return len(traits) == 0 || f.addPairs(doc, names, traits)
}

// addPlace adds how a path's name lies to those above it, and returns the runs of
// names under which its values are known.
func (f *features) addPlace(paths []codec.Path, names []uint64, id codec.PathID) []uint64 {
	name, depth := names[id], paths[id].Depth
	runs := append(make([]uint64, 0, maxRun), name)
	f.add(combine(rootName, atDistance+depth, name))
	for distance := 1; distance <= depth; distance++ {
		id = paths[id].Parent
		f.add(combine(names[id], below, name))
		if distance <= maxDistance {
			f.add(combine(names[id], atDistance+distance, name))
		}
		if distance < maxRun {
			runs = append(runs, extendRun(runs[distance-1], names[id]))
			f.add(feature(runs[distance]))
		}
	}
	return runs[:min(len(runs), valueRun)]
}
