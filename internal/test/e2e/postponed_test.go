package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// Among very many queries, one is placed only once it has a result or a second subscriber.
func TestQueriesAmongVeryManyJoinTheTreeWhenItMatters(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	queries := []string{"/a/b"}
	for i := range 2100 {
		queries = append(queries, fmt.Sprintf("/other[@n='%d']", i))
	}
	const matching, shared, idle = "/a/b/c", "/a/b[@shared]", "/a/b[@idle]"
	crowd := w.startPeer(peer.Config{MaxChildren: 8})
	ids := crowd.subscribe(peer.New, append(queries, matching, shared, idle)...)
	parentOf := func(xpath string) string {
		all := w.status().Subscriptions
		return all[slices.IndexFunc(all, func(s server.SubscriptionStatus) bool { return s.XPath == xpath && s.Peer == crowd.ID() })].ParentSubscription
	}
	if parentOf(matching) != "" || parentOf(shared) != "" {
		t.Fatal("a query was placed before it had a result")
	}
	second := w.join(peer.Config{}, peer.New, shared)
	w.awaitParent(second.ID(), crowd.ID())
	if parentOf(shared) != ids[0] {
		t.Error("a query with two subscribers was not placed")
	}

	w.publishNumbered(1, 1)
	eventually(t, "the query that matched has a parent", func() bool { return parentOf(matching) == ids[0] })
	w.publishNumbered(2, 3)
	w.awaitAcks(3)
	if got := slices.Sorted(slices.Values(crowd.got())); !slices.Equal(got, []string{"1:1", "1:1", "2:2", "2:2", "3:3", "3:3"}) || parentOf(idle) != "" {
		t.Errorf("got %q, and the idle query is under %q", got, parentOf(idle))
	}
	check(t, crowd.Close())
	eventually(t, "one subscription is left", func() bool { return len(w.status().Subscriptions) == 1 })
}
