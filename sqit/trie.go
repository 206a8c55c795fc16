package sqit

import (
	"hash/maphash"
	"math"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/sqit/internal/pointset"
	"github.com/twigcast/twigcast/sqit/internal/wordset"
	"github.com/twigcast/twigcast/sxp"
)

// A trie merges patterns on their common prefixes.
type trie struct {
	root     *node
	edges    map[edge]*node // the children after a node's first few
	links    map[linkKey]*link
	literals literals
}

// A node is a prefix of one or more patterns: its parent's, and then either one
// step or one condition.
type node struct {
	parent   *node
	link     *link
	cond     *sxp.Cond
	children []*node
	ends     *branch // the patterns that end here
	slot     int32   // in the parent's children
	mark     int32   // its place in the last list of marks that had it
}

// An edge finds a child by the hash of its step or condition. Should two hashes
// collide, one child is not found and gets a twin, which costs only some sharing.
type edge struct {
	parent *node
	hash   uint64
}

// A link is a step without its conditions, which are further nodes. All nodes with
// the same step share one.
type link struct {
	sxp.Step
	tag   tag
	nodes int
}

type linkKey struct {
	test       sxp.Test
	descendant bool
}

// literals are the words and points that any condition looks for, so that one pass
// over a value can serve all the conditions.
type literals struct {
	words  wordset.Set
	points pointset.Set
}

// fewChildren is how many children are searched in turn before a map is used.
const fewChildren = 4

func newTrie() trie {
	return trie{root: &node{}, edges: map[edge]*node{}, links: map[linkKey]*link{}}
}

// addPattern returns the node at which a pattern ends, and adds those that it lacks.
func (t *trie) addPattern(pattern sxp.Pattern) *node {
	n := t.root
	for i := range pattern {
		n = t.child(n, &pattern[i], nil)
		for _, c := range pattern[i].Conds {
			n = t.child(n, nil, c)
		}
	}
	return n
}

// child finds or adds a node's child for a step or, if that is nil, a condition.
func (t *trie) child(parent *node, step *sxp.Step, cond *sxp.Cond) *node {
	for _, n := range parent.children[:min(len(parent.children), fewChildren)] {
		if n.is(step, cond) {
			return n
		}
	}
	var key edge
	if len(parent.children) >= fewChildren {
		key = edge{parent, hashEdge(step, cond)}
		if n := t.edges[key]; n != nil && n.is(step, cond) {
			return n
		}
	}
	n := &node{parent: parent, cond: cond, slot: int32(len(parent.children))}
	if cond == nil {
		n.link = t.linkFor(step)
	} else {
		eachLiteral(cond, t.literals.words.Add, t.literals.points.Add)
	}
	parent.children = append(parent.children, n)
	if n.slot >= fewChildren {
		t.edges[key] = n
	}
	return n
}

func (t *trie) linkFor(s *sxp.Step) *link {
	l := t.links[linkKey{s.Test, s.Descendant}]
	if l == nil {
		l = &link{Step: sxp.Step{Test: s.Test, Descendant: s.Descendant}, tag: tagOfTest(&s.Test)}
		l.Test.Space, l.Test.Local = strings.Clone(s.Test.Space), strings.Clone(s.Test.Local) // it may outlive its query's text
		t.links[linkKey{l.Test, l.Descendant}] = l
	}
	l.nodes++
	return l
}

// prune removes a node, and then its ancestors, for as long as no pattern uses them.
func (t *trie) prune(n *node) {
	for ; n.parent != nil && n.ends == nil && len(n.children) == 0; n = n.parent {
		siblings := n.parent.children
		last := siblings[len(siblings)-1]
		if n.slot >= fewChildren {
			delete(t.edges, n.edge())
		} else if last.slot >= fewChildren {
			delete(t.edges, last.edge())
		}
		siblings[n.slot], last.slot = last, n.slot
		siblings[len(siblings)-1] = nil
		n.parent.children = siblings[:len(siblings)-1]
		if n.cond != nil {
			eachLiteral(n.cond, t.literals.words.Remove, t.literals.points.Remove)
			continue
		}
		n.link.nodes--
		if n.link.nodes == 0 {
			delete(t.links, linkKey{n.link.Test, n.link.Descendant})
		}
	}
}

