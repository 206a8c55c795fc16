package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/twigcast/twigcast/internal/cli/hugepages"
)

// firstCollection is the memory at which a batch command starts collecting.
const firstCollection = 128 << 20

var (
	tuned    sync.Once
	endBatch = func() {} // undoes tuneForBatch
)

// tuneForSmallDevice collects garbage early. The live memory of a peer that takes
// fragments is a few megabytes, so that costs little.
func tuneForSmallDevice() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(35)
	}
}

// tuneForBatch suits a command that works through files and exits, where
// getting memory costs more than using it. A short run never collects garbage;
// after the first collection a long one goes on as usual. A user's own settings
// are left alone.
func tuneForBatch() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	tuned.Do(func() {
		percent := debug.SetGCPercent(-1)
		limit := debug.SetMemoryLimit(firstCollection)
		endBatch = sync.OnceFunc(func() {
			debug.SetGCPercent(percent)
			debug.SetMemoryLimit(limit)
		})
		runtime.AddCleanup(new([64]byte), func(struct{}) { endBatch() }, struct{}{})
	})
}

// tuneForStream has a batch command that reads a stream of fragments save memory
// rather than time. Most of what is live is the document's directory. It collects
// garbage often, and runs on one processor, so that little is allocated meanwhile.
func tuneForStream() {
	endBatch()
	hugepages.Stop()
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(10)
		debug.FreeOSMemory()
	}
}

// maxResultMemory is how much of one result the program's peers hold in memory.
const maxResultMemory = 32 << 20
