package site

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/service/store"
)

const (
	openingPatience = 30 * time.Second
	// requestPatience bounds one request, from its opening to its last row.
	requestPatience = time.Hour
	// maxRequests is how many admitted requests are served at once; more wait.
	maxRequests = 16
)

// Caller is who makes a request.
type Caller struct{ Peer, Token, Invitation string }

// Host is a server's side of the protocol. It keeps each fragment in a channel of
// the server's log, so batches are .twc documents, and are in its backups.
type Host struct {
	Log store.Log
	// Publish fails with store.ErrHeadMoved unless after is the channel's head.
	Publish func(ctx context.Context, channel, key string, after uint64, document io.Reader) (uint64, error)
	// MayRead and MayStore apply the server's access rules to a collection.
	MayRead, MayStore func(c Caller, collection string) bool
	// CacheBytes bounds the batches that are kept open between queries.
	CacheBytes int64

	start    sync.Once
	requests chan struct{}

	mu     sync.Mutex
	cache  map[batchKey]*codec.Document
	cached int64
}

type batchKey struct {
	channel string
	seq     uint64
}

func (s Store) channel() string { return "archive." + s.Collection + "." + s.ID }

var storeChannel = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^archive\..+\.[0-9a-f]{16}$`) })

// HoldsFragment reports whether a channel is a fragment's, and so must keep all
// its documents.
func HoldsFragment(channel string) bool { return storeChannel().MatchString(channel) }

// Serve answers one request.
func (h *Host) Serve(ctx context.Context, stream network.Stream) {
	h.start.Do(func() { h.requests, h.cache = make(chan struct{}, maxRequests), map[batchKey]*codec.Document{} })
	ctx, cancel := context.WithTimeout(ctx, requestPatience)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	_ = stream.SetReadDeadline(time.Now().Add(openingPatience)) // ctx bounds it anyway
	r := bufio.NewReader(stream)
	// The client closes the stream when it has the answer, or has given up.
	watch := sync.OnceFunc(func() {
		go func() {
			_, _ = r.ReadByte()
			cancel()
		}()
	})
	kind, cause := byte(kindDone), ""
	if err := h.answer(ctx, stream, r, watch); errors.Is(err, ErrNotLoaded) {
		kind = kindNotLoaded
	} else if err != nil {
		kind, cause = kindFailed, err.Error()
	}
	if send(stream, kind, []byte(cause)) == nil {
		_ = stream.SetReadDeadline(time.Now().Add(openingPatience))
		watch()
		<-ctx.Done()
	}
}

// answer calls watch once it has read the whole request.
func (h *Host) answer(ctx context.Context, stream network.Stream, r *bufio.Reader, watch func()) error {
	o, err := receiveJSON[opening](r, maxOpening)
	if err != nil {
		return err
	} else if err := o.Store.check(); err != nil {
		return err
	}
	caller := Caller{stream.Conn().RemotePeer().String(), o.Token, o.Invitation}
	if o.Verb == verbQuery && !h.MayRead(caller, o.Store.Collection) {
		return fmt.Errorf("reading the collection %q needs an invitation to it, or the admin token", o.Store.Collection)
	} else if o.Verb != verbQuery && !h.MayStore(caller, o.Store.Collection) {
		return fmt.Errorf("loading the collection %q needs a publisher's token for it, or the admin token", o.Store.Collection)
	}
	select {
	case h.requests <- struct{}{}:
		defer func() { <-h.requests }()
	case <-ctx.Done():
		return ctx.Err()
	}
	_ = stream.SetReadDeadline(time.Now().Add(requestPatience))
	if err := send(stream, kindDone, nil); err != nil {
		return err
	}
	q := Query{Text: Listing}
	switch o.Verb {
	case verbAppend:
		return h.append(ctx, o, r)
	case verbQuery:
		if q, err = receiveJSON[Query](r, maxQuery); err != nil {
			return err
		}
	case verbList:
	default:
		return fmt.Errorf("unknown verb %.40q", o.Verb)
	}
	watch()
	return h.query(ctx, o.Store.channel(), q, stream)
}

func (h *Host) append(ctx context.Context, o opening, r *bufio.Reader) error {
	_, batch, err := next(r, maxMessage)
	if err != nil {
		return err
	}
	defer io.Copy(io.Discard, batch) //nolint:errcheck // only so that a client still writing hears the cause
	if o.Number < 1 {
		return errOvertaken
	}
	_, err = h.Publish(ctx, o.Store.channel(), "", uint64(o.Number-1), batch)
	if errors.Is(err, store.ErrHeadMoved) {
		return errOvertaken
	}
	return err
}

func (h *Host) query(ctx context.Context, channel string, q Query, w io.Writer) error {
	names, values := []string{"batch", "docs"}, make([][]xquery.Item, 2)
	for _, doc := range q.Docs {
		values[1] = append(values[1], xquery.String(doc))
	}
	for i, s := range q.Strings {
		names, values = append(names, "s"+strconv.Itoa(i)), append(values, []xquery.Item{xquery.String(s)})
	}
	parsed, err := xquery.Parse(q.Text, q.Namespaces, names...)
	if err != nil {
		return err
	}
	extent, err := h.Log.Extent(ctx, channel)
	if err != nil {
		return err
	} else if extent.Head == 0 {
		return ErrNotLoaded
	}
	rows := parallel.NewPipeline(runtime.GOMAXPROCS(0), func(packed []byte) error { return send(w, kindRows, packed) })
	for seq := uint64(1); seq <= extent.Head && err == nil; seq++ {
		err = rows.Go(func() ([]byte, error) {
			doc, err := h.open(ctx, batchKey{channel, seq})
			if err != nil {
				return nil, fmt.Errorf("batch %d: %w", seq, err)
			}
			return evaluate(ctx, parsed, doc, values[1:])
		})
	}
	if err != nil {
		return err
	}
	return rows.Wait()
}

func evaluate(ctx context.Context, q *xquery.Query, batch *codec.Document, values [][]xquery.Item) ([]byte, error) {
	ev := xquery.NewEvaluator(ctx)
	items, err := ev.Evaluate(q, append([][]xquery.Item{{ev.Open(batch).Node(1)}}, values...)...)
	if err != nil {
		return nil, err
	} else if len(items) != 1 {
		return nil, fmt.Errorf("the query gave %d items for a batch, and not one", len(items))
	}
	xml := items[0].Bytes()
	if len(xml) > maxMessage {
		return nil, fmt.Errorf("the answer for one batch is over the limit of %d bytes", maxMessage)
	}
	return s2.Encode(nil, xml), ev.Err()
}

// open drops batches at random to make room. Queries pass over them in order,
// which would always miss if the oldest were dropped.
func (h *Host) open(ctx context.Context, key batchKey) (*codec.Document, error) {
	h.mu.Lock()
	doc := h.cache[key]
	h.mu.Unlock()
	if doc != nil {
		return doc, nil
	}
	r, _, err := h.Log.Open(ctx, key.channel, key.seq)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	if doc, err = codec.Read(r, codec.Options{Limits: wire.AcceptedLimits()}); err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cache[key] == nil {
		h.cache[key], h.cached = doc, h.cached+int64(doc.Size())
	}
	for old, dropped := range h.cache {
		if h.cached <= h.CacheBytes {
			break
		}
		delete(h.cache, old)
		h.cached -= int64(dropped.Size())
	}
	return doc, nil
}