func (n *node) is(step *sxp.Step, cond *sxp.Cond) bool {
	if cond != nil {
		return sameCond(n.cond, cond)
	}
	return n.link != nil && n.link.Descendant == step.Descendant && n.link.Test == step.Test
}

func (n *node) edge() edge {
	if n.cond != nil {
		return edge{n.parent, hashEdge(nil, n.cond)}
	}
	return edge{n.parent, hashEdge(&n.link.Step, nil)}
}

// eachLiteral visits the words and points of a condition.
func eachLiteral(c *sxp.Cond, word func(string), point func(geo.Point)) {
	inner := c.Args
	switch c.Op {
	case sxp.Has:
		inner = c.Step.Conds
	case sxp.Contains, sxp.StartsWith, sxp.EndsWith:
		word(c.Text)
	case sxp.Matches:
		for _, w := range hidden.Get(c).Regexp.Words {
			word(w)
		}
	case sxp.ContainsPoint:
		point(pointOf(c))
	}
	for _, arg := range inner {
		eachLiteral(arg, word, point)
	}
	for i := range c.Path {
		for _, arg := range c.Path[i].Conds {
			eachLiteral(arg, word, point)
		}
	}
}

func pointOf(c *sxp.Cond) geo.Point {
	lat, lon := c.Point()
	return geo.Point{Lat: lat, Lon: lon}
}

// sameCond reports whether two conditions are alike in every part. Only a may be nil.
func sameCond(a, b *sxp.Cond) bool {
	switch {
	case a == nil || a.Op != b.Op:
		return false
	case a.Op == sxp.Has:
		return sameStep(*a.Step, *b.Step)
	case a.Op == sxp.ContainsPoint:
		return pointOf(a) == pointOf(b)
	}
	return a.Text == b.Text && a.Number == b.Number && slices.EqualFunc(a.Args, b.Args, sameCond) && slices.EqualFunc(a.Path, b.Path, sameStep)
}

func sameStep(a, b sxp.Step) bool {
	return a.Descendant == b.Descendant && a.Test == b.Test && slices.EqualFunc(a.Conds, b.Conds, sameCond)
}

var hashSeed = maphash.MakeSeed()

// hashEdge hashes a condition or, if that is nil, a step without its conditions.
func hashEdge(step *sxp.Step, cond *sxp.Cond) uint64 {
	if cond != nil {
		return hashCond(cond)
	}
	h := maphash.String(hashSeed, step.Test.Local) + 4*uint64(step.Test.Kind)
	if step.Test.Space != "" {
		h = mix(h, maphash.String(hashSeed, step.Test.Space))
	}
	if step.Test.AnySpace {
		h += 2
	}
	if step.Descendant {
		h++
	}
	return h
}

func hashCond(c *sxp.Cond) uint64 {
	h := uint64(c.Op)
	addStep := func(s *sxp.Step) {
		h = mix(h, hashEdge(s, nil))
		for _, inner := range s.Conds {
			h = mix(h, hashCond(inner))
		}
	}
	switch c.Op {
	case sxp.Has:
		addStep(c.Step)
	case sxp.ContainsPoint:
		h = hashPoint(pointOf(c))
	default:
		h = mix(h, maphash.String(hashSeed, c.Text)+math.Float64bits(c.Number))
	}
	for i := range c.Path {
		addStep(&c.Path[i])
	}
	for _, arg := range c.Args {
		h = mix(h, hashCond(arg))
	}
	return h
}

func hashPoint(p geo.Point) uint64 { return mix(math.Float64bits(p.Lat), math.Float64bits(p.Lon)) }

// mix combines two hashes, or any two numbers, into one.
func mix(a, b uint64) uint64 {
	h := (a^a>>32)*0x9E3779B97F4A7C15 + 1
	h = (h ^ h>>29 ^ b ^ b>>32) * 0xBF58476D1CE4E5B9
	return h ^ h>>32
}
