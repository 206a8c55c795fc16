package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/codec"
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
	// AppendBatch stores documents in order, and returns once they are durable.
	// Callers that come together share one sync. Unlike Append, it codes a document
	// against those before it. It fails if storage takes none of the documents.
	AppendBatch(ctx context.Context, channel string, documents []Pending) ([]Appended, error)
	// ReadBatch returns consecutive documents from number after+1: at most
	// maxDocuments, and fewer if they are large. It does not wait, and returns none
	// only if the channel has no such document yet.
	ReadBatch(ctx context.Context, channel string, after uint64, maxDocuments int) ([]Stored, error)
	// Open returns a document as .twc. It, or reading, fails as Lost describes for
	// one that cannot be had.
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
	// DeleteDocument erases a document from storage, and keeps its number and its
	// idempotency key in use. It fails with ErrGone if storage has nothing of it.
	DeleteDocument(ctx context.Context, channel string, seq uint64) error
	// DeleteChannel does so for all of a channel's documents, and forgets their keys.
	// They count as dropped, and the next document gets the next number.
	DeleteChannel(ctx context.Context, channel string) error
	// FinishDeletions erases what a crash or ErrUnerased has left.
	FinishDeletions(ctx context.Context) error
	// Deletions includes every one that returned before the call, on whichever server.
	Deletions(ctx context.Context, channel string) (Deletions, error)
	// LimitCache bounds the memory of the documents kept at hand. Call it before any other use.
	LimitCache(bytes int64)
	Close() error
}

// Entry describes a stored document.
type Entry struct {
	Seq uint64
	// Size is the bytes that it added to the log.
	Size int64
	Time time.Time
}

// Pending is a document to append.
type Pending struct {
	// Doc is whole, and not cut into fragments.
	Doc *codec.Document
	// Key is an idempotency key, or empty. A repeat is the same document if it has
	// the same Sum, a hash of what the publisher sent, or else the same content.
	Key string
	Sum [sha256.Size]byte
}

// Appended is the outcome for one Pending. Err is nil, ErrKeyReused, or a failure
// of storage in mid-batch, after which no later document was stored either.
type Appended struct {
	Entry
	Err error
}

// Stored is a document that was read. If it is Lost, it has only Seq and Err.
type Stored struct {
	Entry
	// Doc may be nil for a document that is large or cut into fragments: use Open.
	Doc *codec.Document
	Err error
}

// Extent is what a channel holds: the documents after Dropped, up to Head, less
// its Deletions.
type Extent struct {
	Dropped, Head uint64
	// Bytes is the sum of their sizes, and of the sizes of the dropped documents
	// that the oldest is a delta against.
	Bytes int64
}

// Retention bounds a channel. Zero means no bound. The newest document that was not
// deleted is always kept, because it is what a newcomer starts from.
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
	// ErrDeleted is the ErrGone of a document that an operator has deleted.
	ErrDeleted = fmt.Errorf("%w: it was deleted", ErrGone)
	// ErrUnerased reports a deletion that holds for readers, but is not yet finished.
	ErrUnerased = errors.New("the deletion holds, but the content is not yet erased from storage")
	// ErrKeyReused reports an idempotency key that came with other content before.
	ErrKeyReused = errors.New("the idempotency key was used for a different document")
	// ErrHeadMoved reports that another document came first.
	ErrHeadMoved = errors.New("the channel has had another document meanwhile")
	// ErrUnavailable reports storage that did not answer. A write may have
	// happened all the same, and trying again may work.
	ErrUnavailable = errors.New("JetStream does not answer")
	// ErrWrite wraps a failure of the storage itself, such as a full disk.
	ErrWrite = errors.New("cannot store the document")

	errClosed = errors.New("the log is closed")
)

// Lost reports whether an error from reading means that the document is gone for
// good, as opposed to a failure that may pass. It is then ErrGone or, for one
// that is damaged or whose file is missing, codec.ErrCorrupt. A .twc whose first
// bytes are damaged is read as malformed XML.
func Lost(err error) bool {
	return errors.Is(err, ErrGone) || errors.Is(err, codec.ErrCorrupt) || errors.As(err, new(*codec.SyntaxError))
}

// Extents describes several channels. It asks side by side, since each may cost
// round trips.
func Extents(ctx context.Context, log Log, channels []string) ([]Extent, error) {
	extents := make([]Extent, len(channels))
	asking, ctx := errgroup.WithContext(ctx)
	asking.SetLimit(requestsAtOnce)
	for i, channel := range channels {
		asking.Go(func() (err error) {
			extents[i], err = log.Extent(ctx, channel)
			return err
		})
	}
	return extents, asking.Wait()
}
