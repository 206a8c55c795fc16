package server

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const recordsBucket = "subscriptions"

// record is what the server remembers of a subscription. Delivery never
// depends on it: a peer brings its own position each time it connects. So
// records are written in the background, many to a commit.
type record struct {
	Peer    peer.ID   `json:"peer"`
	Channel string    `json:"channel"`
	XPath   string    `json:"xpath"`
	Acked   uint64    `json:"acked"`
	Left    time.Time `json:"left,omitzero"` // zero while online
	// Restored is the time of the last restore before it was last online.
	Restored time.Time `json:"restored,omitzero"`
}

func (s *Server) loadRecords() error {
	now := time.Now()
	return s.dir.Each(recordsBucket, func(key, value []byte) error {
		id, err := wire.ParseID(string(key))
		sub := &subscription{id: id}
		if err == nil {
			err = json.Unmarshal(value, &sub.record)
		}
		if err != nil {
			return fmt.Errorf("stored subscription %q: %w", key, err)
		}
		if sub.Left.IsZero() {
			sub.Left = now
			s.changed[id] = struct{}{}
		}
		s.subscriptions[id] = sub
		s.held[sub.Peer]++
		return nil
	})
}

// keepRecords saves soon after subscriptions come or go, and now and then for
// the sake of their positions.
func (s *Server) keepRecords() {
	for rest := s.pace.Ack(); wake.Sleep(s.ctx, rest); {
		select {
		case <-s.unsaved:
		case <-time.After(s.pace.Ping()):
		case <-s.ctx.Done():
			return
		}
		start := time.Now()
		err := s.saveRecords()
		// Many changes rewrite most pages, and slow publishing meanwhile.
		if rest = max(s.pace.Ack(), 4*time.Since(start)); err != nil {
			log.Errorw("cannot save subscriptions", "error", err)
			rest = s.pace.Silence()
		}
	}
}

// recordsACommit bounds the wait of a publisher, whose log is in the same database.
const recordsACommit = 2048

func (s *Server) saveRecords() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	changed := s.changed
	s.changed = map[wire.ID]struct{}{}
	s.mu.Unlock()
	// In order, so that each commit rewrites other pages.
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(changed)), recordsACommit) {
		if err := s.commitRecords(ids); err != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			maps.Copy(s.changed, changed)
			return err
		}
	}
	return nil
}

func (s *Server) commitRecords(ids []wire.ID) error {
	s.mu.Lock()
	records := make(map[wire.ID]*record, len(ids))
	for _, id := range ids {
		records[id] = nil
		if sub := s.subscriptions[id]; sub != nil {
			records[id] = new(sub.record)
		}
	}
	s.mu.Unlock()

	batch := datadir.Batch{}
	for id, r := range records {
		var value []byte
		if r != nil {
			var err error
			if value, err = json.Marshal(r); err != nil {
				return err
			}
		}
		batch.Set(recordsBucket, id.String(), value)
	}
	return s.dir.Apply(batch)
}

// expire forgets subscriptions whose peer has been away too long.
func (s *Server) expire(now time.Time) {
	for _, sub := range s.subscriptions {
		if sub.session == nil && now.Sub(sub.Left) > s.config.Expiry {
			s.forget(sub)
		}
	}
}

// forget removes a subscription that is offline.
func (s *Server) forget(sub *subscription) {
	delete(s.subscriptions, sub.id)
	if s.held[sub.Peer]--; s.held[sub.Peer] == 0 {
		delete(s.held, sub.Peer)
	}
	s.changed[sub.id] = struct{}{}
	s.unsaved.Raise()
}
