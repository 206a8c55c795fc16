// Package datadir is a folder that one process at a time keeps its state in.
package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Dir is an open data folder. Its lock is the operating system's lock on the
// database file, so it ends with the process, however that ends.
type Dir struct {
	Path string
	DB   *bolt.DB
}

const (
	databaseName = "state.db"
	// lockWait lets a restart overlap the last moments of its predecessor.
	lockWait = time.Second
)

// ErrInUse is Open's error for a folder that is locked.
var ErrInUse = errors.New("in use by another process")

// Open creates or opens a data folder and locks it. format names the owner and
// the version of what is stored, such as "server 1"; a folder that was made
// with another format is refused.
func Open(path, format string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	}
	db, err := bolt.Open(filepath.Join(path, databaseName), 0o600, &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("data folder %s is %w", path, ErrInUse)
	}
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", path, err)
	}
	if err := errors.Join(claim(db, format), Sync(path)); err != nil {
		db.Close()
		return nil, fmt.Errorf("data folder %s: %w", path, err)
	}
	return &Dir{Path: path, DB: db}, nil
}

// claim writes only to a new folder, so an old one opens on a full disk.
func claim(db *bolt.DB, format string) error {
	bucket, key := []byte("folder"), []byte("format")
	var found string
	err := db.View(func(tx *bolt.Tx) error {
		if b := tx.Bucket(bucket); b != nil {
			found = string(b.Get(key))
		}
		return nil
	})
	if err != nil || found == format {
		return err
	}
	if found != "" {
		return fmt.Errorf("it has format %q, and %q is needed", found, format)
	}
	return db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(bucket)
		if err != nil {
			return err
		}
		return b.Put(key, []byte(format))
	})
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.DB.Close() }

// Secret returns the content of the named file, which generate supplies on
// first use. Only the folder's owner can read the file.
func (d *Dir) Secret(name string, generate func() ([]byte, error)) ([]byte, error) {
	data, err := os.ReadFile(filepath.Join(d.Path, name))
	if !errors.Is(err, fs.ErrNotExist) {
		return data, err
	}
	if data, err = generate(); err != nil {
		return nil, err
	}
	return data, d.Write(name, data)
}

// Write replaces the named file atomically and durably, with mode 0600.
func (d *Dir) Write(name string, data []byte) error {
	f, err := os.CreateTemp(d.Path, "."+name+"-*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), filepath.Join(d.Path, name))
	}
	if err != nil {
		os.Remove(f.Name())
		return err
	}
	return Sync(d.Path)
}

// WriteJSON is Write for a value.
func WriteJSON[T any](d *Dir, name string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return d.Write(name, data)
}

// Sync makes the names in a folder durable.
func Sync(path string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder; NTFS journals names itself.
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Each visits a top-level bucket in key order. A missing bucket is empty. The
// slices are valid only during the call.
func (d *Dir) Each(bucket string, visit func(key, value []byte) error) error {
	return d.DB.View(func(tx *bolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			return b.ForEach(visit)
		}
		return nil
	})
}
