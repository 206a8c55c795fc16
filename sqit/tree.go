package sqit

import (
	"cmp"
	"iter"
	"slices"

	"github.com/twigcast/twigcast/sqit/internal/coverindex"
	"github.com/twigcast/twigcast/sxp"
)

// TreeNode names a query in a [Tree]. A deleted query's number is used again.
type TreeNode int32

// TreeRoot is the virtual root, which holds no query.
const TreeRoot TreeNode = 0

// Tree is the paper's Structural Query Index Tree: each query hangs under one
// that covers it, or else under the root. That always holds. The converse,
// that no query covers a sibling, holds as far as bounded look-ups can tell,
// so that no insert or delete compares a query with all the others.
//
// The same calls give the same tree. A Tree must not be changed while it is
// read or iterated over.
type Tree struct {
	index coverindex.Index
	links []treeLinks
	free  []TreeNode
	// newest is of the query that was inserted last, whose covers are mostly asked for next.
	newest *coverindex.Profile
}

// treeLinks keeps children in a list linked both ways, newest first.
// TreeRoot, which is nobody's child, ends it.
type treeLinks struct {
	parent, first, next, previous TreeNode
	children                      int32
}

const (
	// The efforts are those of coverindex.Search.
	treeChangeEffort = 32
	treeLookupEffort = 256
	// treeFewChildren are tried directly, all of them within the effort.
	treeFewChildren = treeChangeEffort - 1
	// treeMaxDescent bounds the search for a narrower parent. Thresholds such
	// as [price>N] form a chain as long as there are queries.
	treeMaxDescent = 8
	// treeMaxMoves bounds the queries that one change proves a new parent for.
	treeMaxMoves = 1024
)

// NewTree returns an empty tree.
func NewTree() *Tree { return &Tree{links: make([]treeLinks, 1)} }

// BuildTree returns the tree of the queries (Algorithm 2), and each one's node.
// It inserts general queries first, so that few have to move.
func BuildTree(queries []*sxp.Query) (*Tree, []TreeNode) {
	order := make([]int, len(queries))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(len(queries[a].Key()), len(queries[b].Key())) })
	t, nodes := NewTree(), make([]TreeNode, len(queries))
	for _, i := range order {
		nodes[i] = t.Insert(queries[i])
	}
	return t, nodes
}

// Insert adds a query under the narrowest one found to cover it, and moves
// under it the siblings that it covers (Algorithm 3). A query equal to one
// already there becomes its descendant. The next insert compacts q; see
// [sxp.Query.Compact].
func (t *Tree) Insert(q *sxp.Query) TreeNode {
	profile := coverindex.Describe(q)
	parent, cutShort := TreeRoot, false
	search := coverindex.Search{Profile: profile, Effort: treeChangeEffort, CutShort: &cutShort}
	for range treeMaxDescent {
		narrower, ok := firstTreeNode(t.index.Covering(search))
		if !ok && cutShort && parent == TreeRoot {
			// If anything covers q, so does a query at the top, and those are fewer.
			narrower, ok = firstTreeNode(t.index.Covering(t.amongChildren(profile, TreeRoot)))
		}
		if !ok {
			break
		}
		parent, search = narrower, t.amongChildren(profile, narrower)
		if t.Query(parent).Key() == q.Key() {
			search.Among = func(func(coverindex.ID) bool) {} // its children stay with it
		}
	}
	if parent == TreeRoot {
		search = t.amongChildren(profile, TreeRoot)
	}
	covered := t.someCovered(search, treeMaxMoves)

	n := TreeNode(len(t.links))
	if last := len(t.free) - 1; last >= 0 {
		n, t.free = t.free[last], t.free[:last]
	} else {
		t.links = append(t.links, treeLinks{})
	}
	t.attach(n, parent)
	for _, sibling := range covered {
		t.move(sibling, n)
	}
	t.index.Add(coverindex.ID(n), profile)
	if t.newest != nil {
		t.newest.Query().Compact()
	}
	t.newest = profile
	return n
}

func (t *Tree) describe(q *sxp.Query) *coverindex.Profile {
	if t.newest != nil && t.newest.Query() == q {
		return t.newest
	}
	return coverindex.Describe(q)
}

