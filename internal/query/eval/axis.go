package eval

import (
	"math"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A visitor takes nodes one by one until it returns false. Functions that call
// one return false if it did.
type visitor func(Ref) bool

// walk visits the nodes on an axis that pass a test, nearest first.
func (ev *Evaluator) walk(from Ref, axis xpath.Axis, t *xpath.Test, visit visitor) bool {
	ev.spend(1)
	if axis == xpath.Self || axis == xpath.DescendantOrSelf || axis == xpath.AncestorOrSelf {
		passes := t.Kind == xpath.AnyNode || !from.IsNamespace() && Accepts(t, ev.path(from.Node()))
		if passes && !visit(from) {
			return false
		}
	}
	n, tree := from.Node(), ev.tree
	parent, end := tree.Parent(n), tree.End(n)
	if from.IsNamespace() {
		parent, end = n, n+1
	}
	try := func(m codec.Node) bool {
		ev.spend(1)
		p := ev.path(m)
		return !isChild(p.Kind) || !Accepts(t, p) || visit(refOf(m))
	}
	switch axis {
	case xpath.Child, xpath.FollowingSibling:
		m := n + 1
		if axis == xpath.FollowingSibling {
			if !ev.hasSiblings(from) {
				return true
			}
			m, end = end, tree.End(parent)
		}
		for ; m < end; m = tree.End(m) {
			if !try(m) {
				return false
			}
		}
	case xpath.PrecedingSibling:
		for m := n - 1; m > parent && ev.hasSiblings(from); m-- {
			for ; tree.Parent(m) != parent; m = tree.Parent(m) {
				ev.spend(1)
			}
			if !try(m) {
				return false
			}
		}
	case xpath.AttributeAxis:
		for m := n + 1; m < end && !isChild(ev.path(m).Kind); m++ {
			ev.spend(1)
			if p := ev.path(m); p.Kind == codec.Attribute && Accepts(t, p) && !visit(refOf(m)) {
				return false
			}
		}
	case xpath.NamespaceAxis:
		return from.IsNamespace() || ev.path(n).Kind != codec.Element || ev.walkNamespaces(n, t, visit)
	case xpath.Parent, xpath.Ancestor, xpath.AncestorOrSelf:
		for m := parent; m >= 0 && (m == parent || axis != xpath.Parent); m = tree.Parent(m) {
			if ev.spend(1); Accepts(t, ev.path(m)) && !visit(refOf(m)) {
				return false
			}
		}
	case xpath.Descendant, xpath.DescendantOrSelf:
		return ev.walkRange(n+1, end, false, t, visit)
	case xpath.Following:
		return ev.walkRange(end, codec.Node(tree.Len()), false, t, visit)
	case xpath.Preceding:
		return ev.walkRange(1, n, true, t, func(r Ref) bool { return tree.End(r.Node()) > n || visit(r) })
	}
	return true
}

func (ev *Evaluator) hasSiblings(r Ref) bool {
	return !r.IsNamespace() && isChild(ev.path(r.Node()).Kind)
}

func (ev *Evaluator) walkNamespaces(element codec.Node, t *xpath.Test, visit visitor) bool {
	for _, r := range ev.namespacesOf(element) {
		prefix, _ := ev.Namespace(r)
		if Accepts(t, &codec.Path{Kind: codec.Namespace, Local: prefix}) && !visit(r) {
			return false
		}
	}
	return true
}

// shortRange is the most nodes that are tested one by one. In a longer range it is
// quicker to search the list of the nodes with the wanted name.
const shortRange = 48

// walkRange visits the nodes from from to to-1 that pass a test: attributes if the
// test asks for them, else children.
func (ev *Evaluator) walkRange(from, to codec.Node, backwards bool, t *xpath.Test, visit visitor) bool {
	count := int(to - from)
	var listed []codec.Node
	indexed := count > shortRange && (t.Local != "" || t.Kind == xpath.Comment || t.Kind == xpath.Instruction)
	if indexed {
		ev.spend(8)
		listed = ev.nodesNamed(t)
		i, _ := slices.BinarySearch(listed, from)
		count, _ = slices.BinarySearch(listed[i:], to)
		listed = listed[i:]
	}
	for i := range count {
		ev.spend(1)
		if backwards {
			i = count - 1 - i
		}
		m := from + codec.Node(i)
		if indexed {
			m = listed[i]
		} else if p := ev.path(m); !Accepts(t, p) || t.Kind == xpath.AnyNode && !isChild(p.Kind) {
			continue
		}
		if !visit(refOf(m)) {
			return false
		}
	}
	return true
}

// walkAll visits the nodes on an axis from any of contexts, which are in
// document order. It leaves out contexts that can add nothing, so the cost is
// linear where one walk from each would be quadratic. Nodes come in any order,
// and a few may come twice.
func (ev *Evaluator) walkAll(contexts []Ref, axis xpath.Axis, t *xpath.Test, visit visitor) bool {
	if len(contexts) == 1 {
		return ev.walk(contexts[0], axis, t, visit)
	}
	ev.spend(len(contexts))
	var covered codec.Node           // the end of the subtrees walked so far
	var done map[codec.Node]struct{} // the parents whose children have been walked
	for i := range contexts {
		from, more := contexts[i], true
		switch axis {
		case xpath.Descendant, xpath.DescendantOrSelf:
			if from.Node() >= covered || !ev.hasSiblings(from) {
				more = ev.walk(from, axis, t, visit)
				covered = max(covered, ev.endOf(from))
			}
		case xpath.Following:
			for _, r := range contexts {
				if ev.endOf(r) < ev.endOf(from) {
					from = r
				}
			}
			return ev.walk(from, axis, t, visit)
		case xpath.Preceding:
			return ev.walk(contexts[len(contexts)-1], axis, t, visit)
		case xpath.Ancestor, xpath.AncestorOrSelf:
			// An ancestor that precedes the last context is also that one's.
			ev.walk(from, axis, t, func(r Ref) bool {
				if i > 0 && r < contexts[i-1] {
					return false
				}
				more = visit(r)
				return more
			})
		case xpath.FollowingSibling, xpath.PrecedingSibling:
			if axis == xpath.PrecedingSibling {
				from = contexts[len(contexts)-1-i]
			}
			parent := ev.tree.Parent(from.Node())
			if _, seen := done[parent]; !seen && ev.hasSiblings(from) {
				if ev.spend(costOfEntry / 4); done == nil {
					done = map[codec.Node]struct{}{}
				}
				done[parent] = struct{}{}
				more = ev.walk(from, axis, t, visit)
			}
		default:
			more = ev.walk(from, axis, t, visit)
		}
		if !more {
			return false
		}
	}
	return true
}

func (ev *Evaluator) endOf(r Ref) codec.Node {
	if r.IsNamespace() {
		return r.Node() + 1
	}
	return ev.tree.End(r.Node())
}

// Walk visits the nodes on an axis that pass a test, nearest first, until visit
// returns false. It is for a language built on XPath, which keeps a budget of its
// own: the work is returned, and not charged.
func (ev *Evaluator) Walk(from codec.Node, axis xpath.Axis, t *xpath.Test, visit func(Ref) bool) (work int64) {
	left := ev.left
	ev.left = math.MaxInt64
	ev.walk(refOf(from), axis, t, visit)
	work, ev.left = math.MaxInt64-ev.left, left
	return work
}

// StringValue returns a node's string value, which callers must not change. Like
// Walk, it returns its work.
func (ev *Evaluator) StringValue(n codec.Node) (value []byte, work int64) {
	left := ev.left
	ev.left = math.MaxInt64
	value = ev.stringValue(refOf(n))
	work, ev.left = math.MaxInt64-ev.left, left
	return value, work
}
