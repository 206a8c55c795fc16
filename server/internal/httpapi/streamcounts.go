package httpapi

import (
	"cmp"
	"net/http"
	"net/netip"
	"sync"

	"github.com/twigcast/twigcast/internal/service/api"
)

// What zero stands for in [Subscribers].
const (
	DefaultMaxStreams           = 16_384
	DefaultMaxStreamsPerAddress = 256
)

// Subscribers has the settings of the routes for subscribers: events and feeds.
type Subscribers struct {
	Origins api.Origins
	Proxies api.Proxies
	// MaxStreams and MaxStreamsPerAddress bound the answers under way. While the
	// second is zero, local requests count against the first alone.
	MaxStreams, MaxStreamsPerAddress int
}

// streamCounts counts the event streams and the feeds that are being sent.
type streamCounts struct {
	mu        sync.Mutex
	total     int
	byAddress map[netip.Addr]int
}

// Streams counts the open event streams, and the feeds being sent.
func (a *API) Streams() int {
	c := &a.streams
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.total
}

// countStream counts a request in, if there is room, until done is called.
func (a *API) countStream(w http.ResponseWriter, r *http.Request) (done func(), err error) {
	c, limits := &a.streams, &a.Subscribers
	client, exempt := limits.Proxies.Client(r), limits.MaxStreamsPerAddress == 0 && api.IsLocal(r)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.total >= cmp.Or(limits.MaxStreams, DefaultMaxStreams):
		err = api.Errorf(http.StatusTooManyRequests, "too many streams are open; the server's --limit-streams raises the limit")
	case !exempt && c.byAddress[client] >= cmp.Or(limits.MaxStreamsPerAddress, DefaultMaxStreamsPerAddress):
		err = api.Errorf(http.StatusTooManyRequests, "too many streams are open from %s; see the server's --limit-streams-per-address and --trusted-proxy", client)
	}
	if err != nil {
		w.Header().Set("Retry-After", "30")
		return nil, err
	}
	share := 1
	if exempt {
		share = 0
	}
	c.add(client, 1, share)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.add(client, -1, -share)
	}, nil
}

func (c *streamCounts) add(client netip.Addr, toTotal, toClient int) {
	if c.byAddress == nil {
		c.byAddress = map[netip.Addr]int{}
	}
	c.total += toTotal
	c.byAddress[client] += toClient
	if c.byAddress[client] == 0 {
		delete(c.byAddress, client)
	}
}
