package storage

import (
	"context"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// A Channel is a channel's name, and what the log holds of it.
type Channel struct {
	Name string
	store.Extent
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
	return describe(ctx, s.Log, slices.Compact(slices.Sorted(slices.Values(append(names, further...)))))
}

func describe(ctx context.Context, log store.Log, names []string) ([]Channel, error) {
	extents, err := store.Extents(ctx, log, names)
	if err != nil {
		return nil, err
	}
	channels := make([]Channel, len(names))
	for i, name := range names {
		channels[i] = Channel{name, extents[i]}
	}
	return channels, nil
}
