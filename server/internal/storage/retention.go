package storage

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

// RetentionKind is the kind of the records that have, by channel, a retentionRecord as JSON.
const RetentionKind, retentionVersion = "retention", 1

type retentionRecord struct {
	Version int `json:"version"`
	api.Retention
}

func parseRetention(channel string, r store.Record) (api.Retention, error) {
	var own retentionRecord
	if r.Revision != 0 && (json.Unmarshal(r.Value, &own) != nil || own.Version != retentionVersion || !own.Valid()) {
		return api.Retention{}, fmt.Errorf("the retention of channel %q is damaged, or of a later release: set it again after --reset", channel)
	}
	return own.Retention, nil
}

// override replaces those of the server's bounds that a channel has of its own.
func override(keep store.Retention, own api.Retention) store.Retention {
	return store.Retention{Age: *cmp.Or(own.Age(), &keep.Age), Count: *cmp.Or(own.Count, &keep.Count), Bytes: *cmp.Or(own.Bytes, &keep.Bytes)}
}

// SetRetention changes the bounds of a channel that are given, and returns all of its own.
func (s *Storage) SetRetention(ctx context.Context, channel string, given api.Retention) (own api.Retention, err error) {
	err = store.Update(ctx, s.Records, RetentionKind, channel, func(r store.Record) ([]byte, error) {
		old, err := parseRetention(channel, r)
		own = api.Retention{AgeSeconds: cmp.Or(given.AgeSeconds, old.AgeSeconds), Count: cmp.Or(given.Count, old.Count), Bytes: cmp.Or(given.Bytes, old.Bytes)}
		if err != nil || own == old {
			return nil, err
		}
		return json.Marshal(retentionRecord{retentionVersion, own})
	})
	return own, err
}

// ResetRetention gives a channel the server's bounds again.
func (s *Storage) ResetRetention(ctx context.Context, channel string) error {
	return s.Records.Delete(ctx, RetentionKind, channel, store.AnyRevision)
}
