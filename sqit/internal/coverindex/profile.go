package coverindex

import (
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// class is a kind of feature, the most telling first.
type class uint8

const (
	classValue   class = iota // a string or number that a node equals; the key of a query that is not exact
	classGram                 // gramSize bytes of a string that a value holds
	classRange                // a lower or an upper bound on the nodes of one name
	classLongRun              // three or four names in a row, a name at a known depth, or a kind of leaf
	classRun                  // one name, or two in a row; the root counts as a name
	classAny                  // having patterns at all
	classes
)

// posted reports whether queries are listed under the features of this class
// that they offer. The other classes would multiply the size of the index, so
// only anchors and signatures use them.
func (c class) posted() bool { return c == classValue || c == classRange || c == classRun }

const gramSize = 4

// feature is a fact about a pattern that a homomorphism preserves. A needed
// feature is met by an offered one with the same hash and at least its bound.
type feature struct {
	hash, bound uint32
	class       class
}

// signature is a Bloom filter of features. Grams are many, so they have a word
// to themselves.
type signature [3]uint64

func signatureOf(features []feature) (s signature) {
	for _, f := range features {
		word := f.hash >> 6 & 1
		if f.class == classGram {
			word = 2
		}
		s[word] |= 1 << (f.hash & 63)
	}
	return s
}

func (s *signature) within(t *signature) bool { return s[0]&^t[0]|s[1]&^t[1]|s[2]&^t[2] == 0 }

// folded is a smaller signature, of all features but the grams.
func (s *signature) folded() uint64 { return s[0] | s[1] }

// Profile is what the index knows of a query. If one query covers another,
// the second offers all the features in one of the first's lists of needs.
type Profile struct {
	entry
	offered []feature
	needs   [][]feature
}

// Query returns the query that a profile describes.
func (p *Profile) Query() *sxp.Query { return p.query }

// maxNeeds caps a list of needs; any part of one is still necessary.
const maxNeeds = 24

// Describe works out a query's profile.
func Describe(q *sxp.Query) *Profile {
	p := &Profile{entry: entry{query: q}}
	exact, _ := q.Exact()
	offers := collector{offering: true, features: make([]feature, 0, 128)}
	for _, pattern := range q.Patterns() {
		offers.pattern(pattern)
		if !exact {
			continue
		}
		needs := collector{features: make([]feature, 0, maxNeeds)}
		needs.pattern(pattern)
		common := mostTelling(needs.features)
		if needs.choice == nil {
			p.needs = append(p.needs, common)
			continue
		}
		for _, option := range needs.choice.Args {
			own := collector{}
			own.cond(option, needs.choiceAt)
			p.needs = append(p.needs, mostTelling(append(own.features, common...)))
		}
	}
	if !exact {
		offers.add(classValue, hashString(seedKey, q.Key()), 0)
		p.needs = [][]feature{{offers.features[len(offers.features)-1]}}
	}
	// Within a class, the features nearest the result come first.
	slices.Reverse(offers.features)
	p.offered = byClass(offers.features)
	if len(p.offered) > 2*maxNeeds { // repeats would use up the effort of a search
		p.offered = withoutRepeats(p.offered)
	}
	p.offer, p.need = signatureOf(p.offered), signatureOf(p.needs[0])
	for _, needs := range p.needs[1:] {
		for i, word := range signatureOf(needs) {
			p.need[i] &= word
		}
	}
	return p
}

// byClass returns the features in order of class, and else in their own.
func byClass(features []feature) []feature {
	var next [classes + 1]int
	for _, f := range features {
		next[f.class+1]++
	}
	for c := range classes {
		next[c+1] += next[c]
	}
	sorted := make([]feature, len(features))
	for _, f := range features {
		sorted[next[f.class]] = f
		next[f.class]++
	}
	return sorted
}

// withoutRepeats keeps the first of equal features. It may miss a few repeats.
func withoutRepeats(features []feature) []feature {
	var last [256]feature // by hash
	return slices.DeleteFunc(features, func(f feature) bool {
		repeated := last[byte(f.hash)] == f
		last[byte(f.hash)] = f
		return repeated
	})
}

func mostTelling(features []feature) []feature {
	return byClass(features)[:min(len(features), maxNeeds)]
}

// The hashes are fixed, so that look-ups give the same order in every process.
const (
	seedKey uint32 = iota + 1
	seedText
	seedNumber
	seedGram
	seedAbove
	seedBelow
	seedRoot
	seedDepth
	seedPoint
	seedRegexp
	seedName // plus the kind
)

func mix(a, b uint32) uint32 {
	x := (uint64(a)<<32 | uint64(b)) * 0x9E3779B97F4A7C15
	return uint32((x ^ x>>29) * 0xBF58476D1CE4E5B9 >> 32)
}

func hashString(seed uint32, s string) uint32 {
	h := uint32(2166136261)
	for i := range len(s) {
		h = (h ^ uint32(s[i])) * 16777619
	}
	return mix(seed, h)
}

func hashNumber(seed uint32, n float64) uint32 {
	bits := math.Float64bits(n)
	return mix(mix(seed, uint32(bits)), uint32(bits>>32))
}

// ordered maps numbers to integers without ever reversing their order.
func ordered(f float64) uint32 {
	bits := math.Float32bits(float32(max(-math.MaxFloat32, min(f, math.MaxFloat32))))
	if f >= 0 {
		return bits | 1<<31
	}
	return ^bits
}

// place is where a step stands in its pattern.
type place struct {
	runs  [4]uint32 // runs[i] hashes the last i+1 names, if they are joined by / alone; else 0
	depth uint32    // 1 for the root; 0 after a //
}

// collector gathers either what a pattern offers or what it needs.
type collector struct {
	offering bool
	features []feature
	// choice is the first Or among the needs; each option gets a list.
	choice   *sxp.Cond
	choiceAt place
}

func (c *collector) add(class class, hash, bound uint32) {
	c.features = append(c.features, feature{hash, bound, class})
}

func (c *collector) pattern(p sxp.Pattern) {
	c.add(classAny, 0, 0)
	c.path(p, place{runs: [4]uint32{seedRoot}, depth: 1})
}

func (c *collector) path(steps []sxp.Step, at place) place {
	for i := range steps {
		at = c.step(&steps[i], at)
	}
	return at
}

func (c *collector) step(s *sxp.Step, above place) (at place) {
	if s.Descendant {
		above = place{}
	} else if above.depth > 0 {
		at.depth = above.depth + 1
	}
	if k := s.Test.Kind; k != sxp.Element && k != sxp.AnyChild && (c.offering || s.Test.Local == "") {
		c.add(classLongRun, mix(seedName, uint32(k)), 0)
	}
	if s.Test.Local != "" {
		name := hashString(seedName+uint32(s.Test.Kind), s.Test.Local) | 1<<31
		at.runs[0] = name
		c.add(classRun, name, 0)
		for i := 1; i < len(at.runs) && above.runs[i-1] != 0; i++ {
			at.runs[i] = mix(above.runs[i-1], name) | 1<<31
			c.add(classRun-class(i/2), at.runs[i], 0)
		}
		if at.depth > 2 {
			c.add(classLongRun, mix(seedDepth+at.depth, name), 0)
		}
	}
	for _, cond := range s.Conds {
		c.cond(cond, at)
	}
	return at
}

func (c *collector) cond(cond *sxp.Cond, at place) {
	switch cond.Op {
	case sxp.Has:
		c.step(cond.Step, at)
	case sxp.First:
		c.cond(cond.Args[0], c.path(cond.Path, at))
	case sxp.And, sxp.Or:
		if cond.Op == sxp.And || c.offering {
			for _, arg := range cond.Args {
				c.cond(arg, at)
			}
		} else if c.choice == nil {
			c.choice, c.choiceAt = cond, at
		}
	case sxp.Equal:
		if c.offering {
			c.grams(cond.Text)
			c.number(xpath.ParseNumber([]byte(cond.Text)), at)
		}
		c.add(classValue, hashString(seedText, cond.Text), 0)
	case sxp.Contains, sxp.StartsWith, sxp.EndsWith:
		c.grams(cond.Text)
	case sxp.NumEqual:
		c.number(cond.Number, at)
	case sxp.Greater, sxp.GreaterEqual:
		c.limit(seedAbove, cond.Number, at)
	case sxp.Less, sxp.LessEqual:
		c.limit(seedBelow, -cond.Number, at)
	case sxp.Lower, sxp.Upper, sxp.Epoch:
		// Sharing the features of the plain test only brings up a few needless candidates.
		c.cond(cond.Args[0], at)
	case sxp.Matches:
		c.add(classValue, hashString(seedRegexp, cond.Text), 0)
	case sxp.ContainsPoint:
		lat, lon := cond.Point()
		c.add(classValue, hashNumber(hashNumber(seedPoint, lat), lon), 0)
	}
}

func (c *collector) grams(text string) {
	if !c.offering { // a few are enough, and strings tend to differ at the end
		text = text[max(0, len(text)-maxNeeds/2):]
	}
	for ; len(text) >= gramSize; text = text[1:] {
		c.add(classGram, hashString(seedGram, text[:gramSize]), 0)
	}
}

func (c *collector) number(n float64, at place) {
	if math.IsNaN(n) {
		return
	}
	if n == 0 {
		n = 0 // not -0
	}
	c.add(classValue, hashNumber(seedNumber, n), 0)
	if c.offering {
		c.limit(seedAbove, n, at)
		c.limit(seedBelow, -n, at)
	}
}

func (c *collector) limit(side uint32, n float64, at place) {
	if name := at.runs[0]; name != 0 {
		c.add(classRange, mix(side, name), ordered(n))
	}
}
