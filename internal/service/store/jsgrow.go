package store

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// An account with max_bytes_required wants a size for each stream, and reserves it.
// Streams then start small, refuse what does not fit, and are enlarged on demand.
const (
	firstMaxBytes = 1 << 20
	// growthKind is the kind of the records that lock a stream's size, by its name.
	// NATS drops old messages to meet a lower size, so a request to enlarge a stream
	// must not arrive after other servers have enlarged it further.
	growthKind = "growth"
	growthLock = time.Minute
)

// isAtMaxBytes reports that a stream has reached its own size.
func isAtMaxBytes(err error) bool {
	return hasCode(err, codeStoreFailed) && strings.Contains(err.Error(), "maximum bytes")
}

// grow makes room for a message, or fails with errFull.
func (j *JetStream) grow(ctx context.Context, s *stream, bytes int64) error {
	if s == j.records { // written one small message at a time, by a caller that holds their lock
		return s.enlarge(ctx, bytes)
	}
	lock, err := j.Get(ctx, growthKind, s.name)
	if err != nil {
		return err
	}
	if len(lock.Value) == 8 && time.Since(time.Unix(0, int64(number(lock.Value)))) < growthLock {
		wake.Sleep(ctx, 20*time.Millisecond)
		return nil
	}
	revision, err := j.Put(ctx, growthKind, s.name, numbers(uint64(time.Now().UnixNano())), lock.Revision)
	if errors.Is(err, ErrConflict) {
		return nil
	} else if err != nil {
		return err
	}
	if err = s.enlarge(ctx, bytes); !errors.Is(err, ErrUnavailable) {
		_ = j.Delete(context.WithoutCancel(ctx), growthKind, s.name, revision) // or it expires
	}
	return err
}

// enlarge doubles a stream's size or, if the account has no room for that, adds
// what the message needs.
func (s *stream) enlarge(ctx context.Context, bytes int64) error {
	info, err := s.info(ctx)
	if err != nil {
		return err
	}
	config, needed := info.Config, int64(info.State.Bytes)+bytes+labelRoom
	if config.MaxBytes <= 0 || config.Discard != jetstream.DiscardNew {
		return errFull
	} else if needed < config.MaxBytes {
		wake.Sleep(ctx, 5*time.Millisecond) // it has been enlarged, or messages on their way fill it
		return nil
	}
	for _, config.MaxBytes = range []int64{max(2*config.MaxBytes, needed), needed + 1} {
		if err = s.update(ctx, config); !errors.Is(err, errFull) {
			break
		}
	}
	return err
}
