package sqit

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// An interval is a part of [0, 1) that stands for the last steps of a path, as in
// Equations 2 to 4 of Zhou et al.: the last tag's share of [0, 1), narrowed by the
// interval of the parent.
//
// The paper fits the tags' shares to one document. Here they must hold for every
// document, so all are 1/4096 wide, and a name's share is chosen by its hash. An
// interval is then an exact binary fraction with twelve bits for each step, the last
// step first, and narrowing is a shift. Five steps are kept.
//
// A run of child steps in a query is an interval too, and it contains the intervals
// of just the paths that end with that run. A step that the run leaves open, for a
// wildcard or because the run is short, has the tag 0. Testing containment is
// therefore masking the path's interval and comparing.
//
// Namespaces and the rare names with equal hashes make no difference to an interval.
// So it picks out the few patterns that may end at a path, and their names decide.
type interval uint64

// A tag is the number of a name's share.
type tag uint16

const (
	tagBits       = 12
	intervalSteps = 5
	tagMask       = 1<<tagBits - 1
	lastStepShift = tagBits * (intervalSteps - 1)

	anyTag  tag = 0
	rootTag tag = 1

	rootInterval = interval(rootTag) << lastStepShift
)

func tagOf(kind codec.Kind, local string) tag {
	h := uint64(kind)
	if kind <= codec.Attribute { // a test for instructions need not name their target
		for i := range len(local) {
			h = (h ^ uint64(local[i])) * 0x100000001B3
		}
	}
	return rootTag + 1 + tag(mix(h, 0)%(tagMask-1))
}

func tagOfTest(t *sxp.Test) tag {
	switch {
	case t.Kind == sxp.Text:
		return tagOf(codec.Text, "")
	case t.Kind == sxp.Comment:
		return tagOf(codec.Comment, "")
	case t.Kind == sxp.Instruction:
		return tagOf(codec.Instruction, "")
	case t.Local == "":
		return anyTag
	case t.Kind == sxp.Attribute:
		return tagOf(codec.Attribute, t.Local)
	}
	return tagOf(codec.Element, t.Local)
}

// child returns the interval after one more step.
func (i interval) child(t tag) interval { return interval(t)<<lastStepShift | i>>tagBits }

func (i interval) last() tag  { return tag(i >> lastStepShift & tagMask) }
func (i interval) first() tag { return tag(i & tagMask) }

// A stepSet has a bit for each step of an interval.
type stepSet uint8

// namedSteps returns the steps that an interval does not leave open.
func (i interval) namedSteps() (steps stepSet) {
	for step := range intervalSteps {
		if i>>(tagBits*step)&tagMask != 0 {
			steps |= 1 << step
		}
	}
	return steps
}

// only returns the interval with all other steps left open.
func (i interval) only(steps stepSet) interval { return i & stepMasks[steps] }

var stepMasks = func() (masks [1 << intervalSteps]interval) {
	for steps := range masks {
		for step := range intervalSteps {
			masks[steps] |= interval(steps>>step&1) * tagMask << (tagBits * step)
		}
	}
	return masks
}()

// nested stands for a tag at any distance below another. That is no interval, so it
// has a bit that none has, but it is looked up in the same way.
func nested(above, below tag) interval {
	return 1<<63 | interval(below)<<lastStepShift | interval(above)
}

func (i interval) isNested() bool { return i>>63 != 0 }

// A tagSet holds at least some tags, and a few others by chance.
type tagSet uint64

func (s tagSet) with(t tag) tagSet {
	if t == anyTag {
		return s
	}
	return s | 1<<(t%64)
}
