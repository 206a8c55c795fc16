//go:build unix

package e2e

import (
	"testing"

	"github.com/twigcast/twigcast/server"
)

func TestIDOfARunningPeer(t *testing.T) {
	t.Parallel()
	d := newSite(t, nil).join(nil, "-e", "/a")
	if id := start(t, "access", "id", "--data", d.data).succeeds(); id != d.id {
		t.Errorf("got %s, want %s", id, d.id)
	}
}

func TestServersFolderHasNoPeerID(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	check(t, w.Close())
	start(t, "access", "id", "--data", w.config.Data).fails(1, "it has format")
}
