package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A stream is one of JetStream's, which need not exist yet. Its methods persist.
type stream struct {
	*connection
	name string
	// grow makes room for a message in a stream that has reached its size.
	grow   func(ctx context.Context, s *stream, bytes int64) error
	handle atomic.Pointer[jetstream.Stream] // set once it is known to exist
}

// message is a stored message that has a label.
type message struct {
	label          // whose at is set for every kind of message
	subject string // empty for a replacement
	content []byte
}

func (s *stream) describe(ctx context.Context) (*jetstream.StreamInfo, error) {
	handle, err := s.js.Stream(ctx, s.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) && s.handle.Load() != nil {
		return nil, fmt.Errorf("%w: stream %s has vanished", errNotYet, s.name)
	} else if err != nil {
		return nil, err
	}
	info := handle.CachedInfo()
	if info.Config.Description != layout && info.Config.Description != firstLayout {
		return nil, fmt.Errorf("stream %s has the format %.80q, and %q is needed", s.name, info.Config.Description, layout)
	}
	if leaderless(info) {
		return nil, errNotYet
	}
	s.handle.Store(&handle)
	return info, nil
}

// leaderless reports an answer that any replica may have given, with what it
// happens to have.
func leaderless(info *jetstream.StreamInfo) bool {
	return info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "")
}

// info fails with jetstream.ErrStreamNotFound for a stream that was never made.
func (s *stream) info(ctx context.Context) (info *jetstream.StreamInfo, err error) {
	err = s.persist(ctx, func(ctx context.Context) (err error) {
		info, err = s.describe(ctx)
		return err
	})
	return info, err
}

// create makes the stream unless it exists.
func (s *stream) create(ctx context.Context, replicas int) (info *jetstream.StreamInfo, err error) {
	config := streamConfig(s.name, replicas)
	err = s.persist(ctx, func(ctx context.Context) (err error) {
		if info, err = s.describe(ctx); !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
		if _, err = s.js.CreateStream(ctx, config); hasCode(err, codeNeedsMaxBytes) {
			config.MaxBytes, config.Discard = firstMaxBytes, jetstream.DiscardNew
			_, err = s.js.CreateStream(ctx, config)
		}
		if err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			return err
		}
		if info, err = s.describe(ctx); errors.Is(err, jetstream.ErrStreamNotFound) {
			return errNotYet
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", s.name, err)
	}
	return info, nil
}

func (s *stream) update(ctx context.Context, config jetstream.StreamConfig) error {
	return s.persist(ctx, func(ctx context.Context) error {
		_, err := s.js.UpdateStream(ctx, config)
		return err
	})
}

// once makes one attempt at a call.
func (s *stream) once(ctx context.Context, call func(jetstream.Stream) error) error {
	if s.handle.Load() == nil {
		if _, err := s.describe(ctx); err != nil {
			return err
		}
	}
	err := call(*s.handle.Load())
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return fmt.Errorf("%w: stream %s has vanished", errNotYet, s.name)
	}
	return err
}

// A lookup finds one message.
type lookup func(context.Context, jetstream.Stream) (*jetstream.RawStreamMsg, error)

func at(seq uint64) lookup {
	return func(ctx context.Context, s jetstream.Stream) (*jetstream.RawStreamMsg, error) {
		return s.GetMsg(ctx, seq)
	}
}

func firstAfter(seq uint64, subjects string) lookup {
	return func(ctx context.Context, s jetstream.Stream) (*jetstream.RawStreamMsg, error) {
		return s.GetMsg(ctx, seq+1, jetstream.WithGetMsgSubject(subjects))
	}
}

func lastOf(subjects string) lookup {
	return func(ctx context.Context, s jetstream.Stream) (*jetstream.RawStreamMsg, error) {
		return s.GetLastMsgForSubject(ctx, subjects)
	}
}

// findOnce returns nil when there is no such message, or no stream.
func (s *stream) findOnce(ctx context.Context, look lookup) (*message, error) {
	var raw *jetstream.RawStreamMsg
	err := s.once(ctx, func(handle jetstream.Stream) (err error) {
		raw, err = look(ctx, handle)
		return err
	})
	if errors.Is(err, jetstream.ErrMsgNotFound) || errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	l, err := parseLabel(raw.Header)
	if err != nil {
		return nil, fmt.Errorf("message %d of stream %s: %w", raw.Sequence, s.name, err)
	}
	l.at = raw.Sequence
	return &message{l, raw.Subject, raw.Data}, nil
}

