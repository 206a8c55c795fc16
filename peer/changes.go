package peer

import (
	"encoding/json"
	"fmt"

	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// noteEmptied is told that a subscription has no result between its position and
// a document. No message comes for a document without a match, so this is how the
// removal of the last items is found. Missed documents say nothing either way.
func (p *Peer) noteEmptied(sub *subscription, next uint64, notice *Notice) {
	if empty := sub.position + 1; sub.showing && empty < next && (notice == nil || notice.MissedTo == 0) {
		p.enqueue(item{sub: sub, seq: empty, result: Result{Subscription: sub.id.String(), Channel: sub.channel, Seq: empty}})
	}
}

// compare gives an item its changes, and what to store if there are any.
func (p *Peer) compare(it *item) (err error) {
	r := &it.result
	keys := make([]string, r.Value.Count())
	if p.config.Key != nil {
		if keys, err = r.Value.Strings(r.Slice, p.config.Key); err != nil {
			return fmt.Errorf("the key, on document %d of channel %s: %w", r.Seq, r.Channel, err)
		}
	}
	now := make([]Change, 0, len(keys))
	for item := range r.Items() {
		now = append(now, Change{Key: keys[len(now)], Kind: item.Kind(), Text: item.Text(), XML: item.XML()})
	}
	r.Changes, it.sub.shown = changes.Between(it.sub.shown, now), now
	if len(r.Changes) > 0 {
		it.shown, err = json.Marshal(now)
	}
	return err
}

func (p *Peer) loadShown(key, value []byte) error {
	id, _ := wire.ParseID(string(key))
	sub := p.subs[id]
	if sub == nil || !p.config.Changes {
		return nil
	}
	err := json.Unmarshal(value, &sub.shown)
	sub.showing = len(sub.shown) > 0
	return err
}
