// Package ingest checks published documents and appends them to the log.
//
// An upload is read to its end before any work is done on it. So a slow publisher
// holds a little memory or a temporary file, and none of the slots for compression.
package ingest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"sync"

	logging "github.com/ipfs/go-log/v2"
	"golang.org/x/sync/semaphore"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/schemas"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

var log = logging.Logger("twigcast/server")

const (
	// maxCompressing bounds the memory of compression; further publishes wait.
	maxCompressing = 16
	// smallBytes is the most XML that is parsed with no slot, straight from memory.
	smallBytes  = 256 << 10
	maxKeyBytes = 256
)

// ErrClosed is the error of a server that has stopped.
var ErrClosed = errors.New("the server has stopped")

// Subscribers is what ingest needs to know of a server's subscribers.
type Subscribers interface {
	// AwaitEvaluation returns once a channel's evaluation is not behind its publishing.
	AwaitEvaluation(ctx context.Context, channel string) error
	// Demands returns what a channel's documents are cut for.
	Demands(channel string) []sqit.Demand
}

// Config describes an ingester. Limits and MaxFragment are as in the server's.
type Config struct {
	Limits      codec.Limits
	MaxFragment int
	// TempDir is where large uploads wait.
	TempDir string

	Tasks       *tasks.Group
	Log         store.Log
	Schemas     *schemas.Store
	Subscribers Subscribers
}

// An Ingester may be used concurrently.
type Ingester struct {
	config Config
	// wholeDocuments bounds the large documents that are in memory whole.
	compressing, wholeDocuments *semaphore.Weighted
}

// New returns an ingester.
func New(config Config) *Ingester {
	return &Ingester{config, semaphore.NewWeighted(maxCompressing), semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))}
}

// A publishing is one request on its way into the log.
type publishing struct {
	*Ingester
	ctx     context.Context
	channel string
	schema  *sxp.Schema // the channel's when the request began, or nil
}

// begin checks a request and waits until it may go ahead. Unless it fails, the caller
// must call end.
func (in *Ingester) begin(ctx context.Context, channel, key string) (p publishing, err error) {
	if err := wire.CheckChannel(channel); err != nil {
		return p, err
	}
	if len(key) > maxKeyBytes {
		return p, fmt.Errorf("the idempotency key is longer than %d bytes", maxKeyBytes)
	}
	if err := in.config.Subscribers.AwaitEvaluation(ctx, channel); err != nil {
		return p, err
	}
	if !in.config.Tasks.Enter() {
		return p, ErrClosed
	}
	p = publishing{Ingester: in, ctx: ctx, channel: channel}
	if p.schema, err = in.config.Schemas.Of(ctx, channel); err != nil {
		p.end()
	}
	return p, err
}

func (p publishing) end() { p.config.Tasks.Leave() }

// Publish is the package server's method of that name.
func (in *Ingester) Publish(ctx context.Context, channel, key string, document io.Reader) (uint64, error) {
	return in.PublishAfter(ctx, channel, key, store.AnyHead, document)
}

// PublishAfter is Publish on the condition of store.Log's AppendAfter.
func (in *Ingester) PublishAfter(ctx context.Context, channel, key string, after uint64, document io.Reader) (uint64, error) {
	p, err := in.begin(ctx, channel, key)
	if err != nil {
		return 0, err
	}
	defer p.end()
	buffer := startBuffers.Get().(*bytes.Buffer)
	defer startBuffers.Put(buffer)
	buffer.Reset()
	if _, err := buffer.ReadFrom(io.LimitReader(document, smallBytes+1)); err != nil {
		return 0, err
	}
	start := buffer.Bytes()
	if after == store.AnyHead && in.isSmall(start) {
		outcome := p.publishSmall([]Small{{XML: start, Key: key}}, false)[0]
		return outcome.Seq, outcome.Err
	}
	whole, release, err := in.receive(start, document)
	if err != nil {
		return 0, err
	}
	defer release()
	return p.publishLarge(key, after, whole)
}

// startBuffers hold the start of an upload.
var startBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// isSmall is false for compressed input, whose size does not show, and on a server
// that cuts documents into fragments.
func (in *Ingester) isSmall(data []byte) bool {
	gzipped := bytes.HasPrefix(data, []byte{0x1f, 0x8b})
	return len(data) <= smallBytes && in.config.MaxFragment == 0 && !gzipped && !codec.IsCompressed(data)
}

// receive reads the rest of an upload, and returns a reader of all of it that will not
// keep its caller waiting.
func (in *Ingester) receive(start []byte, rest io.Reader) (whole io.ReadSeeker, release func(), err error) {
	if seeker, ok := rest.(io.ReadSeeker); ok { // a file, or memory
		if _, err := seeker.Seek(-int64(len(start)), io.SeekCurrent); err == nil {
			return seeker, func() {}, nil
		}
	}
	if len(start) <= smallBytes {
		return bytes.NewReader(start), func() {}, nil
	}
	received := &spool.Spool{Frugal: true, Dir: in.config.TempDir}
	// Beyond the limit, it is left to the compressor to refuse the document.
	limited := io.LimitReader(io.MultiReader(bytes.NewReader(start), rest), in.config.Limits.Size+smallBytes)
	if _, err := io.Copy(diskWriter{received}, limited); err != nil {
		received.Close()
		return nil, nil, err
	}
	return received.Section(spool.Span{To: received.Size()}), received.Close, nil
}

// A diskWriter tells the server's own failures from the publisher's.
type diskWriter struct{ io.Writer }

func (w diskWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	if err != nil {
		err = fmt.Errorf("%w: %w", store.ErrWrite, err)
	}
	return n, err
}

// schemaError gives a violation of the channel's schema its HTTP status.
func schemaError(err error) error {
	if v, ok := errors.AsType[*validate.Violation](err); ok {
		return &api.Error{Status: http.StatusUnprocessableEntity, Message: v.Error(), Line: v.Line, Column: v.Column, Cause: v.Describe(), Path: v.Path}
	}
	return err
}
