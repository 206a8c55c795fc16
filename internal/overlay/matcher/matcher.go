// Package matcher evaluates a channel's queries on the documents of its log, and
// carries out what the registry decides to send.
//
// One loop, in index.go, turns documents into a batch of results. It has three
// callers: a [Live] follows the log for a group of queries, a [LinkFeeder] serves a
// peer, and a [StreamFeeder] an event stream. The last two take their results from
// the batches that the first has committed, and evaluate only what those lack.
//
// The package starts no goroutine and opens no socket.
package matcher

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"golang.org/x/sync/semaphore"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Log is where documents are read from.
type Log interface {
	// Read returns some of the documents from a number on, which must exist: at least
	// one. The error for a document that is gone for good is a *LostError.
	Read(ctx context.Context, channel string, from uint64, o ReadOptions) ([]registry.Document, error)
	// EachBlock hands a document's blocks to take in order, and holds only a few at a time.
	// Its own errors are as Read's.
	EachBlock(ctx context.Context, channel string, seq uint64, take func(*codec.Block) error) error
}

// ReadOptions say how much Log.Read reads.
type ReadOptions struct {
	// Most bounds the number of documents.
	Most int
	// Sift, unless nil, chooses the fragments to open of a document that is cut. Such a
	// document comes alone.
	Sift Sift
	// MaxSize, unless zero, bounds the size of a document that is not cut. A larger one
	// comes alone, as just its first block and with Huge set.
	MaxSize int
}

// Sift is as in codec.Options.
type Sift = func(*codec.Fragment) (bool, error)

// A LostError reports a document that was dropped, deleted or damaged.
type LostError struct {
	// Dropped is the last document that retention has dropped.
	Dropped uint64
	Cause   error
}

func (e *LostError) Error() string { return e.Cause.Error() }
func (e *LostError) Unwrap() error { return e.Cause }

// Config is what all of a server's matching shares.
type Config struct {
	Registry *registry.Registry
	// Lock guards Registry. It is never held across reading, evaluating or sending.
	Lock sync.Locker
	Log  Log
	Key  crypto.PrivKey
	Now  func() time.Time
	// TempDir is where the results of huge documents wait. The default is the system's.
	TempDir string
	// Bases keeps the results that peers were last sent.
	Bases *delivery.Bases
}

// A Matcher makes a server's Live, LinkFeeder and StreamFeeder values.
type Matcher struct {
	config Config
	// rereading bounds the old documents in memory at once. costly bounds the costly
	// queries under way, so that they leave processors to the others.
	rereading, costly *semaphore.Weighted
	// Of the documents evaluated live: their fragments, and those that were opened.
	fragments, fragmentsRead atomic.Int64
	// deletions counts the calls of SetDeleted.
	deletions atomic.Uint64
}

// New returns a matcher.
func New(config Config) *Matcher {
	processors := int64(runtime.GOMAXPROCS(0))
	return &Matcher{config: config, rereading: semaphore.NewWeighted(processors), costly: semaphore.NewWeighted(max(1, processors/2))}
}

// Fragments counts the fragments of the documents evaluated live, and those opened.
func (m *Matcher) Fragments() (all, opened int64) { return m.fragments.Load(), m.fragmentsRead.Load() }

// SetDeleted is as in the registry, and also drops the channel's bases, which do not say
// what document they are of. Each query's next result is then sent whole, unless its base
// can be made again from the log.
func (m *Matcher) SetDeleted(deleted *wire.Deleted) {
	m.withRegistry(func(r *registry.Registry) { r.SetDeleted(deleted) })
	m.deletions.Add(1)
	m.config.Bases.Forget(deleted.Channel, nil)
}

// withRegistry runs f while it alone has the registry.
func (m *Matcher) withRegistry(f func(*registry.Registry)) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	f(m.config.Registry)
}

// MaxBatch is the most documents that are read and evaluated in one go.
const MaxBatch = 256
