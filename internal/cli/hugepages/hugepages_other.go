//go:build !linux

package hugepages

// Expand does nothing on this system.
func Expand() {}

// Stop does nothing on this system.
func Stop() {}
