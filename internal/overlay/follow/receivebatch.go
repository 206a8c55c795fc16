package follow

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func (r *Receiver) handleBatch(push *wire.Push) error {
	r.config.Lock.Lock()
	lastSlot := r.link.lastSlot
	r.config.Lock.Unlock()
	b, targets, err := delivery.ReceiveBatch(delivery.Message{Body: push.Batch, Proof: push.Proof}, r.trust(""), &r.coding, lastSlot)
	if err != nil {
		return err
	}
	return r.acceptBatch(b, targets)
}

// acceptBatch takes a batch in which the results for some slots have been verified.
func (r *Receiver) acceptBatch(b *delivery.Batch, targets []delivery.Target) error {
	results, err := b.Results(targets)
	if err != nil {
		return Refusef("documents up to %d of channel %s: %w", b.Last(), b.Channel(), err)
	}
	f := r.follower
	r.config.Lock.Lock()
	defer r.config.Lock.Unlock()
	var arrivals []arrival
	var subs []*Subscription
	var ids []wire.ID
	for i, t := range targets {
		sub := r.link.slots[t.Slot]
		if sub == nil {
			continue
		}
		if sub.queryID != t.Query || sub.Channel != b.Channel() {
			return fmt.Errorf("%w: the results of another query or channel", delivery.ErrInvalid)
		}
		if span, _ := b.Span(t.Query); f.inOrder(sub, span) {
			subs, ids = append(subs, sub), append(ids, sub.ID)
			for j := range results[i] {
				arrivals = append(arrivals, arrival{sub, &results[i][j]})
			}
		}
	}
	if b.Relayable(len(targets)) {
		f.Relay.Hold(ids, b, f.mayHaveChildren())
		f.forgetIfDeleted(b.Channel(), b.First(), b.Last())
	}
	// A consumer with several subscriptions gets them document by document.
	slices.SortStableFunc(arrivals, func(x, y arrival) int { return cmp.Compare(x.Seq, y.Seq) })
	for _, a := range arrivals {
		if a.Seq <= a.sub.position {
			continue
		}
		result, err := r.inForm(a)
		if err != nil {
			return Refusal{err}
		}
		f.deliver(a.sub, a.Seq, result)
	}
	for _, sub := range subs {
		f.syncRequest(sub)
	}
	return nil
}

// An arrival is a result for a subscription.
type arrival struct {
	sub *Subscription
	*delivery.Result
}

// inForm cuts a result into fragments, for a peer that takes them. A result in a batch
// is so small that they stay in memory.
func (r *Receiver) inForm(a arrival) (Result, error) {
	form := r.follower.config.Form
	if form.MaxFragment == 0 {
		return Result{Slice: a.Slice, Value: a.Value, Size: a.Size}, nil
	}
	fragments, value := form.Divide(a.Slice, a.Value)
	result := Result{Value: value, Size: a.Size}
	if len(fragments) > 0 {
		result.Fragments = fragmentspool.New(r.config.TempDir, r.config.Limits)
		result.Fragments.Atoms = value.Atoms
	}
	for number, b := range fragments {
		if err := result.Fragments.Keep(number, b.Pack(codec.Fast, nil)); err != nil {
			return Result{}, err
		}
	}
	return result, nil
}
