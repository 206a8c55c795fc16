package placement

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// maxKnownPaths bounds what is remembered of a feed whose paths never repeat.
const maxKnownPaths = 1 << 15

type pathID = int32

// knownPaths is the union of the paths of a channel's documents. A parent comes
// before its children, and the root is 0.
type knownPaths struct {
	ids       map[pathStep]pathID
	seen      []knownPath
	documents uint64
	changed   bool // since the last review
	// snapshot is a copy of seen from the last review. Placement reads only this, so
	// its guesses do not change with every document.
	snapshot []knownPath
}

type pathStep struct {
	parent       pathID
	kind         codec.Kind
	space, local string
}

type knownPath struct {
	pathStep
	children []pathID
	nodes    uint64 // in all documents; in the snapshot, with those of the paths below
	optional bool   // some node of the parent path seemed to lack it
}

func newKnownPaths() knownPaths {
	return knownPaths{ids: map[pathStep]pathID{}, seen: make([]knownPath, 1)}
}

func (k *knownPaths) add(paths []codec.Path) {
	k.documents++
	ids, counts := make([]pathID, len(paths)), map[pathID]int{0: 1}
	for i := 1; i < len(paths); i++ {
		p := &paths[i]
		step := pathStep{ids[p.Parent], p.Kind, p.Space, p.Local}
		id, known := k.ids[step]
		if !known {
			if step.parent < 0 || len(k.seen) == maxKnownPaths || p.Kind == codec.Namespace || p.Kind == codec.Prolog {
				ids[i] = -1
				continue
			}
			id, k.changed = pathID(len(k.seen)), true
			parent := &k.seen[step.parent]
			k.ids[step], parent.children = id, append(parent.children, id)
			k.seen = append(k.seen, knownPath{pathStep: step, optional: parent.nodes > 0})
		}
		ids[i] = id
		counts[id] += p.Count
	}
	for id, n := range counts {
		k.seen[id].nodes += uint64(n)
		for _, child := range k.seen[id].children {
			if c := &k.seen[child]; !c.optional && counts[child] != n && (n > 1 || counts[child] == 0) {
				c.optional, k.changed = true, true
			}
		}
	}
}

func (k *knownPaths) takeSnapshot() {
	k.snapshot, k.changed = slices.Clone(k.seen), false
	for id := len(k.snapshot) - 1; id > 0; id-- {
		k.snapshot[k.snapshot[id].parent].nodes += k.snapshot[id].nodes
	}
}

func accepts(t sxp.Test, p *knownPath) bool {
	if t.Kind == sxp.AnyChild {
		return p.kind != codec.Attribute
	}
	kinds := [...]codec.Kind{
		sxp.Element: codec.Element, sxp.Attribute: codec.Attribute, sxp.Text: codec.Text,
		sxp.Comment: codec.Comment, sxp.Instruction: codec.Instruction,
	}
	return kinds[t.Kind] == p.kind && (t.Local == "" || t.Local == p.local) && (t.AnySpace || t.Space == p.space)
}

// A walk follows patterns over the snapshot of the paths, within a bound on its work.
type walk struct {
	paths []knownPath
	work  int
}

const maxWalk = 1 << 20

// step returns the paths, ascending, that a step leads to from ascending paths.
func (w *walk) step(from []pathID, s *sxp.Step) []pathID {
	if s.Descendant {
		from = w.outermost(from)
	}
	var to []pathID
	for pending := slices.Clone(from); len(pending) > 0 && w.work < maxWalk; {
		last := len(pending) - 1
		children := w.paths[pending[last]].children
		pending, w.work = pending[:last], w.work+1+len(children)
		for _, c := range children {
			if accepts(s.Test, &w.paths[c]) {
				to = append(to, c)
			}
		}
		if s.Descendant {
			pending = append(pending, children...)
		}
	}
	slices.Sort(to)
	return to
}

// outermost drops, from ascending paths, those that lie below another.
func (w *walk) outermost(ids []pathID) []pathID {
	var kept []pathID
	for _, id := range ids {
		if !within(w.paths, id, kept) {
			kept = append(kept, id)
		}
	}
	return kept
}

// within reports whether a path is, or is below, one of some ascending paths.
func within(paths []knownPath, id pathID, outer []pathID) bool {
	for ; len(outer) > 0 && id >= outer[0]; id = paths[id].parent {
		if _, found := slices.BinarySearch(outer, id); found {
			return true
		}
	}
	return false
}

// alwaysMeets reports whether every node of a path has seemed to meet conditions
// that test only structure.
func (w *walk) alwaysMeets(id pathID, conds []*sxp.Cond) bool {
	for _, c := range conds {
		if !w.alwaysHas(id, c.Step) {
			return false
		}
	}
	return true
}

func (w *walk) alwaysHas(id pathID, s *sxp.Step) bool {
	return slices.ContainsFunc(w.paths[id].children, func(c pathID) bool {
		w.work++
		p := &w.paths[c]
		return !p.optional && w.work < maxWalk && (accepts(s.Test, p) && w.alwaysMeets(c, s.Conds) || s.Descendant && w.alwaysHas(c, s))
	})
}
