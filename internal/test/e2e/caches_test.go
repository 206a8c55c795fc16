package e2e

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// A path takes far more memory than its tag takes bytes. This test is not
// parallel, since it weighs the whole process.
func TestCachesKeepTheirLimitOnDocumentsOfManyPaths(t *testing.T) {
	const limit, documents = 4 << 20, 40
	var wide strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&wide, "<e%d/>", i)
	}
	for _, c := range []struct {
		name          string
		server, relay int64
	}{{"server", limit, 1}, {"relay", 1, limit}} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t, server.Config{CacheBytes: c.server, Ping: time.Hour})
			relay := w.join(peer.Config{CacheBytes: c.relay, MaxChildren: 1}, peer.New, "/a")
			pass := func(from, to int) {
				for n := from; n <= to; n++ {
					w.publish(fmt.Sprint("<a>", n, wide.String(), "</a>"))
					relay.expectNumbered(1, n)
				}
			}
			pass(1, 2) // to set up the coders
			before := liveHeap()
			pass(3, documents)
			if grown := liveHeap() - before; grown > 3*limit {
				t.Errorf("a cache of %d bytes took %d", limit, grown)
			}
		})
	}
}
