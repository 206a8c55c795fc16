//go:build !linux

package hugepages

// Expand does nothing on this system.
func Expand() {}
