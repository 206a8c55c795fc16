package storage

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// A Channel is a channel's name, and what the log holds of it.
type Channel struct {
	Name string
	store.Extent
	Deleted store.Deletions
}

// Newest returns the newest document that was not deleted, or 0.
func (c Channel) Newest() uint64 { return c.Deleted.Newest(c.Extent) }

// Documents counts those that it has.
func (c Channel) Documents() uint64 { return c.Deleted.Remaining(c.Extent) }

// Channel describes one channel. No cache of this server has a document that it
// lists as deleted.
func (s *Storage) Channel(ctx context.Context, name string) (ch Channel, err error) {
	ch.Name = name
	if ch.Extent, err = s.Log.Extent(ctx, name); err == nil {
		ch.Deleted, err = s.deletionsOf(ctx, name)
	}
	return ch, err
}

// channelsPatience is less than an election in NATS may take, and less than the
// time after which Prometheus gives up.
const channelsPatience = 5 * time.Second

// Channels describes the log's channels and some further ones, by name. While
// JetStream is out of reach it fails with store.ErrUnavailable.
func (s *Storage) Channels(ctx context.Context, further []string) ([]Channel, error) {
	if s.CutOff() {
		return nil, store.ErrUnavailable
	} else if s.Clustered() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, channelsPatience)
		defer cancel()
	}
	names, err := s.Log.Channels(ctx)
	if err != nil {
		return nil, err
	}
	return describe(ctx, s.Log, s.Records, names, further)
}

// describe leaves out the channels that were deleted, unless they are among further.
func describe(ctx context.Context, log store.Log, records store.Records, names, further []string) ([]Channel, error) {
	names = slices.Compact(slices.Sorted(slices.Values(append(names, further...))))
	withDeletions, err := records.List(ctx, store.DeletionsKind)
	if err != nil {
		return nil, err
	}
	extents, err := store.Extents(ctx, log, names)
	if err != nil {
		return nil, err
	}
	channels := make([]Channel, 0, len(names))
	for i, name := range names {
		ch := Channel{Name: name, Extent: extents[i]}
		if withDeletions[name].Revision != 0 {
			// A damaged record is reported by those who read the channel.
			if ch.Deleted, err = log.Deletions(ctx, name); errors.Is(err, store.ErrUnavailable) {
				return nil, err
			}
		}
		if ch.Deleted.Through == 0 || ch.Head > ch.Deleted.Through || slices.Contains(further, name) {
			channels = append(channels, ch)
		}
	}
	return channels, nil
}
