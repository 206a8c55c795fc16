package hugepages

import (
	"runtime"
	"syscall"
	"unsafe"
)

const (
	hugePage = 2 << 20
	// heapChunk is the unit in which the runtime maps its heap. Advice lasts only on
	// memory that is mapped already.
	heapChunk = 4 << 20
	// madvCollapse, since Linux 6.1, replaces pages that are in use by a huge one.
	madvCollapse = 25
)

// probe keeps nextAddress's allocation from being placed on the stack.
var probe *[128 << 10]byte

// nextAddress returns about where the heap's next allocations will lie. It
// allocates too much to be served from one of the runtime's caches.
func nextAddress() uintptr {
	probe = new([128 << 10]byte)
	defer func() { probe = nil }()
	return uintptr(unsafe.Pointer(probe)) + unsafe.Sizeof(*probe)
}

// The advice is only a hint, so its errors do not matter.
func init() {
	here := nextAddress()
	// The heap starts at a random place in its first chunk.
	if heapChunk-here%heapChunk < hugePage {
		skipHugePage(nil)
		here = nextAddress()
	}
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, here&^(heapChunk-1), heapChunk, syscall.MADV_HUGEPAGE)
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, here&^(hugePage-1), hugePage, madvCollapse)
}

// skipHugePage takes 2 MiB of the heap without touching it, which makes the runtime
// map the next chunk. An allocation of that size would bring on a garbage collection,
// but a stack does not. So this function has a frame with room to pass a large array,
// and is never given one.
//
//go:noinline
func skipHugePage(large *[hugePage / 2]byte) {
	if large != nil {
		take(*large)
	}
}

//go:noinline
func take([hugePage / 2]byte) {}

// Expand covers the next 96 MiB of the heap, by allocating that much, marking it
// and freeing it untouched. The garbage collection that this takes pays off only in
// a command that goes on to use several megabytes. In a server or a peer, huge
// pages would add to the memory held while idle.
func Expand() {
	if syscall.Madvise(make([]byte, 96<<20), syscall.MADV_HUGEPAGE) == nil {
		runtime.GC()
	}
}

// Stop has the process get no further huge pages, for when memory matters more than time.
func Stop() {
	const setTHPDisable = 41
	_, _, _ = syscall.RawSyscall6(syscall.SYS_PRCTL, setTHPDisable, 1, 0, 0, 0, 0)
}
