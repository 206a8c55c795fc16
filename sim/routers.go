package sim

import (
	"strconv"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A router is a strategy's choice of parents. A subscription's ID is its host.
type router interface {
	join(h host) []placement.Move
	leave(hs []host) []placement.Move
	learn(paths []codec.Path) []placement.Move
}

func move(h, to host) placement.Move {
	return placement.Move{Sub: placement.ID(h), To: placement.ID(to)}
}

// star has no relays.
type star struct{}

func (star) join(h host) []placement.Move        { return []placement.Move{move(h, theServer)} }
func (star) leave([]host) []placement.Move       { return nil }
func (star) learn([]codec.Path) []placement.Move { return nil }

// placed is the server's own placement.
type placed struct {
	*world
	tree *placement.Tree
}

func (p placed) join(h host) []placement.Move {
	name, info := strconv.Itoa(int(h)), p.hosts[h]
	p.tree.SetBudget(name, info.budget)
	p.tree.Locate(name, strconv.Itoa(info.region))
	return p.tree.Join(placement.ID(h), name, p.trust.Channel, p.queries[info.query].Query)
}

func (p placed) leave(hs []host) []placement.Move {
	ids := make([]placement.ID, len(hs))
	for i, h := range hs {
		ids[i] = placement.ID(h)
	}
	return p.tree.Leave(ids...)
}

func (p placed) learn(paths []codec.Path) []placement.Move {
	return p.tree.Reconsider(p.tree.Learn(p.trust.Channel, paths)...)
}

// containment is the paper's tree. The first client of a query that can relay
// serves the query's other clients and the queries under it. While it is away,
// the server does.
type containment struct {
	star
	parent   []host
	children [][]host
	present  []bool
}

func newContainment(w *world) *containment {
	queries := make([]*sxp.Query, len(w.queries))
	for i, q := range w.queries {
		queries[i] = q.Query
	}
	tree, nodes := sqit.BuildTree(queries)
	relays := map[sqit.TreeNode]host{}
	for h, info := range w.hosts {
		if node := nodes[info.query]; info.budget > 0 && relays[node] == theServer {
			relays[node] = host(h)
		}
	}
	n := len(w.hosts)
	c := &containment{parent: make([]host, n), children: make([][]host, n), present: make([]bool, n)}
	for h := host(1); int(h) < n; h++ {
		node := nodes[w.hosts[h].query]
		for node != sqit.TreeRoot && (relays[node] == theServer || relays[node] == h) {
			node = tree.Parent(node)
		}
		c.parent[h], c.children[relays[node]] = relays[node], append(c.children[relays[node]], h)
	}
	return c
}

func (c *containment) join(h host) []placement.Move {
	c.present[h] = true
	parent := c.parent[h]
	if !c.present[parent] {
		parent = theServer
	}
	return c.moveChildren([]placement.Move{move(h, parent)}, h, h)
}

func (c *containment) leave(hs []host) (moves []placement.Move) {
	for _, h := range hs {
		c.present[h] = false
	}
	for _, h := range hs {
		moves = c.moveChildren(moves, h, theServer)
	}
	return moves
}

func (c *containment) moveChildren(moves []placement.Move, of, to host) []placement.Move {
	for _, child := range c.children[of] {
		if c.present[child] {
			moves = append(moves, move(child, to))
		}
	}
	return moves
}
