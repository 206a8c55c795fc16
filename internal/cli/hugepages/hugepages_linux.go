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

// probe is the first thing that this package puts on the heap.
var probe *[64]byte

// The advice is only a hint, so its errors do not matter.
func init() {
	probe = new([64]byte)
	here := uintptr(unsafe.Pointer(probe))
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, here&^(heapChunk-1), heapChunk, syscall.MADV_HUGEPAGE)
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, here&^(hugePage-1), hugePage, madvCollapse)
}

// Expand covers the next 96 MiB of the heap, by allocating that much, marking it
// and freeing it untouched. The garbage collection that this takes pays off only in
// a command that goes on to use several megabytes. In a server or a peer, huge
// pages would add to the memory held while idle.
func Expand() {
	if syscall.Madvise(make([]byte, 96<<20), syscall.MADV_HUGEPAGE) == nil {
		runtime.GC()
	}
}
