package peer

import (
	"encoding/json"
	"fmt"

	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/overlay/follow"
)

// compare gives a job its changes, and what to store if there are any.
func (o *output) compare(j *job) (err error) {
	r := &j.result
	keys := make([]string, r.Value.Count())
	if key := o.core.config.Key; key != nil {
		if keys, err = r.Value.Strings(r.Slice, key); err != nil {
			return fmt.Errorf("the key, on document %d of channel %s: %w", r.Seq, r.Channel, err)
		}
	}
	now := make([]Change, 0, len(keys))
	for item := range r.Items() {
		now = append(now, Change{Key: keys[len(now)], Kind: item.Kind(), Text: item.Text(), XML: item.XML()})
	}
	r.Changes, o.shown[j.Sub] = changes.Between(o.shown[j.Sub], now), now
	if len(r.Changes) > 0 {
		j.shown, err = json.Marshal(now)
	}
	return err
}

// loadShown takes what compare gave to be stored, and reports whether it has items.
func (o *output) loadShown(sub *follow.Subscription, stored []byte) (showing bool, err error) {
	var shown []Change
	err = json.Unmarshal(stored, &shown)
	o.shown[sub] = shown
	return len(shown) > 0, err
}
