package cli

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// paceCollector keeps a server's large heap closer to what is live, until ctx ends. Go lets
// a heap double between collections, however slowly it fills, and so would double what each
// subscription takes. A user's own settings are left alone.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	percent, allocated := usualGrowth, uint64(0)
	for wake.Sleep(ctx, time.Second) {
		metrics.Read(samples)
		perSecond := samples[0].Value.Uint64() - allocated
		allocated += perSecond
		if next := heapGrowth(perSecond, samples[1].Value.Uint64()); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
	debug.SetGCPercent(usualGrowth)
}

const usualGrowth = 100

// heapGrowth returns by how many percent a heap may grow between collections. Their share
// of a processor follows the rate of allocation over that figure, whatever the heap's size.
// This keeps it to about a tenth, until the usual figure is reached. Only the part of the
// heap that has pointers counts, which is large for subscriptions and not for documents.
func heapGrowth(allocatedPerSecond, withPointers uint64) int {
	const smallHeap, step, ratePerStep = 32 << 20, 20, 8 << 20
	if withPointers < smallHeap {
		return usualGrowth
	}
	return int(min(step*(1+allocatedPerSecond/ratePerStep), usualGrowth))
}
