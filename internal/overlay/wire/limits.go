package wire

import (
	"cmp"
	"math"

	"github.com/twigcast/twigcast/codec"
)

// AcceptedLimits are those for a document that a server has accepted already,
// perhaps under other limits than today's.
func AcceptedLimits() codec.Limits {
	return codec.Limits{Size: 1 << 60, Node: 1 << 30, Depth: 10_000, Paths: math.MaxInt32}
}

// PushLimit is the largest Push for a peer with the given limits. A part is one
// block, which may end in one node of the greatest size, and its subindex.
func PushLimit(l codec.Limits) int {
	return min(cmp.Or(l.Node, codec.DefaultLimits().Node), 1<<30) + 64<<20
}
