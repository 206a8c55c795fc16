package outdir

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncFileSystem reports false where it has no way to sync all of a folder's file system.
func syncFileSystem(folder string) (done bool, err error) {
	f, err := os.Open(folder)
	if err != nil {
		return true, err
	}
	defer f.Close()
	var info unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &info) != nil {
		return false, nil
	}
	switch uint32(info.Type) { // on network and user-space file systems, syncfs may not reach the disk
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		return true, os.NewSyscallError("syncfs", unix.Syncfs(int(f.Fd())))
	}
	return false, nil
}
