package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// The server lets documents through while it works on a long request.
func TestManySubscriptionsComeAndGoBetweenDocuments(t *testing.T) {
	t.Parallel()
	const count, documents = 1500, 3
	// Without pings, nothing would mend news that came before its answer.
	w := newWorld(t, server.Config{Ping: time.Hour})
	other := w.join(peer.Config{MaxChildren: 8}, peer.New, "/a/b")
	w.publishNumbered(1, 1)
	queries := make([]string, count)
	for i := range queries {
		queries[i] = fmt.Sprintf("/a/b[not(@n=%d)]", i)
	}
	crowd := w.startPeer(peer.Config{NotifyOnly: true})
	var ids []string
	subscribed := make(chan error, 1)
	go func() {
		var err error
		ids, err = crowd.trySubscribe(channel, 1, queries...)
		subscribed <- err
	}()
	eventually(t, "the first have come", func() bool { return w.metric(`subscriptions{channel="default",state="online"}`) > 1 })
	w.publishNumbered(2, documents)
	check(t, <-subscribed)
	eventually(t, "each has every document", func() bool { return len(crowd.got()) == count*documents })

	check(t, crowd.Unsubscribe(ids[:count/2]...))
	w.publishNumbered(documents+1, documents+1)
	eventually(t, "the rest have the last one", func() bool { return len(crowd.got()) == count*documents+count/2 })
	check(t, crowd.Close())
	w.publishNumbered(documents+2, documents+2)
	other.expectNumbered(1, documents+2)
	eventually(t, "one subscription is left", func() bool { return len(w.status().Subscriptions) == 1 })
}
