// Package spool keeps bytes for reading again, on disk when they are many.
package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// A Spool is for one goroutine at a time. The zero value is ready to use.
type Spool struct {
	// Frugal has it move to a temporary file after 256 KiB, if it can, and not 8 MiB.
	Frugal bool
	// Dir is where that file goes. The default is the system's folder for them.
	Dir string

	memory []byte
	file   *os.File
	size   int64
}

// A Span is where some bytes lie in a spool.
type Span struct{ From, To int64 }

func (s *Spool) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	if s.file == nil && (s.size <= 256<<10 || s.size <= 8<<20 && !s.Frugal) {
		s.memory = append(s.memory, p...)
		return len(p), nil
	}
	if s.file == nil {
		var err error
		s.file, err = os.CreateTemp(s.Dir, ".twigcast-")
		if err != nil && s.size <= 8<<20 {
			s.memory, s.Frugal = append(s.memory, p...), false
			return len(p), nil
		} else if err != nil {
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

// Size returns how many bytes have been written.
func (s *Spool) Size() int64 { return s.size }

// Add writes some bytes and returns where they are.
func (s *Spool) Add(p []byte) (Span, error) {
	from := s.size
	_, err := s.Write(p)
	return Span{from, s.size}, err
}

// Section returns a reader of a span.
func (s *Spool) Section(at Span) io.ReadSeeker {
	if s.file == nil {
		return bytes.NewReader(s.memory[at.From:at.To])
	}
	return io.NewSectionReader(s.file, at.From, at.To-at.From)
}

// Bytes returns a copy of a span.
func (s *Spool) Bytes(at Span) ([]byte, error) {
	data := make([]byte, at.To-at.From)
	_, err := io.ReadFull(s.Section(at), data)
	return data, err
}

// Close gives up the file, if there is one.
func (s *Spool) Close() {
	if s.file != nil {
		_ = errors.Join(s.file.Close(), os.Remove(s.file.Name())) // it holds nothing of value
	}
}

// Rewindable returns a reader of r, and a way to read r again from its start.
// What comes from a pipe is copied to the spool as it passes.
func (s *Spool) Rewindable(r io.Reader) (io.Reader, func() (io.Reader, error)) {
	if seeker, ok := r.(io.Seeker); ok {
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return r, func() (io.Reader, error) {
				_, err := seeker.Seek(start, io.SeekStart)
				return r, err
			}
		}
	}
	return io.TeeReader(r, s), func() (io.Reader, error) { return io.MultiReader(s.Section(Span{0, s.size}), r), nil }
}
