package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/base/wake"
)

const (
	// patience outlasts two elections of a leader, of up to nine seconds each.
	patience = 30 * time.Second
	// firstAttempt is short because a request to a dead leader gets no answer.
	firstAttempt, longestAttempt = time.Second, 5 * time.Second
)

// Errors of JetStream's API that nats.go has no names for.
const (
	codeAccountFull  jetstream.ErrorCode = 10002
	codeNoPeers      jetstream.ErrorCode = 10005
	codeNotAvailable jetstream.ErrorCode = 10008
	codeNotLeader    jetstream.ErrorCode = 10009
	codeFull         jetstream.ErrorCode = 10023
	codeNotClustered jetstream.ErrorCode = 10074
	codeOffline      jetstream.ErrorCode = 10118
)

var (
	// errNotYet asks for another attempt: the node that answered is behind.
	errNotYet = errors.New("the stream's leader is behind")
	errFull   = errors.New("JetStream is full: give it more storage, or retain less")
	// errOvertaken reports that another message got the sequence number.
	errOvertaken = errors.New("another server wrote first")
)

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	e, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, e.ErrorCode)
}

// passes reports whether an error is that of an election or a broken connection.
func passes(err error) bool {
	if e, ok := errors.AsType[*jetstream.APIError](err); ok {
		return e.Code == http.StatusTooManyRequests || hasCode(e, codeNoPeers, codeNotAvailable, codeNotLeader, codeOffline)
	}
	return errors.As(err, new(net.Error)) || slices.ContainsFunc([]error{errNotYet, nats.ErrTimeout, nats.ErrNoResponders,
		jetstream.ErrNoStreamResponse, nats.ErrReconnectBufExceeded, nats.ErrConnectionReconnecting, nats.ErrDisconnected},
		func(e error) bool { return errors.Is(err, e) })
}

// persist repeats a call until it gets an answer, or fails with ErrUnavailable.
func persist(ctx context.Context, call func(context.Context) error) error {
	start, limit := time.Now(), firstAttempt
	for pause := time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		attempt, cancel := context.WithTimeout(ctx, limit)
		err := call(attempt)
		if attempt.Err() != nil {
			limit = min(limit*3/2, longestAttempt)
		}
		cancel()
		if hasCode(err, codeFull, codeAccountFull) {
			return errFull
		} else if err == nil || errors.Is(err, ErrUnavailable) || !passes(err) && ctx.Err() == nil {
			return err
		}
		if time.Since(start) > patience || !wake.Sleep(ctx, pause) {
			return fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
}

// A stream is one of JetStream's, which need not exist yet. Its methods persist.
type stream struct {
	js     jetstream.JetStream
	name   string
	handle atomic.Pointer[jetstream.Stream] // set once it is known to exist
}

// message is a stored message that has a label.
type message struct {
	label
	at      uint64 // in its stream
	subject string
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
	if info.Config.Description != layout {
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
	err = persist(ctx, func(ctx context.Context) (err error) {
		info, err = s.describe(ctx)
		return err
	})
	return info, err
}

// create makes the stream unless it exists.
func (s *stream) create(ctx context.Context, config jetstream.StreamConfig) (info *jetstream.StreamInfo, err error) {
	err = persist(ctx, func(ctx context.Context) (err error) {
		if info, err = s.describe(ctx); !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
		if _, err = s.js.CreateStream(ctx, config); err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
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
	return &message{l, raw.Sequence, raw.Subject, raw.Data}, nil
}

func (s *stream) find(ctx context.Context, look lookup) (m *message, err error) {
	err = persist(ctx, func(ctx context.Context) (err error) {
		m, err = s.findOnce(ctx, look)
		return err
	})
	return m, err
}

// subjects lists those that match a filter and have a message.
func (s *stream) subjects(ctx context.Context, filter string) (subjects map[string]uint64, err error) {
	err = persist(ctx, func(ctx context.Context) error {
		// A handle of its own, since Info keeps what it gets in the handle.
		handle, err := s.js.Stream(ctx, s.name)
		if err != nil {
			return err
		}
		info, err := handle.Info(ctx, jetstream.WithSubjectFilter(filter))
		if err != nil {
			return err
		} else if leaderless(info) {
			return errNotYet
		}
		subjects = info.State.Subjects
		return nil
	})
	return subjects, err
}

func (s *stream) purge(ctx context.Context, which jetstream.StreamPurgeOpt) error {
	return persist(ctx, func(ctx context.Context) error {
		return s.once(ctx, func(handle jetstream.Stream) error { return handle.Purge(ctx, which) })
	})
}

// put stores a message of which a second copy does no harm.
func (s *stream) put(ctx context.Context, m *nats.Msg) error {
	return persist(ctx, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, m)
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
	err := persist(ctx, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, m)
		if !hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence, jetstream.JSErrCodeStreamWrongLastSequenceConstant) {
			unanswered = unanswered || passes(err)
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
