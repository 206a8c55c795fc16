package storage

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// finishEvery is how often a server looks for a deletion that was left unfinished.
const finishEvery = 30 * time.Second

// deletionNews tells the parts of a server that keep documents in memory what has been
// deleted, on whichever server. Its zero value has no listener.
type deletionNews struct {
	mu        sync.Mutex
	told      map[string]store.Deletions // by channel
	listeners []func(channel string, deleted store.Deletions)
}

// OnDeletion has forget called with all of a channel's deletions: now for each channel
// that has any, and again when one has more. Calls never overlap, and must not take long.
func (s *Storage) OnDeletion(forget func(channel string, deleted store.Deletions)) {
	n := &s.deletions
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners = append(n.listeners, forget)
	for channel, deleted := range n.told {
		forget(channel, deleted)
	}
}

func (n *deletionNews) tell(channel string, deleted store.Deletions) {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.told[channel]
	if deleted.Through <= old.Through && !slices.ContainsFunc(deleted.Seqs, func(seq uint64) bool { return !old.Has(seq) }) {
		return
	}
	if n.told == nil {
		n.told = map[string]store.Deletions{}
	}
	n.told[channel] = deleted
	for _, forget := range n.listeners {
		forget(channel, deleted)
	}
}

// deletionsOf returns a channel's deletions once no cache of this server has them.
func (s *Storage) deletionsOf(ctx context.Context, channel string) (store.Deletions, error) {
	deleted, err := s.Log.Deletions(ctx, channel)
	if err == nil {
		s.deletions.tell(channel, deleted)
	}
	return deleted, err
}

// DeleteDocument is as in store.Log.
func (s *Storage) DeleteDocument(ctx context.Context, channel string, seq uint64) error {
	return errors.Join(s.Log.DeleteDocument(ctx, channel, seq), s.applyDeletions(ctx, channel))
}

// DeleteChannel is as in store.Log.
func (s *Storage) DeleteChannel(ctx context.Context, channel string) error {
	return errors.Join(s.Log.DeleteChannel(ctx, channel), s.applyDeletions(ctx, channel))
}

// applyDeletions removes what the log has lost from this server's other copies of it.
func (s *Storage) applyDeletions(ctx context.Context, channel string) error {
	deleted, err := s.deletionsOf(ctx, channel)
	if err != nil || s.migrated == nil {
		return err
	}
	x, _ := s.migrated.Extent(ctx, channel) // from memory
	if x.Head <= deleted.Through {
		return unlessGone(s.migrated.DeleteChannel(ctx, channel))
	}
	own, err := s.migrated.Deletions(ctx, channel)
	for _, seq := range deleted.Seqs {
		if err == nil && !own.Has(seq) {
			err = unlessGone(s.migrated.DeleteDocument(ctx, channel, seq))
		}
	}
	return err
}

func unlessGone(err error) error {
	if errors.Is(err, store.ErrGone) {
		return nil
	}
	return err
}

// FollowDeletions applies deletions as soon as they are recorded, also those of a
// cluster's other servers, and finishes any that a crash has cut short.
func (s *Storage) FollowDeletions(ctx context.Context) {
	tick := time.NewTicker(finishEvery)
	defer tick.Stop()
	applied := map[string]uint64{} // revisions, by channel
	for finish := true; ; {
		changed := s.Records.Changed(store.DeletionsKind)
		records, err := s.Records.List(ctx, store.DeletionsKind)
		for channel, r := range records {
			if applied[channel] == r.Revision {
				continue
			} else if failed := s.applyDeletions(ctx, channel); failed != nil {
				err = errors.Join(err, failed)
			} else {
				applied[channel] = r.Revision
			}
		}
		if finish {
			err = errors.Join(err, s.Log.FinishDeletions(ctx))
		}
		if finish && s.migrated != nil {
			err = errors.Join(err, s.migrated.FinishDeletions(ctx))
		}
		if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrUnavailable) {
			log.Errorw("cannot erase deleted documents; trying again", "error", err)
		}
		select {
		case <-changed:
			finish = false // whoever made the change is at it
		case <-tick.C:
			finish = true
		case <-ctx.Done():
			return
		}
	}
}