func (s *stream) find(ctx context.Context, look lookup) (m *message, err error) {
	err = s.persist(ctx, func(ctx context.Context) (err error) {
		m, err = s.findOnce(ctx, look)
		return err
	})
	return m, err
}

// subjects returns the stream's state, with the subjects that match a filter and
// have a message.
func (s *stream) subjects(ctx context.Context, filter string) (state jetstream.StreamState, err error) {
	err = s.persist(ctx, func(ctx context.Context) error {
		// A handle of its own, since Info keeps what it gets in the handle.
		handle, err := s.js.Stream(ctx, s.name)
		if err != nil {
			return err
		}
		// A long list comes in pages, so only a number from before the first is covered.
		last := handle.CachedInfo().State.LastSeq
		info, err := handle.Info(ctx, jetstream.WithSubjectFilter(filter))
		if err != nil {
			return err
		} else if leaderless(info) {
			return errNotYet
		}
		state = info.State
		state.LastSeq = last
		return nil
	})
	return state, err
}

func (s *stream) purge(ctx context.Context, which jetstream.StreamPurgeOpt) error {
	return s.persist(ctx, func(ctx context.Context) error {
		return s.once(ctx, func(handle jetstream.Stream) error { return handle.Purge(ctx, which) })
	})
}

// send persists in a call that publishes m, and makes room for it if need be.
func (s *stream) send(ctx context.Context, m *nats.Msg, publish func(context.Context) error) error {
	bytes := int64(len(m.Data))
	for start := time.Now(); ; {
		err := s.window.run(ctx, bytes, func() error { return s.persist(ctx, publish) })
		if !isAtMaxBytes(err) {
			return err
		} else if time.Since(start) > growthLock+patience {
			return errFull
		} else if err := s.grow(ctx, s, bytes); err != nil {
			return err
		}
	}
}

// put stores a message of which a second copy does no harm.
func (s *stream) put(ctx context.Context, m *nats.Msg) error {
	return s.send(ctx, m, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, m)
		return err
	})
}

func isWrongSequence(err error) bool {
	return hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence, jetstream.JSErrCodeStreamWrongLastSequenceConstant)
}

// putOnce stores the only message of its subject, however often it has to be sent.
func (s *stream) putOnce(ctx context.Context, m *nats.Msg) error {
	m.Header.Set(jetstream.ExpectedLastSubjSeqHeader, "0")
	return s.send(ctx, m, func(ctx context.Context) error {
		if _, err := s.js.PublishMsg(ctx, m); !isWrongSequence(err) {
			return err
		}
		stored, err := s.findOnce(ctx, lastOf(m.Subject))
		if stored == nil && err == nil {
			return errNotYet // an earlier copy has no quorum yet
		}
		return err
	})
}

// commit stores a message as the one after last, or fails with errOvertaken.
// JetStream checks that condition, so a repeat after a lost answer cannot store
// the message twice, however late it is: the de-duplication window plays no part.
// After ErrUnavailable it is unknown whether the message was stored.
func (s *stream) commit(ctx context.Context, m *nats.Msg, write string, last uint64) error {
	m.Header.Set(jetstream.ExpectedLastSeqHeader, strconv.FormatUint(last, 10))
	unanswered := false
	err := s.send(ctx, m, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, m)
		if !isWrongSequence(err) {
			unanswered = unanswered || isTransient(err) || err != nil && ctx.Err() != nil
			return err
		} else if !unanswered {
			return errOvertaken
		}
		switch next, err := s.findOnce(ctx, firstAfter(last, ">")); {
		case err != nil:
			return err
		case next == nil:
			return errNotYet // what is in the way has no quorum yet
		case next.at > last+1:
			return fmt.Errorf("%w: an answer was lost, and the message that would settle it is gone", ErrUnavailable)
		case next.write != write:
			return errOvertaken
		}
		return nil
	})
	if unanswered && err != nil && !errors.Is(err, errOvertaken) && !errors.Is(err, ErrUnavailable) {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return err
}
