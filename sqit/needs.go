package sqit

import (
	"hash/maphash"
	"math"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/sqit/internal/wordset"
	"github.com/twigcast/twigcast/sxp"
)

// A need is something that a document must have for a pattern to match it: a path
// at which some component ends, and perhaps a certain value there.
type need struct {
	at      interval
	reading reading
	value   uint64 // the hash of a text, piece, number or point
	// level is a bound, which some number there must reach. An upper bound is negated,
	// as are the numbers that it is compared with, so that higher is always better.
	level  float64
	rarity int // a guess at how few documents meet it
}

// A reading is a way to look at values: one of the kinds below, plus a conversion.
type reading uint8

const (
	readNothing reading = iota * reading(conversions) // the path alone is needed
	readText
	readPieces
	readNumber
	readAtLeast
	readAtMost
	readShapes
)

// A readingSet has a bit for each reading.
type readingSet uint64

func (r reading) kind() reading          { return r - reading(r.conversion()) }
func (r reading) conversion() conversion { return conversion(r) % conversions }
func (r reading) isBound() bool          { return r.kind() == readAtLeast || r.kind() == readAtMost }

// Guesses at rarity. A text's length is added, since long ones seldom repeat.
const (
	pathRarity  = 0
	boundRarity = 10
	valueRarity = 20
)

// hashText reads only the ends of a long text.
func hashText(text []byte) uint64 {
	const end = 48
	if len(text) <= 2*end {
		return maphash.Bytes(hashSeed, text)
	}
	return mix(maphash.Bytes(hashSeed, text[:end])+uint64(len(text)), maphash.Bytes(hashSeed, text[len(text)-end:]))
}

func hashNumber(n float64) uint64 { return math.Float64bits(n + 0) } // -0 + 0 is 0

// A pattern with "or" needs nothing of either side. So it is taken as several
// alternatives, one for each side, of which a document must meet one. Only the first
// condition that has alternatives is split, which keeps their number linear.
const (
	maxAlternatives = 256
	unsplit         = -1 // in place of the number of an alternative
)

// alternativesAt returns how many the pattern that ends at a node has.
func alternativesAt(end *node) int {
	count := 1
	for n := end; n != nil; n = n.parent {
		if n.cond != nil {
			if own := alternatives(n.cond); own > 1 {
				count = own
			}
		}
	}
	return count
}

func alternatives(c *sxp.Cond) int {
	inner := c.Args
	switch c.Op {
	case sxp.Not:
		return 1
	case sxp.Has:
		inner = c.Step.Conds
	case sxp.Matches:
		return max(1, len(hidden.Get(c).Regexp.Words))
	case sxp.Or:
		sum := 0
		for _, arg := range c.Args {
			sum += alternatives(arg)
		}
		if sum > maxAlternatives {
			return 1
		}
		return sum
	}
	for _, arg := range inner {
		if count := alternatives(arg); count > 1 {
			return count
		}
	}
	return 1
}

// maxNeeds bounds those of one alternative. Any part of them is still needed.
const maxNeeds = 48

// A needFinder lists the needs of patterns.
type needFinder struct {
	precision interval // the bits of intervals that count: all, but in a benchmark
	needs     []need
}

// A position is where a walk through a pattern stands.
type position struct {
	run        interval // the child steps up to here
	unlisted   bool     // no need so far implies that run
	above      tag      // the last that was named
	conversion conversion
}

// find returns the needs of one alternative of the pattern that ends at a node. They
// are valid until the next call.
func (f *needFinder) find(end *node, alternative int) []need {
	f.needs = f.needs[:0]
	at, _ := f.walk(end, alternative)
	f.endRun(&at)
	if len(f.needs) == 0 {
		f.add(need{at: rootInterval})
	}
	return f.needs
}

// walk lists the needs up to a node. It returns unsplit once the alternative is behind it.
func (f *needFinder) walk(n *node, alternative int) (position, int) {
	if n.parent == nil {
		return position{run: rootInterval}, alternative
	}
	at, alternative := f.walk(n.parent, alternative)
	if n.cond == nil {
		f.follow(&at, n.link.tag, n.link.Descendant)
		return at, alternative
	}
	alternative = f.all(&at, alternative, n.cond)
	return at, alternative
}

