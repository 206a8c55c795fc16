package e2e

import (
	"testing"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func TestPeersWithPriorityHaveATreeOfTheirOwn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	ordinary := w.join(peer.Config{MaxChildren: 4}, peer.New, "/a/b")
	urgent := w.join(peer.Config{MaxChildren: 4, Priority: true}, peer.New, "/a/b/c")
	child := w.join(peer.Config{Priority: true}, peer.New, "/a/b/c/d")
	twin := w.join(peer.Config{}, peer.New, "/a/b/c/d")
	w.awaitParent(child.ID(), urgent.ID())
	w.awaitParent(twin.ID(), ordinary.ID())
	if parent := find(w.status(), urgent.ID()).Parent; parent != "server" {
		t.Errorf("the peer with priority waits for the relay %s", parent)
	}
	// The large documents are evaluated once in chunks and once whole.
	w.publish(numbered(1), manyItems(2, 20_000), manyItems(3, 20_000))
	for _, s := range []*subscriber{ordinary, urgent, child, twin} {
		s.expectNumbered(1, 3)
	}
	w.awaitAcks(3)
}
