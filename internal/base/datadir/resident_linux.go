package datadir

import (
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// ReleasePages takes the database's pages out of the process's resident memory, after work
// that has touched many. The system's cache still has them for as long as it has room.
func (d *Dir) ReleasePages() {
	// A transaction keeps the mapping in its place. It is only ever read, so nothing is lost.
	_ = d.transact(false, func(tx *bolt.Tx) error {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, d.DB.Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED) // it is only advice
		return nil
	})
}
