package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// Needs speak of a document's paths, so they cannot tell that //td[media]/p fails where
// some cells have media and others have p. Among very many patterns, most that are woken
// in vain are of that kind. So one pass over the nodes notes what occurs together: for the
// elements with some tag and some child, the tags that they have around them. A pattern
// that this has once ruled out keeps the check that did, and makes it on each waking.

// surroundings are the tags around some elements.
type surroundings struct {
	children, below tagSet // attributes count as children
	above           tagSet // with their own
}

func (s *surroundings) add(more surroundings) {
	s.children, s.below, s.above = s.children|more.children, s.below|more.below, s.above|more.above
}

// A togetherCheck is what one step of a pattern asks of the elements with one of its children.
type togetherCheck struct {
	slot uint32
	surroundings
}

// Elements whose slots collide seem to have each other's surroundings, which only lets
// a check pass.
const togetherSlots = 1 << 12

// slotOf takes the hash of the child's value, or 0 for any value.
func slotOf(element, child tag, value uint64) uint32 {
	return uint32(mix(uint64(element)<<tagBits|uint64(child), value) % togetherSlots)
}

const (
	// patternsPerNode is how many patterns with conditions it takes, for each of a
	// document's nodes, to repay the pass.
	patternsPerNode = 4
	maxChecks       = 4 // that a watch keeps
)

// together is what occurs together in the present document.
type together struct {
	pending *documentContext // the document, until it has been read
	paths   []*knownPath
	inUse   bool

	slots  *[togetherSlots]surroundings
	dirty  []uint32
	byNode []surroundings
}

// open puts off reading a document until a check is made.
func (t *together) open(d *documentContext, paths []*knownPath, patterns int) {
	t.pending, t.paths, t.inUse = d, paths, d.hasFewerNodes(patterns/patternsPerNode)
}

func (t *together) read() {
	if t.slots == nil {
		t.slots = new([togetherSlots]surroundings)
	}
	for _, slot := range t.dirty {
		t.slots[slot] = surroundings{}
	}
	tree := t.pending.doc.Tree()
	t.pending, t.dirty, t.byNode = nil, t.dirty[:0], resize(t.byNode, tree.Len())
	clear(t.byNode)
	for n := codec.Node(tree.Len() - 1); n > 0; n-- {
		p, parent := t.paths[tree.Path(n)], &t.byNode[tree.Parent(n)]
		own := tagSet(0).with(p.interval.last())
		parent.add(surroundings{children: own, below: own | t.byNode[n].below, above: p.parent.tags})
	}
	for n := codec.Node(1); int(n) < tree.Len(); n++ {
		p := t.paths[tree.Path(n)]
		if p.kind != codec.Element && p.kind != codec.Attribute {
			continue
		}
		around := t.byNode[tree.Parent(n)]
		t.note(p, 0, around)
		if p.kind == codec.Attribute && p.readings>>readText&1 != 0 {
			t.note(p, hashText(tree.Value(n)), around)
		}
	}
}

func (t *together) note(child *knownPath, value uint64, around surroundings) {
	for _, element := range [...]tag{child.parent.interval.last(), anyTag} {
		slot := slotOf(element, child.interval.last(), value)
		if t.slots[slot].children == 0 {
			t.dirty = append(t.dirty, slot)
		}
		t.slots[slot].add(around)
	}
}

func (t *together) fails(c togetherCheck) bool {
	if t.pending != nil {
		t.read()
	}
	has := &t.slots[c.slot]
	return c.children&^has.children|c.below&^has.below|c.above&^has.above != 0
}

// rulesOut makes the checks that a watch has kept.
func (t *together) rulesOut(w *watch) bool {
	return t.inUse && w.checks != nil && slices.ContainsFunc(w.checks[:], t.fails)
}

// review makes all the checks of a watch's pattern, and reports whether one fails. The
// watch then keeps that one.
func (t *together) review(w *watch) (ruledOut bool) {
	if !t.inUse {
		return false
	}
	f := checkFinder{together: t}
	f.search(w.end)
	if f.found {
		if w.checks == nil {
			w.checks = new([maxChecks]togetherCheck)
		}
		if !slices.Contains(w.checks[:], f.failed) {
			copy(w.checks[1:], w.checks[:])
			w.checks[0] = f.failed
		}
	}
	return f.found
}

// A checkFinder looks for a check that fails, the deepest first.
type checkFinder struct {
	together *together
	failed   togetherCheck
	found    bool
}

// stepNeeds is what the node at some step must have below it.
type stepNeeds struct {
	surroundings
	named [4]namedChild // the first few
	count int
}

type namedChild struct {
	tag   tag
	value uint64 // as for slotOf
}

// search goes through a pattern from its end back to its start.
func (f *checkFinder) search(end *node) {
	aboves, needs := appendAboves(make([]tagSet, 0, 16), end), stepNeeds{}
	for n, step := end, len(aboves)-1; step > 0 && !f.found; n, step = n.parent, step-1 {
		var value uint64
		for ; n.cond != nil; n = n.parent {
			f.condition(n.cond, aboves[step], &needs, &value)
		}
		needs = f.finishStep(&n.link.Step, aboves[step], &needs, value, stepNeeds{})
	}
}

// appendAboves appends the tags that are named so far, for the root and each step up to a node.
func appendAboves(aboves []tagSet, n *node) []tagSet {
	if n.parent == nil {
		return append(aboves, 0)
	}
	aboves = appendAboves(aboves, n.parent)
	if n.cond != nil {
		return aboves
	}
	return append(aboves, aboves[len(aboves)-1].with(n.link.tag))
}

// condition adds what a condition on a step needs. It sets the value that the step's own
// node must have, if any.
func (f *checkFinder) condition(c *sxp.Cond, above tagSet, needs *stepNeeds, value *uint64) {
	switch c.Op {
	case sxp.Equal:
		*value = hashText([]byte(c.Text))
	case sxp.Has:
		var inner stepNeeds
		var innerValue uint64
		above = above.with(tagOfTest(&c.Step.Test))
		for _, cond := range c.Step.Conds {
			f.condition(cond, above, &inner, &innerValue)
		}
		*needs = f.finishStep(c.Step, above, &inner, innerValue, *needs)
	}
}

// finishStep makes a step's checks, and returns the needs of the step before with it added.
func (f *checkFinder) finishStep(s *sxp.Step, above tagSet, needs *stepNeeds, value uint64, before stepNeeds) stepNeeds {
	own := tagOfTest(&s.Test)
	for _, child := range needs.named[:needs.count] {
		check := togetherCheck{slotOf(own, child.tag, child.value), surroundings{needs.children, needs.below, above}}
		if !f.found && f.together.fails(check) {
			f.failed, f.found = check, true
		}
	}
	before.below |= needs.below.with(own)
	if s.Descendant {
		return before
	}
	before.children = before.children.with(own)
	if s.Test.Kind != sxp.Attribute {
		value = 0
	}
	if own != anyTag && s.Test.Kind <= sxp.Attribute && before.count < len(before.named) {
		before.named[before.count] = namedChild{own, value}
		before.count++
	}
	return before
}
