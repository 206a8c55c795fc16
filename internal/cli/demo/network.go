package demo

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

// deliveryTimeout bounds the wait for one document to reach everybody.
const deliveryTimeout = 2 * time.Minute

// A resultSummary sums up one subscription's results, as XML.
type resultSummary struct {
	items int
	bytes int64
	hash  hash.Hash
}

func newResultSummary() *resultSummary { return &resultSummary{hash: sha256.New()} }

func (t *resultSummary) Write(p []byte) (int, error) {
	t.bytes += int64(len(p))
	return t.hash.Write(p)
}

func (t *resultSummary) add(seq uint64, doc *codec.Document, r sqit.Result) error {
	t.items += r.Count()
	fmt.Fprintln(t.hash, seq)
	return render.Printer{Format: render.XML}.Write(t, render.Label{}, doc, r)
}

func (t *resultSummary) equal(other *resultSummary) bool {
	return bytes.Equal(t.hash.Sum(nil), other.hash.Sum(nil))
}

// network is a server and one peer for each query of a feed.
type network struct {
	feed   *Feed
	folder string
	server *server.Server
	peers  []*peer.Peer
	index  map[string]int // of a peer, by its ID

	mu  sync.Mutex
	got []*resultSummary
}

func start(ctx context.Context, feed *Feed, children int) (_ *network, err error) {
	n := &network{feed: feed, index: map[string]int{}}
	if n.folder, err = os.MkdirTemp("", "twigcast-demo-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			n.close()
		}
	}()
	if n.server, err = server.Start(server.Config{Data: n.folder, Limits: feed.Limits}); err != nil {
		return nil, err
	}
	for i, q := range feed.queries {
		got := newResultSummary()
		p, err := peer.Start(peer.Config{Servers: []string{n.server.Addrs()[0]}, MaxChildren: children, Limits: feed.Limits,
			Notify: func(peer.Notice) {},
			Handle: func(_ context.Context, r peer.Result) error {
				n.mu.Lock()
				defer n.mu.Unlock()
				return got.add(r.Seq, r.Slice, r.Value)
			}})
		if err != nil {
			return nil, err
		}
		n.peers, n.got, n.index[p.ID()] = append(n.peers, p), append(n.got, got), i
		if _, err := p.Subscribe(ctx, wire.DefaultChannel, peer.New, q); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// publish sends the feed a document at a time, as a live one would come.
func (n *network) publish(ctx context.Context) (server.Status, error) {
	for _, doc := range n.feed.documents {
		seq, err := n.server.Publish(ctx, wire.DefaultChannel, "", bytes.NewReader(doc.packed))
		if err != nil {
			return server.Status{}, err
		}
		if err := n.await(ctx, seq); err != nil {
			return server.Status{}, err
		}
	}
	return n.server.Status(ctx)
}

// await returns once every peer has delivered a document, or the server knows
// that it has nothing for that peer.
func (n *network) await(ctx context.Context, seq uint64) error {
	ctx, cancel := context.WithTimeoutCause(ctx, deliveryTimeout, fmt.Errorf("document %d did not reach every peer", seq))
	defer cancel()
	for wake.Sleep(ctx, time.Millisecond) {
		st, err := n.server.Status(ctx)
		if err != nil {
			return err
		}
		waiting := slices.ContainsFunc(st.Subscriptions, func(sub server.SubscriptionStatus) bool {
			i, ours := n.index[sub.Peer]
			return ours && sub.AckedSeq < seq && n.peers[i].Subscriptions()[0].Position < seq
		})
		if !waiting {
			return nil
		}
	}
	return context.Cause(ctx)
}

// check compares what each peer got with what it should have.
func (n *network) check(want []*resultSummary) (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, got := range n.got {
		if !got.equal(want[i]) {
			err = errors.Join(err, fmt.Errorf("peer %d got wrong results for %s: %d, where %d were due", i+1, n.feed.queries[i], got.items, want[i].items))
		}
	}
	return err
}

func (n *network) close() {
	var closing sync.WaitGroup
	for _, p := range n.peers {
		closing.Go(func() { p.Close() })
	}
	closing.Wait()
	if n.server != nil {
		n.server.Close()
	}
	os.RemoveAll(n.folder)
}
