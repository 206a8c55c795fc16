//go:build !linux

package datadir

// ReleasePages does nothing but on Linux.
func (d *Dir) ReleasePages() {}
