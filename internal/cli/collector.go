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
	percent, calmSeconds := usualGrowth, 0
	var allocated allocations
	var settled uint64
	for wake.Sleep(ctx, time.Second) {
		if next := heapGrowth(allocated.sinceLast(), readMetric("/gc/scan/heap:bytes")); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
		// What a burst has left is given back once it is over, though messages go on.
		calmSeconds++
		if percent > calmGrowth {
			calmSeconds = 0
		}
		if calmSeconds >= 3 && residentMemory() > settled*uint64(100+percent+2*leastGrowth)/100 {
			debug.FreeOSMemory()
			settled = residentMemory()
		}
	}
	debug.SetGCPercent(usualGrowth)
}

// returnMemoryWhenIdle has a server or peer give back what a burst of work has left, until
// ctx ends. Go would take minutes for that, since an idle process does not collect garbage.
func returnMemoryWhenIdle(ctx context.Context) {
	const every, worthReturning, idleAllocation = 10 * time.Second, 32 << 20, 8 << 20
	var allocated allocations
	var held uint64
	for passes := 0; wake.Sleep(ctx, every); {
		idle := allocated.sinceLast() < idleAllocation
		resident := residentMemory()
		if resident > held+worthReturning {
			// A cache lets go of a large document within 30 s, and a pool of its buffers
			// after two collections, so one pass is not enough.
			passes, held = 4, resident
		}
		if idle && passes > 0 {
			debug.FreeOSMemory()
			passes, held = passes-1, residentMemory()
		}
	}
}

func readMetric(name string) uint64 {
	samples := []metrics.Sample{{Name: name}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}

// allocations counts the bytes that the process has allocated.
type allocations uint64

// sinceLast returns how many there have been since its last call.
func (a *allocations) sinceLast() uint64 {
	before := *a
	*a = allocations(readMetric("/gc/heap/allocs:bytes"))
	return uint64(*a - before)
}

func residentMemory() uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64()
}

// These are in percent of what is live.
const leastGrowth, calmGrowth, usualGrowth = 10, 50, 100

// heapGrowth returns by how many percent a heap may grow between collections. Their share
// of a processor follows the rate of allocation over that figure, whatever the heap's size.
// This keeps it to about a sixth, until the usual figure is reached. Only the part of the
// heap that has pointers counts, which is large for subscriptions and not for documents.
func heapGrowth(allocatedPerSecond, withPointers uint64) int {
	const smallHeap, ratePerStep = 32 << 20, 4 << 20
	if withPointers < smallHeap {
		return usualGrowth
	}
	return int(min(leastGrowth*(1+allocatedPerSecond/ratePerStep), usualGrowth))
}
