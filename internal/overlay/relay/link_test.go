package relay

import (
	"testing"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func TestRepeatedTicketsForAFutureDocumentDoNotPileUp(t *testing.T) {
	const parent, child = 1, 2
	position := uint64(0)
	r := New(Config{Position: func(wire.ID) uint64 { return position }})
	if err := r.UpdateChild(&wire.Child{Subscription: child, Parent: parent, Peer: []byte("B"), Query: new(delivery.QueryID)[:]}, true); err != nil {
		t.Fatal(err)
	}
	link := r.OpenLink("B", func() {}, func() {})
	for slot := range uint64(1000) {
		r.Pull(link, &wire.Pull{Follow: []*wire.Follow{{Subscription: child, Slot: slot, Ticket: &wire.Ticket{Seq: 9}}}})
		if _, ok := r.Next(link); ok {
			t.Fatal("a ticket was answered before its document came")
		}
	}
	if n := len(r.sources[parent].awaiting); n != 1 {
		t.Errorf("%d requests wait for one child", n)
	}
	position = 9
	r.Reached(parent)
	if task, ok := r.Next(link); !ok || task.Targets[0].Slot != 999 {
		t.Errorf("the last request was not answered: %+v", task)
	}
}
