package cli

import (
	"os"
	"runtime"
	"runtime/debug"
)

// firstCollection is the memory at which a batch command starts collecting.
const firstCollection = 128 << 20

// collectLate suits a command that works through files and exits. A short run
// never collects garbage; after the first collection a long one goes on as usual.
func collectLate() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	percent, limit := debug.SetGCPercent(-1), debug.SetMemoryLimit(firstCollection)
	if percent < 0 {
		return // already waiting for that collection
	}
	runtime.AddCleanup(new([64]byte), func(struct{}) {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	}, struct{}{})
}
