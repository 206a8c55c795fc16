//go:build linux || darwin

package datadir

import "syscall"

// Space returns the bytes that are free for the folder, and those of its whole file
// system. Both are 0 where they are not known.
func (d *Dir) Space() (free, total int64) {
	var st syscall.Statfs_t
	if syscall.Statfs(d.Path, &st) != nil {
		return 0, 0
	}
	block := uint64(st.Bsize)
	return int64(st.Bavail * block), int64(st.Blocks * block)
}
