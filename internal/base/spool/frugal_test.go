package spool_test

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/twigcast/twigcast/internal/base/spool"
)

func TestFrugalSpoolDoesWithoutAFileForAsLongAsAnother(t *testing.T) {
	s, data := spool.Spool{Frugal: true, Dir: filepath.Join(t.TempDir(), "absent")}, bytes.Repeat([]byte("ab"), 3<<20)
	defer s.Close()
	span, err := s.Add(data)
	if got, _ := s.Bytes(span); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("got %d bytes, %v", len(got), err)
	}
	if _, err := s.Add(data); err == nil {
		t.Error("12 MiB were kept in memory")
	}
}
