package sqit

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"math/bits"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// A feature is the hash of something that a document may have: a name at some
// distance below another, a name with some value, or four bytes of text. Equal
// hashes and ignored namespaces only wake a pattern needlessly.
type feature uint64

// A need is a feature that a pattern cannot match without. A feature for the
// numbers under a name has a level, the greatest of them, which must be reached.
type need struct {
	feature feature
	level   float64
	byValue bool
}

// What is said of a name.
const (
	below = iota // at any distance
	hasText
	hasNumber
	hasAtLeast
	hasAtMost
	atDistance // plus the distance, up to maxDistance
)

const (
	maxDistance = 12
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

// eachNeed calls visit until it returns false, and reports whether it never did.
func eachNeed(pattern sxp.Pattern, visit func(need) bool) bool {
	at := position{name: rootName, exact: true}
	for i := range pattern {
		if !at.follow(&pattern[i], visit) {
			return false
		}
	}
	return true
}

// position is where a walk through a pattern stands, seen from the last name.
type position struct {
	name     uint64
	distance int
	exact    bool // no // since that name
	depth    int
	floating bool // some // since the root
}

func (at *position) follow(s *sxp.Step, visit func(need) bool) bool {
	at.distance, at.depth = at.distance+1, at.depth+1
	at.exact, at.floating = at.exact && !s.Descendant, at.floating || s.Descendant
	if s.Test.Local != "" && (s.Test.Kind == sxp.Element || s.Test.Kind == sxp.Attribute) {
		name := nameHash(nodeKind(&s.Test), s.Test.Local)
		f := combine(at.name, below, name)
		if at.distance <= maxDistance && at.exact {
			f = combine(at.name, atDistance+at.distance, name)
		}
		if !visit(need{feature: f}) || !at.floating && !visit(need{feature: combine(rootName, atDistance+at.depth, name)}) {
			return false
		}
		at.name, at.distance, at.exact = name, 0, true
	}
	return at.conditions(s.Conds, visit)
}

func (at position) conditions(conds []*sxp.Cond, visit func(need) bool) bool {
	for _, c := range conds {
		inner, ok := at, true
		switch c.Op {
		case sxp.And:
			ok = at.conditions(c.Args, visit)
		case sxp.Has:
			ok = inner.follow(c.Step, visit)
		case sxp.First:
			if !c.Args[0].Accepts(nil) {
				for i := 0; ok && i < len(c.Path); i++ {
					ok = inner.follow(&c.Path[i], visit)
				}
				ok = ok && inner.conditions(c.Args, visit)
			}
		default:
			ok = at.value(c, visit)
		}
		if !ok {
			return false
		}
	}
	return true
}

func (at position) value(c *sxp.Cond, visit func(need) bool) bool {
	if c.Op == sxp.Contains || c.Op == sxp.StartsWith || c.Op == sxp.EndsWith || c.Op == sxp.Equal && at.distance > 0 {
		text := []byte(c.Text[:min(len(c.Text), maxHashed)])
		for ; len(text) >= gramLength; text = text[1:] {
			if !visit(need{feature: gram(text), byValue: true}) {
				return false
			}
		}
		return true
	}
	n := need{byValue: true}
	switch {
	case at.distance > 0 || math.IsNaN(c.Number): // no name to go by, or no level
		return true
	case c.Op == sxp.Equal:
		n.feature = textFeature(at.name, []byte(c.Text))
	case c.Op == sxp.NumEqual:
		n.feature = numberFeature(at.name, c.Number)
	case c.Op == sxp.Greater || c.Op == sxp.GreaterEqual:
		n.feature, n.level = combine(at.name, hasAtLeast, 0), c.Number
	case c.Op == sxp.Less || c.Op == sxp.LessEqual:
		n.feature, n.level = combine(at.name, hasAtMost, 0), -c.Number
	default:
		return true
	}
	return visit(n)
}

// features is what one document has.
type features struct {
	levels map[feature]float64
	grams  []uint64 // a bit for each
}

func (f *features) meets(n need) bool {
	if n.feature.isGram() {
		return f.grams[n.feature/64]>>(n.feature%64)&1 != 0
	}
	level, ok := f.levels[n.feature]
	return ok && level >= n.level
}

func (f *features) each(visit func(feature, float64)) {
	for has, level := range f.levels {
		visit(has, level)
	}
	for i, word := range f.grams {
		for ; word != 0; word &= word - 1 {
			visit(feature(64*i+bits.TrailingZeros64(word)), 0)
		}
	}
}

func (f *features) raise(has feature, level float64) {
	if old, ok := f.levels[has]; !ok || level > old {
		f.levels[has] = level
	}
}

func (f *features) addGrams(text []byte) {
	for ; f.grams != nil && len(text) >= gramLength; text = text[1:] {
		g := gram(text)
		f.grams[g/64] |= 1 << (g % 64)
	}
}

func (f *features) addValue(name uint64, text []byte) {
	f.levels[textFeature(name, text)] = 0
	if n := xpath.ParseNumber(text); !math.IsNaN(n) {
		f.levels[numberFeature(name, n)] = 0
		f.raise(combine(name, hasAtLeast, 0), n)
		f.raise(combine(name, hasAtMost, 0), -n)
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
	t := documentText{tree, make([]byte, 0, sizeOf(doc)), make([]int32, tree.Len()+1)}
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

func featuresOf(doc *codec.Document, withGrams bool) *features {
	paths, text := doc.Paths(), textOf(doc)
	f := &features{levels: make(map[feature]float64, 8*len(paths))}
	f.levels[anyDocument] = 0
	if withGrams {
		f.grams = make([]uint64, 1<<gramBits/64)
	}
	f.addGrams(text.text)
	names := make([]uint64, len(paths))
	names[0] = rootName
	f.addValue(rootName, text.text)
	for id := 1; id < len(paths); id++ {
		p := &paths[id]
		name := nameHash(p.Kind, p.Local)
		names[id] = name
		if p.Kind == codec.Element || p.Kind == codec.Attribute {
			f.levels[combine(rootName, below, name)], f.levels[combine(rootName, atDistance+p.Depth, name)] = 0, 0
			for above := p.Parent; above != 0; above = paths[above].Parent {
				f.levels[combine(names[above], below, name)] = 0
				if distance := p.Depth - paths[above].Depth; distance <= maxDistance {
					f.levels[combine(names[above], atDistance+distance, name)] = 0
				}
			}
		}
		for _, n := range doc.Nodes(codec.PathID(id)) {
			if p.Kind == codec.Element {
				f.addValue(name, text.of(n))
			} else if p.Kind != codec.Text {
				f.addValue(name, text.tree.Value(n))
				f.addGrams(text.tree.Value(n))
			}
		}
	}
	return f
}