func (f *needFinder) add(n need) {
	if n.at.isNested() && f.precision == 0 {
		return
	}
	n.at &= f.precision
	if len(f.needs) < maxNeeds {
		f.needs = append(f.needs, n)
	} else if n.rarity > f.needs[maxNeeds-1].rarity {
		f.needs[maxNeeds-1] = n
	}
}

func (f *needFinder) endRun(at *position) {
	if at.unlisted && at.run != 0 {
		f.add(need{at: at.run, rarity: pathRarity})
	}
	at.unlisted = false
}

func (f *needFinder) follow(at *position, t tag, descendant bool) {
	if descendant || at.run.first() > rootTag { // the next interval would not imply this one
		f.endRun(at)
	}
	if descendant {
		at.run = 0
	}
	if t != anyTag {
		if at.run == 0 && at.above != anyTag {
			f.add(need{at: nested(at.above, t), rarity: pathRarity})
		}
		at.above = t
	}
	at.run, at.unlisted = at.run.child(t), true
}

// all lists the needs of conditions that must all hold. The alternative is that of
// the first one that has several, after which it returns unsplit.
func (f *needFinder) all(at *position, alternative int, conds ...*sxp.Cond) int {
	for _, c := range conds {
		if alternative != unsplit && alternatives(c) > 1 {
			f.condition(at, alternative, c)
			alternative = unsplit
		} else {
			f.condition(at, unsplit, c)
		}
	}
	return alternative
}

func (f *needFinder) condition(at *position, alternative int, c *sxp.Cond) {
	inner := *at
	switch c.Op {
	case sxp.Not:
	case sxp.And:
		f.all(at, alternative, c.Args...)
	case sxp.Or:
		for i := 0; alternative >= 0; i++ {
			count := alternatives(c.Args[i])
			if alternative < count {
				f.all(at, alternative, c.Args[i])
			}
			alternative -= count
		}
	case sxp.Has:
		f.follow(&inner, tagOfTest(&c.Step.Test), c.Step.Descendant)
		f.all(&inner, alternative, c.Step.Conds...)
		f.endRun(&inner)
		at.unlisted = false
	case sxp.First:
		if c.Args[0].Accepts(nil) { // then it holds where the path leads nowhere
			return
		}
		for _, s := range c.Path {
			f.follow(&inner, tagOfTest(&s.Test), s.Descendant)
			f.all(&inner, unsplit, s.Conds...)
		}
		f.all(&inner, alternative, c.Args[0])
		f.endRun(&inner)
		at.unlisted = false
	case sxp.Lower, sxp.Upper, sxp.Epoch:
		at.conversion = conversionOf(c.Op)
		f.all(at, alternative, c.Args[0])
		at.conversion = asIs
	default:
		f.value(at, alternative, c)
	}
}

func (f *needFinder) value(at *position, alternative int, c *sxp.Cond) {
	add := func(kind reading, n need) {
		n.at, n.reading = at.run, kind+reading(at.conversion)
		f.add(n)
		at.unlisted = false
	}
	addWord := func(kind reading, word string) {
		for _, p := range wordset.AppendPieces(make([]wordset.Piece, 0, 4), word) {
			add(kind, need{value: uint64(p), rarity: valueRarity + min(len(word), 8)/2})
		}
	}
	switch c.Op {
	case sxp.Equal:
		add(readText, need{value: hashText([]byte(c.Text)), rarity: valueRarity + min(len(c.Text), 16)})
	case sxp.Contains, sxp.StartsWith, sxp.EndsWith:
		addWord(readPieces, c.Text)
	case sxp.Matches:
		if words := hidden.Get(c).Regexp.Words; len(words) == 1 || alternative != unsplit {
			addWord(readPieces+reading(toFolded), words[max(0, alternative)])
		}
	case sxp.ContainsPoint:
		add(readShapes, need{value: hashPoint(pointOf(c)), rarity: 2 * valueRarity})
	case sxp.NumEqual:
		add(readNumber, need{value: hashNumber(c.Number), rarity: valueRarity + 2})
	default:
		if low, high := bounds(c); low > math.Inf(-1) {
			add(readAtLeast, need{level: low, rarity: boundRarity})
		} else if high < math.Inf(1) {
			add(readAtMost, need{level: -high, rarity: boundRarity})
		}
	}
}
