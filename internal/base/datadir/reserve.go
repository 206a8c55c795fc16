package datadir

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

const (
	reserveName              = ".reserve"
	reserveSize, reserveStep = 256 << 10, 16 << 10
)

// Reserve sets some disk space aside, as far as there is any. Write and Apply draw
// on it when the disk is full, so that a server can still start and drop old
// documents. Calling it again replaces what they have used.
func (d *Dir) Reserve() {
	d.reserving.Lock()
	defer d.reserving.Unlock()
	f, err := os.OpenFile(filepath.Join(d.Path, reserveName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() < reserveSize {
		filler := make([]byte, reserveSize-info.Size())
		rand.Read(filler)      // zeros take no room on a file system that compresses
		_, _ = f.Write(filler) // a part is better than none
	}
}

// usingReserve repeats a write that finds the disk full, while the reserve lasts.
func (d *Dir) usingReserve(write func() error) error {
	err := write()
	if !isFull(err) {
		return err
	}
	d.reserving.Lock()
	defer d.reserving.Unlock()
	for path := filepath.Join(d.Path, reserveName); isFull(err); err = write() {
		info, missing := os.Stat(path)
		if missing != nil || info.Size() == 0 || os.Truncate(path, max(0, info.Size()-reserveStep)) != nil {
			break
		}
	}
	return err
}

func isFull(err error) bool {
	const windowsHandleDiskFull, windowsDiskFull = syscall.Errno(39), syscall.Errno(112)
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsHandleDiskFull) || errors.Is(err, windowsDiskFull)
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