// Delete removes a query, if it is there. Each of its children goes under a
// former sibling that covers it, or else under its parent (Algorithm 4).
func (t *Tree) Delete(n TreeNode) {
	if t.Query(n) == nil {
		return
	}
	parent := t.links[n].parent
	t.detach(n)
	moves := 0
	for child := range t.Children(n) {
		if t.Query(child).Key() == t.Query(n).Key() { // it takes n's place and children
			t.move(child, parent)
			parent, moves = child, treeMaxMoves
			break
		}
	}
	t.index.Remove(coverindex.ID(n))
	for ; t.links[n].first != TreeRoot; moves++ {
		child, home := t.links[n].first, parent
		var covered []TreeNode
		if moves < treeMaxMoves && t.links[parent].children > 0 {
			search := t.amongChildren(coverindex.Describe(t.Query(child)), parent)
			if sibling, ok := firstTreeNode(t.index.Covering(search)); ok {
				home = sibling
			} else {
				covered = t.someCovered(search, treeMaxMoves-moves)
			}
		}
		t.move(child, home)
		for _, sibling := range covered {
			t.move(sibling, child)
		}
		moves += len(covered)
	}
	t.free = append(t.free, n)
}

func (t *Tree) someCovered(search coverindex.Search, most int) (covered []TreeNode) {
	for id := range t.index.Covered(search) {
		if covered = append(covered, TreeNode(id)); len(covered) == most {
			break
		}
	}
	return covered
}

func (t *Tree) amongChildren(p *coverindex.Profile, parent TreeNode) coverindex.Search {
	s := coverindex.Search{Profile: p, Effort: treeChangeEffort}
	if t.links[parent].children > treeFewChildren {
		s.Only = func(id coverindex.ID) bool { return t.links[id].parent == parent }
	} else {
		s.Among = convertIDs[coverindex.ID](t.Children(parent))
	}
	return s
}

func (t *Tree) attach(n, parent TreeNode) {
	l, p := &t.links[n], &t.links[parent]
	l.parent, l.previous, l.next = parent, TreeRoot, p.first
	if p.first != TreeRoot {
		t.links[p.first].previous = n
	}
	p.first = n
	p.children++
}

func (t *Tree) detach(n TreeNode) {
	l := t.links[n]
	if l.previous == TreeRoot {
		t.links[l.parent].first = l.next
	} else {
		t.links[l.previous].next = l.next
	}
	if l.next != TreeRoot {
		t.links[l.next].previous = l.previous
	}
	t.links[l.parent].children--
}

func (t *Tree) move(n, parent TreeNode) {
	t.detach(n)
	t.attach(n, parent)
}

// Len returns the number of queries.
func (t *Tree) Len() int { return len(t.links) - 1 - len(t.free) }

// Query returns a node's query: nil for the root or a deleted node.
func (t *Tree) Query(n TreeNode) *sxp.Query { return t.index.Query(coverindex.ID(n)) }

// Parent returns the node that a query hangs under.
func (t *Tree) Parent(n TreeNode) TreeNode { return t.links[n].parent }

// Children yields the queries directly under a node.
func (t *Tree) Children(n TreeNode) iter.Seq[TreeNode] {
	return func(yield func(TreeNode) bool) {
		for child := t.links[n].first; child != TreeRoot && yield(child); {
			child = t.links[child].next
		}
	}
}

// Sharing returns the sharing index on the edge above a query: how many
// components at the start of its main path are also its parent's. A union is
// represented by its first branch.
func (t *Tree) Sharing(n TreeNode) int {
	first := func(n TreeNode) *sxp.Component {
		if q := t.Query(n); q != nil {
			if patterns := q.Patterns(); len(patterns) > 0 {
				return patterns[0].Components()
			}
		}
		return nil
	}
	shared := 0
	for a, b := first(n), first(t.Parent(n)); a != nil && b != nil && a.Label == b.Label; a, b = a.Primary, b.Primary {
		shared++
	}
	return shared
}

// Covering yields the queries that cover q, equal ones included, wherever they
// are in the tree. Each is proved by [sxp.Covers]. The effort wasted on queries
// that only look as if they might is bounded, so among thousands of those, one
// that does cover q can be missed.
func (t *Tree) Covering(q *sxp.Query) iter.Seq[TreeNode] {
	return convertIDs[TreeNode](t.index.Covering(coverindex.Search{Profile: t.describe(q), Effort: treeLookupEffort}))
}

// Covered yields the queries that q covers, on the terms of [Tree.Covering].
func (t *Tree) Covered(q *sxp.Query) iter.Seq[TreeNode] {
	return convertIDs[TreeNode](t.index.Covered(coverindex.Search{Profile: t.describe(q), Effort: treeLookupEffort}))
}

func convertIDs[To, From ~int32](ids iter.Seq[From]) iter.Seq[To] {
	return func(yield func(To) bool) {
		ids(func(id From) bool { return yield(To(id)) })
	}
}

func firstTreeNode(ids iter.Seq[coverindex.ID]) (TreeNode, bool) {
	for id := range ids {
		return TreeNode(id), true
	}
	return TreeRoot, false
}
