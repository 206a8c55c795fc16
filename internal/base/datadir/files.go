package datadir

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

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
	return d.usingReserve(func() error {
		draft := filepath.Join(d.Path, "."+name+"-"+rand.Text())
		err := Create(draft, bytes.NewReader(data))
		if err == nil {
			err = os.Rename(draft, filepath.Join(d.Path, name))
		}
		if err != nil {
			os.Remove(draft)
			return err
		}
		return Sync(d.Path)
	})
}

// WriteJSON is Write for a value.
func WriteJSON[T any](d *Dir, name string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return d.Write(name, data)
}

// Create writes a file that must be new, with mode 0600, and makes its content durable.
// Its name is not durable until Sync.
func Create(path string, content io.Reader) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	return errors.Join(err, f.Sync(), f.Close())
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

func exists(folder, name string) bool {
	_, err := os.Lstat(filepath.Join(folder, name))
	return err == nil
}
