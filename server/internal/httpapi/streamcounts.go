package httpapi

import "sync"

const (
	maxStreams        = 1024
	maxStreamsAtOneIP = 256
)

// streamCounts counts the open streams.
type streamCounts struct {
	mu    sync.Mutex
	total int
	byIP  map[string]int
}

// Streams counts the open event streams.
func (a *API) Streams() int {
	c := &a.streams
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.total
}

// add counts a stream in, if there is room, or with -1 out.
func (c *streamCounts) add(ip string, n int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.total+n > maxStreams || c.byIP[ip]+n > maxStreamsAtOneIP {
		return false
	}
	if c.byIP == nil {
		c.byIP = map[string]int{}
	}
	if c.total, c.byIP[ip] = c.total+n, c.byIP[ip]+n; c.byIP[ip] == 0 {
		delete(c.byIP, ip)
	}
	return true
}
