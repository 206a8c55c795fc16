package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"os"
)

// spoolPattern names the files of documents on their way in.
const spoolPattern = "*.tmp"

// A spool holds a .twc in memory until it outgrows inlineLimit, then in a file.
type spool struct {
	dir   string
	small []byte
	file  *os.File
	size  int64
	err   error
}

func (s *spool) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	if s.size <= inlineLimit {
		s.small = append(s.small, p...)
		return len(p), nil
	}
	if s.file == nil && s.err == nil {
		if s.file, s.err = os.CreateTemp(s.dir, spoolPattern); s.err == nil {
			_, s.err = s.file.Write(s.small)
		}
		s.small = nil
	}
	if s.err == nil {
		_, s.err = s.file.Write(p)
	}
	if s.err != nil {
		return 0, s.err
	}
	return len(p), nil
}

// close returns any error that the storage gave.
func (s *spool) close() error {
	if s.file == nil {
		return s.err
	}
	return errors.Join(s.err, s.file.Close())
}

// sync makes a closed spool's file durable.
func (s *spool) sync() error {
	if s.file == nil {
		return nil
	}
	f, err := os.OpenFile(s.file.Name(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (s *spool) reader() (io.ReadCloser, error) {
	if s.file == nil {
		return io.NopCloser(bytes.NewReader(s.small)), nil
	}
	return os.Open(s.file.Name())
}

func (s *spool) discard() {
	if s.file != nil {
		os.Remove(s.file.Name())
	}
}

// A draft is the writer that Append hands out.
type draft struct {
	*spool
	hash     hash.Hash // nil when there is no key
	identity []byte
}

func (d *draft) Write(p []byte) (int, error) {
	if d.hash != nil {
		d.hash.Write(p)
	}
	return d.spool.Write(p)
}

// Identify has a repeat of an idempotency key compared by sum, and not only by the
// bytes that are written, for a document that may be stored in several forms.
// Append's write calls it with the very writer that it was given.
func Identify(w io.Writer, sum [sha256.Size]byte) { w.(*draft).identity = sum[:] }
