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
	return errors.Is(err, unix.EAGAIN)
}
