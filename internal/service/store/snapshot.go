package store

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// Snapshot makes a new folder, on the same file system, that holds the data
// folder as it is at one moment. Appends wait only while files are linked.
func (e *Embedded) Snapshot(folder string) error {
	data, files := filepath.Dir(e.files), filepath.Join(folder, filepath.Base(e.files))
	if err := os.MkdirAll(files, 0o700); err != nil {
		return err
	}
	e.writing.Lock()
	unlock := sync.OnceFunc(e.writing.Unlock)
	err := e.db.View(func(tx *bolt.Tx) (err error) {
		if b := tx.Bucket([]byte(filesBucket)); b != nil {
			err = b.ForEach(func(name, _ []byte) error { return link(e.files, files, string(name)) })
		}
		unlock()
		return errors.Join(err, tx.CopyFile(filepath.Join(folder, filepath.Base(e.db.Path())), 0o600))
	})
	unlock()
	entries, unread := os.ReadDir(data)
	for _, entry := range entries {
		if name := entry.Name(); entry.Type().IsRegular() && name != filepath.Base(e.db.Path()) && !strings.HasPrefix(name, ".") {
			err = errors.Join(err, link(data, folder, name))
		}
	}
	return errors.Join(err, unread)
}

// link copies where the file system has no hard links.
func link(from, to, name string) error {
	if os.Link(filepath.Join(from, name), filepath.Join(to, name)) == nil {
		return nil
	}
	in, err := os.Open(filepath.Join(from, name))
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(filepath.Join(to, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close())
}
