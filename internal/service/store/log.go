// Package store keeps the documents of each channel, in order, and the records
// that a cluster's servers share.
package store

import (
	"context"
	"errors"
	"io"
	"math"
	"time"
)

// Log is the server's view of storage. A channel's documents are numbered from
// 1 without gaps, and a number is never used again. Methods may be called
// concurrently.
type Log interface {
	// Append stores what write produces and returns once that is durable. When
	// write fails, the log is unchanged. A key that is not empty makes the call
	// idempotent for KeyLifetime: a repeat returns the first call's entry.
	Append(ctx context.Context, channel, key string, write func(io.Writer) error) (Entry, error)
	// AppendAfter is Append if the channel's head is still head, and otherwise
	// fails with ErrHeadMoved. A repeated key is answered whatever the head.
	AppendAfter(ctx context.Context, channel, key string, head uint64, write func(io.Writer) error) (Entry, error)
	// Open returns a document, or ErrGone.
	Open(ctx context.Context, channel string, seq uint64) (io.ReadCloser, Entry, error)
	// Wait returns once the channel has had a document numbered above after.
	Wait(ctx context.Context, channel string, after uint64) error
	// Extent describes one channel; an unknown one is empty.
	Extent(ctx context.Context, channel string) (Extent, error)
	// Channels lists the channels that have had a document.
	Channels(ctx context.Context) ([]string, error)
	// Trim drops the oldest documents of a channel until it is within keep,
	// and forgets the idempotency keys that are past their time.
	Trim(ctx context.Context, channel string, keep Retention, now time.Time) error
	Close() error
}

// Entry describes a stored document.
type Entry struct {
	Seq  uint64
	Size int64
	Time time.Time
}

// Extent is what a channel holds: the documents after Dropped, up to Head.
type Extent struct {
	Dropped, Head uint64
	Bytes         int64
}

// Retention bounds a channel. Zero means no bound. The newest document is
// always kept, because it is what a newcomer starts from.
type Retention struct {
	Age   time.Duration
	Count uint64
	Bytes int64
}

// KeyLifetime is how long an idempotency key is remembered, even when its
// document has been dropped.
const KeyLifetime = 24 * time.Hour

// AnyHead makes an append unconditional.
const AnyHead = math.MaxUint64

var (
	// ErrGone reports a document that was dropped or never stored.
	ErrGone = errors.New("the document is not in the log")
	// ErrKeyReused reports an idempotency key that came with other content before.
	ErrKeyReused = errors.New("the idempotency key was used for a different document")
	// ErrHeadMoved reports that another document came first.
	ErrHeadMoved = errors.New("the channel has had another document meanwhile")
	// ErrUnavailable reports storage that did not answer. A write may have
	// happened all the same, and trying again may work.
	ErrUnavailable = errors.New("JetStream does not answer")
	// ErrWrite wraps a failure of the storage itself, such as a full disk.
	ErrWrite = errors.New("cannot store the document")
)
