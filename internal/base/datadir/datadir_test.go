package datadir

import (
	"strings"
	"testing"
)

func TestOneOwnerAndOneFormat(t *testing.T) {
	path := t.TempDir()
	refused := func(format, cause string) {
		t.Helper()
		if _, err := Open(path, format); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	dir, err := Open(path, "peer 1")
	if err != nil {
		t.Fatal(err)
	}
	refused("peer 1", "in use")
	dir.Close()
	refused("server 1", `format "peer 1"`)
}

func TestReleasedPagesAreReadAgain(t *testing.T) {
	dir, err := Open(t.TempDir(), "peer 1")
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	want := strings.Repeat("value ", 10_000)
	if err := dir.Apply(Batch{"bucket": {"key": []byte(want)}}); err != nil {
		t.Fatal(err)
	}
	dir.ReleasePages()
	if got, err := dir.Get("bucket", "key"); err != nil || string(got) != want {
		t.Errorf("got %d bytes: %v", len(got), err)
	}
}
