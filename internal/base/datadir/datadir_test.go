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
