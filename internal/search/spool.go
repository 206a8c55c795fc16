package search

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// spoolMemory is how much a spool holds before it moves to a temporary file.
const spoolMemory = 8 << 20

// spool keeps bytes for reading again.
type spool struct {
	memory []byte
	file   *os.File
	size   int64
}

func (s *spool) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	if s.file == nil && s.size <= spoolMemory {
		s.memory = append(s.memory, p...)
		return len(p), nil
	}
	if s.file == nil {
		var err error
		if s.file, err = os.CreateTemp("", "twigcast-"); err != nil {
			return 0, fmt.Errorf("a large document needs a temporary file: %w", err)
		}
		_ = os.Remove(s.file.Name()) // where the system allows, even a kill then leaves nothing
		if _, err := s.file.Write(s.memory); err != nil {
			return 0, err
		}
		s.memory = nil
	}
	return s.file.Write(p)
}

func (s *spool) section(from, to int64) io.Reader {
	if s.file == nil {
		return bytes.NewReader(s.memory[from:to])
	}
	return io.NewSectionReader(s.file, from, to-from)
}

func (s *spool) close() {
	if s.file != nil {
		_ = errors.Join(s.file.Close(), os.Remove(s.file.Name())) // it holds nothing of value
	}
}

// rewindable returns a reader of r, and a way to read r again from its start.
// What comes from a pipe is copied to the spool as it passes.
func rewindable(r io.Reader, kept *spool) (io.Reader, func() (io.Reader, error)) {
	if seeker, ok := r.(io.Seeker); ok {
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return r, func() (io.Reader, error) {
				_, err := seeker.Seek(start, io.SeekStart)
				return r, err
			}
		}
	}
	return io.TeeReader(r, kept), func() (io.Reader, error) { return io.MultiReader(kept.section(0, kept.size), r), nil }
}
