package server

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/datadir"
	"github.com/twigcast/twigcast/internal/wake"
	"github.com/twigcast/twigcast/internal/wire"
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
		// A large commit rewrites most pages, and holds up publishes meanwhile.
		if rest = max(s.pace.Ack(), 4*time.Since(start)); err != nil {
			log.Errorw("cannot save subscriptions", "error", err)
			rest = s.pace.Silence()
		}
	}
}

func (s *Server) saveRecords() error {
	s.mu.Lock()
	records := make(map[wire.ID]*record, len(s.changed))
	for id := range s.changed {
		records[id] = nil
		if sub := s.subscriptions[id]; sub != nil {
			records[id] = new(sub.record)
		}
	}
	s.changed = map[wire.ID]struct{}{}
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
	err := s.dir.Apply(batch)
	if err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		for id := range records {
			s.changed[id] = struct{}{}
		}
	}
	return err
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
