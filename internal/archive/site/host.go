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
	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/service/store"
)

const (
	headerTimeout = 30 * time.Second
	// requestTimeout bounds one request, from its header to its last row.
	requestTimeout = time.Hour
	// maxRequests is how many admitted requests are served at once; more wait.
	maxRequests = 16
)

// Caller is who makes a request.
type Caller struct{ Peer, Token, Invitation string }

// Host is a server's side of the protocol. It keeps each fragment in a channel of
// the server's log, so batches are .twc documents, and are in its backups.
// Retention spares those channels, so the batches are numbered from the last document
// that went when the channel was deleted, if it ever was.
type Host struct {
	Log store.Log
	// Publish fails with store.ErrHeadMoved unless after is the channel's head.
	Publish func(ctx context.Context, channel, key string, after uint64, document io.Reader) (uint64, error)
	// MayRead and MayStore apply the server's access rules to a collection.
	MayRead, MayStore func(c Caller, collection string) bool
	// CacheBytes bounds the memory of the batches that are kept open between queries.
	CacheBytes int64

	start    sync.Once
	requests chan struct{}

	mu    sync.Mutex
	cache cache.Cache[batchKey, *codec.Document]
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
	h.start.Do(func() {
		h.requests = make(chan struct{}, maxRequests)
		h.cache.Limit, h.cache.Policy = h.CacheBytes, cache.Random // every query passes over all batches in order
	})
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	_ = stream.SetReadDeadline(time.Now().Add(headerTimeout)) // ctx bounds it anyway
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
		_ = stream.SetReadDeadline(time.Now().Add(headerTimeout))
		watch()
		<-ctx.Done()
	}
}

// answer calls watch once it has read the whole request.
func (h *Host) answer(ctx context.Context, stream network.Stream, r *bufio.Reader, watch func()) error {
	o, err := receiveJSON[requestHeader](r, maxHeader)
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
	_ = stream.SetReadDeadline(time.Now().Add(requestTimeout))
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

func (h *Host) append(ctx context.Context, o requestHeader, r *bufio.Reader) error {
	_, batch, err := next(r, maxMessage)
	if err != nil {
		return err
	}
	defer io.Copy(io.Discard, batch) //nolint:errcheck // only so that a client still writing hears the cause
	if o.Number < 1 {
		return ErrOvertaken
	}
	extent, err := h.Log.Extent(ctx, o.Store.channel())
	if err == nil {
		_, err = h.Publish(ctx, o.Store.channel(), "", extent.Dropped+uint64(o.Number-1), batch)
	}
	if errors.Is(err, store.ErrHeadMoved) {
		return ErrOvertaken
	}
	return err
}

func (h *Host) query(ctx context.Context, channel string, q Query, w io.Writer) error {
	names, values := []string{"batch", "docs", "hidden"}, [][]xquery.Item{nil, stringItems(q.Docs...), stringItems(q.Hidden...)}
	for i, s := range q.Strings {
		names, values = append(names, "s"+strconv.Itoa(i)), append(values, stringItems(s))
	}
	parsed, err := xquery.Parse(q.Text, xquery.Options{Namespaces: q.Namespaces, External: names})
	if err != nil {
		return err
	}
	extent, err := h.Log.Extent(ctx, channel)
	if err != nil {
		return err
	} else if extent.Head == extent.Dropped {
		return ErrNotLoaded
	}
	rows := parallel.NewPipeline(runtime.GOMAXPROCS(0), func(packed []byte) error { return send(w, kindRows, packed) })
	for seq := extent.Dropped + 1; seq <= extent.Head && err == nil; seq++ {
		err = rows.Go(func() ([]byte, error) {
			doc, err := h.open(ctx, batchKey{channel, seq})
			if err != nil {
				return nil, fmt.Errorf("batch %d: %w", seq-extent.Dropped, err)
			}
			return evaluate(ctx, parsed, doc, values[1:])
		})
	}
	if err != nil {
		return err
	}
	return rows.Wait()
}

func stringItems(list ...string) (items []xquery.Item) {
	for _, s := range list {
		items = append(items, xquery.String(s))
	}
	return items
}

// evaluate returns a query's one item for a batch, compressed.
func evaluate(ctx context.Context, q *xquery.Query, batch *codec.Document, values [][]xquery.Item) (packed []byte, err error) {
	ev := xquery.NewEvaluator(ctx)
	tree := ev.Open(batch)
	tree.Origin = func(n codec.Node) string { return documentAround(batch, n) }
	err = ev.Write(q, func(xml []byte) error {
		if packed != nil {
			return errors.New("the query gave several items for a batch, and not one")
		} else if len(xml) > maxMessage {
			return fmt.Errorf("the answer for one batch is over the limit of %d bytes", maxMessage)
		}
		packed = s2.Encode(nil, xml)
		return nil
	}, append([][]xquery.Item{{tree.Node(batchElement)}}, values...)...)
	if err == nil && packed == nil {
		err = errors.New("the query gave no item for a batch")
	}
	return packed, err
}

const batchElement codec.Node = 1

// documentAround names the document of the part that a node is in.
func documentAround(batch *codec.Document, n codec.Node) string {
	tree := batch.Tree()
	for tree.Parent(n) > batchElement {
		n = tree.Parent(n)
	}
	if name := n + 1; name < tree.End(n) && batch.Paths()[tree.Path(name)].Local == "doc" {
		return fmt.Sprintf("document %.200q", tree.Value(name))
	}
	return ""
}

// Forget drops a channel's batches from the cache.
func (h *Host) Forget(channel string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for key := range h.cache.All() {
		if key.channel == channel {
			h.cache.Delete(key)
		}
	}
}

func (h *Host) open(ctx context.Context, key batchKey) (*codec.Document, error) {
	h.mu.Lock()
	doc, _ := h.cache.Get(key)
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
	size := xquery.Memory(doc)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.cache.Put(key, doc, size)
	return doc, nil
}
