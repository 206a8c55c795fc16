//go:build !linux && !darwin

package datadir

// Space is not known on this system.
func (d *Dir) Space() (free, total int64) { return 0, 0 }
