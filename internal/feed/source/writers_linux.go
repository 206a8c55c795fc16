package source

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// beingWritten reports whether any process has the file open for writing, which
// is when Linux refuses a read lease. Only a file's owner and root may ask.
func beingWritten(file *os.File) bool {
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // closing the file ends it anyway
	}
	var system unix.Statfs_t
	return errors.Is(err, unix.EAGAIN) && unix.Fstatfs(int(file.Fd()), &system) == nil && leaseTells(uint32(system.Type))
}

// leaseTells knows the file systems that refuse a lease whenever their server has
// not delegated the file, even if nobody is writing.
func leaseTells(fileSystem uint32) bool {
	switch fileSystem {
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC:
		return false
	}
	return true
}
