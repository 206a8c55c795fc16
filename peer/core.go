package peer

import (
	"cmp"
	"sync"
	"sync/atomic"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
)

// core is what a peer's parts share. The decisions are the follower's; the other parts
// bring it events and carry out what it returns:
//
//   - servers.go chooses a server, and connection.go talks to it;
//   - uplink.go pulls results from parents, and downlink.go sends them to children;
//   - output.go hands them to the consumer, and state.go stores the positions.
type core struct {
	config Config
	// tasks ends with the cause for which the peer stops.
	tasks *tasks.Group
	queue *queue
	bases *delivery.Bases // nil on a small device
	sent  atomic.Int64    // bytes, to the server and to parents
	// relayed is the bytes sent to children, of which the server has been told reported.
	relayed, reported atomic.Int64

	// mu is never held across I/O, unpacking or a call of the user's functions.
	mu       sync.Mutex
	follower *follow.Follower
	assigned chan struct{} // closed, and replaced, when a peer becomes a child
}

func newCore(config Config, group *tasks.Group, self libp2p.ID) *core {
	c := &core{config: config, tasks: group, queue: newQueue(), assigned: make(chan struct{})}
	cacheBytes := cmp.Or(config.CacheBytes, DefaultCacheBytes)
	if config.form() == (delivery.Form{}) {
		c.bases = delivery.NewBases(cacheBytes)
	}
	c.follower = follow.New(follow.Config{
		Self: self, Form: config.form(), Changes: config.Changes, MaxChildren: config.MaxChildren, CacheBytes: cacheBytes, Bases: c.bases,
		Deliver:   c.queue.add,
		Congested: func() bool { return c.queue.full() != nil },
		Assigned: func() {
			close(c.assigned)
			c.assigned = make(chan struct{})
		},
	})
	return c
}

// with runs f while it alone has the follower.
func (c *core) with(f func(*follow.Follower)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f(c.follower)
}
