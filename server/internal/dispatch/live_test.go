package dispatch

import (
	"context"
	"errors"
	"testing"

	"github.com/twigcast/twigcast/internal/overlay/registry"
)

func TestPublishersWaitUntilEveryGroupOfTheirChannelHasCaughtUp(t *testing.T) {
	var d Dispatcher
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	waits := func(channel string) bool { return errors.Is(d.AwaitEvaluation(impatient, channel), context.Canceled) }
	first, second := &registry.Group{Channel: "slow"}, &registry.Group{Channel: "slow"}
	d.lag.set(first, true)
	d.lag.set(second, true)
	if !waits("slow") || waits("other") {
		t.Fatal("only the publishers of the channel that is behind should wait")
	}
	released := make(chan error)
	go func() { released <- d.AwaitEvaluation(t.Context(), "slow") }()
	if d.lag.set(first, false); !waits("slow") {
		t.Error("publishers go on while a group is still behind")
	}
	d.lag.set(second, false)
	if err := <-released; err != nil {
		t.Error(err)
	}
}
