package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/base/backoff"
	"github.com/twigcast/twigcast/internal/base/wake"
)

const (
	// patience outlasts two elections of a leader, of up to nine seconds each.
	patience = 30 * time.Second
	// firstAttempt is short because a request to a dead leader gets no answer.
	firstAttempt, longestAttempt = time.Second, 5 * time.Second
	// requestsAtOnce hides the round trips of many small requests.
	requestsAtOnce = 64
)

// Errors of JetStream's API that nats.go has no names for.
const (
	codeAccountFull    jetstream.ErrorCode = 10002
	codeNoPeers        jetstream.ErrorCode = 10005
	codeNotAvailable   jetstream.ErrorCode = 10008
	codeNotLeader      jetstream.ErrorCode = 10009
	codeFull           jetstream.ErrorCode = 10023
	codeNoStorage      jetstream.ErrorCode = 10047
	codeNotClustered   jetstream.ErrorCode = 10074
	codeStoreFailed    jetstream.ErrorCode = 10077
	codeOffline        jetstream.ErrorCode = 10118
	codeNeedsMaxBytes  jetstream.ErrorCode = 10113
	codeStreamTooLarge jetstream.ErrorCode = 10122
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

// isTransient reports whether an error is that of an election or a broken connection.
func isTransient(err error) bool {
	if e, ok := errors.AsType[*jetstream.APIError](err); ok {
		return e.Code == http.StatusTooManyRequests || hasCode(e, codeNoPeers, codeNotAvailable, codeNotLeader, codeOffline)
	}
	return errors.As(err, new(net.Error)) || slices.ContainsFunc([]error{errNotYet, nats.ErrTimeout, nats.ErrNoResponders,
		jetstream.ErrNoStreamResponse, nats.ErrReconnectBufExceeded, nats.ErrConnectionReconnecting, nats.ErrDisconnected},
		func(e error) bool { return errors.Is(err, e) })
}

// A connection is the one link to NATS that all calls share.
type connection struct {
	conn   *nats.Conn
	js     jetstream.JetStream
	window window
}

// persist repeats a call until it gets an answer, or fails with ErrUnavailable.
func (c *connection) persist(ctx context.Context, call func(context.Context) error) error {
	start, limit := time.Now(), firstAttempt
	pauses := backoff.Backoff{First: time.Millisecond, Max: 250 * time.Millisecond}
	for {
		expired, err := c.attempt(ctx, limit, call)
		if expired {
			limit = min(limit*3/2, longestAttempt)
		}
		if hasCode(err, codeFull, codeAccountFull, codeNoStorage, codeStreamTooLarge) {
			return errFull
		} else if err == nil || errors.Is(err, ErrUnavailable) || !isTransient(err) && ctx.Err() == nil {
			return err
		}
		if time.Since(start) > patience || !wake.Sleep(ctx, pauses.Next()) {
			return fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
}

// attempt gives NATS about limit to answer, not counting the time on the wire. A
// request that timed out is delivered all the same, so on a slow link each repeat
// would only queue behind it. A flush returns when all that either side sent before
// it has arrived: the first waits for the request, the second for the answer.
func (c *connection) attempt(parent context.Context, limit time.Duration, call func(context.Context) error) (expired bool, err error) {
	ctx, cancel := context.WithTimeout(parent, patience)
	defer cancel()
	timer := time.AfterFunc(limit/2, func() {
		if c.conn.FlushWithContext(ctx) == nil && wake.Sleep(ctx, limit/2) {
			_ = c.conn.FlushWithContext(ctx)
		}
		cancel()
	})
	defer timer.Stop()
	err = call(ctx)
	if expired = ctx.Err() != nil && parent.Err() == nil; expired && errors.Is(err, context.Canceled) {
		err = nats.ErrTimeout
	}
	return expired, err
}

const (
	minWindow, maxWindow = inlineLimit, 8 << 20
	// Transfers below smallTransfer need no room in the window.
	smallTransfer = 16 << 10
	// slowTransfer is well below the four seconds after which a connection with an
	// unanswered ping is given up.
	slowTransfer = time.Second
)

// A window bounds the bytes on their way to or from NATS, so that pings and small
// requests never wait long behind them. It widens while transfers are quick.
type window struct {
	mu          sync.Mutex
	limit, used int64
	freed       signals
}

// run calls transfer when there is room for its bytes.
func (w *window) run(ctx context.Context, bytes int64, transfer func() error) error {
	if bytes < smallTransfer {
		return transfer()
	}
	crowded, err := w.enter(ctx, bytes)
	if err != nil {
		return err
	}
	start := time.Now()
	err = transfer()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.used -= bytes; time.Since(start) > slowTransfer {
		w.limit /= 2
	} else if crowded && err == nil {
		w.limit = min(w.limit+bytes, maxWindow)
	}
	w.freed.raise("")
	return err
}

// enter reports whether the transfer fills the window. Only then does its time say
// anything about a wider one.
func (w *window) enter(ctx context.Context, bytes int64) (crowded bool, err error) {
	for {
		w.mu.Lock()
		if w.limit = max(w.limit, minWindow); w.used == 0 || w.used+bytes <= w.limit {
			w.used += bytes
			crowded = w.used+bytes > w.limit
			w.mu.Unlock()
			return crowded, nil
		}
		freed, release := w.freed.next("")
		w.mu.Unlock()
		select {
		case <-freed:
			release()
		case <-ctx.Done():
			release()
			return false, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
		}
	}
}
