package sim

import (
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// containment places subscriptions as the paper does. The first client of a query that
// can relay serves the query's other clients and the queries under it. While it is away,
// the server does. A subscription's ID is its host.
type containment struct {
	// An empty tree answers the calls that the paper's placement has no use for.
	*placement.Tree
	parent   []host
	children [][]host
	present  []bool
}

func newContainment(sc *scenario) *containment {
	tree, nodes := sqit.BuildTree(sc.queries)
	relays := map[sqit.TreeNode]host{}
	for h, info := range sc.hosts {
		if node := nodes[info.query]; info.budget > 0 && relays[node] == theServer {
			relays[node] = host(h)
		}
	}
	n := len(sc.hosts)
	c := &containment{Tree: placement.New(), parent: make([]host, n), children: make([][]host, n), present: make([]bool, n)}
	for h := host(1); int(h) < n; h++ {
		node := nodes[sc.hosts[h].query]
		for node != sqit.TreeRoot && (relays[node] == theServer || relays[node] == h) {
			node = tree.Parent(node)
		}
		c.parent[h], c.children[relays[node]] = relays[node], append(c.children[relays[node]], h)
	}
	return c
}

func move(h, to host) placement.Move {
	return placement.Move{Sub: placement.ID(h), To: placement.ID(to)}
}

func (c *containment) Join(id placement.ID, _, _ string, _ *sxp.Query) []placement.Move {
	h := host(id)
	c.present[h] = true
	parent := c.parent[h]
	if !c.present[parent] {
		parent = theServer
	}
	return c.moveChildren([]placement.Move{move(h, parent)}, h, h)
}

func (c *containment) JoinAsLeaf(id placement.ID, _, _ string, _ *sxp.Query) []placement.Move {
	return []placement.Move{move(host(id), theServer)}
}

func (c *containment) Leave(ids ...placement.ID) (moves []placement.Move) {
	for _, id := range ids {
		c.present[id] = false
	}
	for _, id := range ids {
		moves = c.moveChildren(moves, host(id), theServer)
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
