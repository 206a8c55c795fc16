package store

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// Snapshot makes a new folder, on the same file system, that holds the data folder
// with all that was acknowledged before the call. Appends go on meanwhile.
func (e *Embedded) Snapshot(folder string) error {
	if err := os.MkdirAll(filepath.Join(folder, filesFolder), 0o700); err != nil {
		return err
	}
	if err := e.FinishDeletions(e.ctx); err != nil {
		return err
	}
	e.deleting.Lock()
	defer e.deleting.Unlock()
	// The database comes first, so that its extents are not ahead of the segments.
	if err := e.checkpoint(); err != nil {
		return err
	}
	err := e.dir.DB.View(func(tx *bolt.Tx) error { return tx.CopyFile(filepath.Join(folder, datadir.DatabaseFile), 0o600) })
	for _, channel := range e.names() {
		err = errors.Join(err, e.snapshotChannel(channel, folder))
	}
	entries, unread := os.ReadDir(e.dir.Path)
	for _, entry := range entries {
		if name := entry.Name(); entry.Type().IsRegular() && !strings.HasPrefix(name, datadir.DatabaseFile) && !strings.HasPrefix(name, ".") {
			err = errors.Join(err, link(filepath.Join(e.dir.Path, name), filepath.Join(folder, name)))
		}
	}
	return errors.Join(err, unread)
}

// snapshotChannel passes over files that are missing: their documents are lost in
// the snapshot as they are in the log.
func (e *Embedded) snapshotChannel(channel, folder string) error {
	e.mu.Lock()
	c := e.channels[channel]
	segments, files, end := slices.Clone(c.segments), slices.Clone(c.files), c.end
	e.mu.Unlock()
	to := filepath.Join(folder, logFolder, filepath.Base(c.folder))
	failures := []error{os.MkdirAll(to, 0o700)}
	for i, first := range segments {
		if i+1 < len(segments) {
			failures = append(failures, link(segmentPath(c.folder, first), segmentPath(to, first)))
		} else {
			failures = append(failures, copyFile(segmentPath(c.folder, first), segmentPath(to, first), end))
		}
	}
	for _, seq := range files {
		path := e.filePath(channel, seq)
		failures = append(failures, link(path, filepath.Join(folder, filesFolder, filepath.Base(path))))
	}
	return errors.Join(slices.DeleteFunc(failures, func(err error) bool { return errors.Is(err, fs.ErrNotExist) })...)
}

// link copies where the file system has no hard links.
func link(from, to string) error {
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return nil
	}
	return copyFile(from, to, math.MaxInt64)
}

func copyFile(from, to string, size int64) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	return datadir.Create(to, io.LimitReader(in, size))
}
