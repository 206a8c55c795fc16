package hugepages

import (
	"runtime"
	"syscall"
)

const size = 96 << 20

// The range is allocated, marked and freed again without being touched. Servers
// and peers do without, since it would add to what they hold while idle.
func init() {
	switch command() {
	case "compress", "decompress", "fragment", "inspect", "query":
		if syscall.Madvise(make([]byte, size), syscall.MADV_HUGEPAGE) == nil {
			runtime.GC()
		}
	}
}

// command returns the first argument. Package os would be initialised too late.
func command() string {
	fd, err := syscall.Open("/proc/self/cmdline", syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer syscall.Close(fd)
	var line [1024]byte
	n, _ := syscall.Read(fd, line[:]) // after an error there is no argument
	for i, start := 0, 0; i < n; i++ {
		if line[i] != 0 {
			continue
		}
		if start > 0 {
			return string(line[start:i])
		}
		start = i + 1
	}
	return ""
}
