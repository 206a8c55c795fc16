package placement

import (
	"math/bits"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

type channel struct {
	tree   *Tree
	name   string
	index  *sqit.Tree
	groups map[string]*group // by the query's key
	byNode []*group          // by node of the index

	known   knownPaths
	shapes  map[string]*shape
	classes classes
	load    channelLoad
}

// A group is a channel's subscriptions to one query.
type group struct {
	channel *channel
	query   *sxp.Query
	node    sqit.TreeNode
	shape   *shape
	subs    []*sub
	offers  offers
	// meanSize is the bytes of its result on a document, over so many samples, and size
	// is that as of the last review. They are measured only if the uplink is known.
	meanSize, size float64
	samples        int
}

func (t *Tree) channel(name string) *channel {
	ch := t.channels[name]
	if ch == nil {
		ch = &channel{tree: t, name: name, index: sqit.NewTree(), groups: map[string]*group{}, shapes: map[string]*shape{}, known: newKnownPaths()}
		ch.classes.reset()
		t.channels[name] = ch
	}
	return ch
}

func (ch *channel) eachGroup(yield func(*group) bool) {
	for _, g := range ch.byNode {
		if g != nil && !yield(g) {
			return
		}
	}
}

func (ch *channel) group(q *sxp.Query) *group {
	key := q.Key()
	g := ch.groups[key]
	if g != nil {
		return g
	}
	if len(ch.classes.byKey) > 2*len(ch.shapes)+maxCovered {
		ch.classify(false) // drop the classes of queries that have left, which are now most
	}
	g = &group{channel: ch, query: q, node: ch.index.Insert(q), shape: ch.shape(q)}
	for int(g.node) >= len(ch.byNode) {
		ch.byNode = append(ch.byNode, nil)
	}
	ch.groups[key], ch.byNode[g.node] = g, g
	g.joinClass()
	return g
}

// release takes a leaving subscription out of its group. It reports whether the
// channel is then empty.
func (ch *channel) release(s *sub) bool {
	g := s.group
	if g.subs = remove(g.subs, s, func(s *sub) *int32 { return &s.groupSlot }); len(g.subs) > 0 {
		return false
	}
	ch.index.Delete(g.node)
	ch.byNode[g.node] = nil
	delete(ch.groups, g.query.Key())
	c := g.class()
	c.sampleGroups = slices.DeleteFunc(c.sampleGroups, func(other *group) bool { return other == g })
	if g.shape.users--; g.shape.users == 0 {
		delete(ch.shapes, g.shape.key)
	}
	return len(ch.groups) == 0
}

func (g *group) class() *class { return g.shape.class }

// selectsWholeClass reports that the query seems to select every node of its class.
func (g *group) selectsWholeClass() bool { return g.shape.wholeClass }

// A query with predicates is assumed to select one in selectivity of its class's nodes.
const selectivity = 4

// weight estimates the size of the query's result. It is 0 without known paths.
func (g *group) weight() uint64 {
	if g.selectsWholeClass() {
		return g.class().weight
	}
	return g.class().weight / selectivity
}

// joinClass records that g can serve others, if it selects its whole class.
func (g *group) joinClass() {
	if c := g.class(); g.selectsWholeClass() {
		c.markServing()
		if len(c.sampleGroups) < maxSampled {
			c.sampleGroups = append(c.sampleGroups, g)
		}
	}
}

// covers reports whether g covers inner, and whether that is only a guess from the
// known paths.
func (g *group) covers(inner *group) (covers, guessed bool) {
	if g == inner || sxp.Covers(g.query, inner.query) {
		return true, false
	}
	return g.seemsToCover(inner), true
}

func (g *group) seemsToCover(inner *group) bool {
	return g.selectsWholeClass() && g.class().covers(inner.class())
}

// containingGroup returns the group's parent in the containment tree, or nil.
func (g *group) containingGroup() *group { return g.channel.byNode[g.channel.index.Parent(g.node)] }

// covering returns some groups that provably cover g, itself first.
func (g *group) covering() []*group {
	found := []*group{g}
	if g.channel.index.Parent(g.node) == sqit.TreeRoot {
		return found
	}
	for n := range g.channel.index.Covering(g.query) {
		if n != g.node {
			if found = append(found, g.channel.byNode[n]); len(found) == maxCovering {
				break
			}
		}
	}
	return found
}

// manyQueries is the size of channel from which mayCover saves the search.
const manyQueries = 1024

// mayCover reports whether to look for queries that g provably covers. Among
// many, one that is a leaf of the containment tree is taken to cover none.
func (g *group) mayCover() bool {
	for range g.channel.index.Children(g.node) {
		return true
	}
	return len(g.channel.groups) < manyQueries
}

// coveredUnderServer returns some subscriptions under the server that g covers.
func (g *group) coveredUnderServer() []*sub {
	var found []*sub
	if g.selectsWholeClass() {
		for _, c := range g.class().covered() {
			found = append(found, c.underServer[:min(len(c.underServer), maxCovering)]...)
			if len(found) >= maxCovered {
				break
			}
		}
	}
	if !g.mayCover() {
		return found
	}
	seen := 0
	for n := range g.channel.index.Covered(g.query) {
		inner := g.channel.byNode[n]
		if !g.seemsToCover(inner) {
			for _, s := range inner.subs[:min(len(inner.subs), maxCovering)] {
				if s.parent == nil && s.placed {
					found = append(found, s)
				}
			}
		}
		if seen++; seen == maxCovered {
			break
		}
	}
	return found
}

// reviewEvery is the most documents between two reviews of a channel's tree.
const reviewEvery = 1024

// maxReviewed is the most queries that a review goes through, since it sorts
// them all into classes in one go. A channel with more keeps the guesses that it has.
const maxReviewed = 20_000

// Learn adds a document's paths to those known of a channel that has subscribers.
// If that changed what is known, the tree is reviewed after the first document,
// the second, the fourth and so on, so that a drifting feed moves little. A
// review returns the subscriptions to give to Reconsider, in that order.
func (t *Tree) Learn(channelName string, paths []codec.Path) []ID {
	ch := t.channels[channelName]
	if ch == nil {
		return nil
	}
	ch.known.add(paths)
	if n := ch.known.documents; !ch.known.changed || bits.OnesCount64(n) > 1 && n%reviewEvery != 0 {
		return nil
	}
	if len(ch.groups) > maxReviewed {
		if ch.known.snapshot == nil { // only newcomers' queries will be guessed at
			ch.known.takeSnapshot()
		}
		return nil
	}
	ch.classify(true)
	var misplaced []*sub
	for g := range ch.eachGroup {
		for _, s := range g.subs {
			if s.guessed && !s.parent.group.seemsToCover(g) || s.parent == nil && s.mayFindParent() {
				misplaced = append(misplaced, s)
			}
		}
	}
	ids := make([]ID, len(misplaced))
	for i, s := range heaviestFirst(misplaced) {
		ids[i] = s.id
	}
	return ids
}

// Reconsider finds a parent for those of some subscriptions that are under the
// server, or under a parent that no longer seems to cover them. It takes one at a
// time, so that each can go under those that have not moved yet. If the uplink is
// known, it weighs the place of each of them.
func (t *Tree) Reconsider(ids ...ID) []Move {
	for _, id := range ids {
		switch s := t.subs[id]; {
		case s == nil:
		case s.group.channel.balanced():
			t.rebalance(s)
		case s.parent == nil || s.guessed && !s.parent.group.seemsToCover(s.group):
			t.detach(s)
			t.place(s)
		}
	}
	return t.moves()
}

// mayFindParent reports whether some relay seems to cover s. A review does not
// search for a parent for the others.
func (s *sub) mayFindParent() bool {
	return slices.ContainsFunc(s.group.class().covering(), func(c *class) bool { return c.hasRelay })
}

// classify sorts the channel's queries into classes afresh.
func (ch *channel) classify(review bool) {
	if review {
		ch.known.takeSnapshot()
	}
	ch.classes.reset()
	for g := range ch.eachGroup {
		if g.shape.class.generation != ch.classes.generation {
			ch.classifyShape(g.shape)
		}
		g.joinClass()
		for _, s := range g.subs {
			if s.parent == nil {
				g.class().addUnderServer(s)
			}
			if g.selectsWholeClass() && !s.leaf {
				g.class().offers.add(s)
				g.class().hasRelay = g.class().hasRelay || s.peer.budget > 0
			}
		}
	}
}
