package cli

import (
	"runtime"
	"syscall"
)

// preferHugePages has the heap's next bytes backed by huge pages, which most
// distributions grant only on request. That takes 512 times fewer page faults.
// The range is allocated, marked and freed again without being touched.
func preferHugePages(size int) {
	if syscall.Madvise(make([]byte, size), syscall.MADV_HUGEPAGE) == nil {
		runtime.GC()
	}
}
