package peer

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/peer/internal/outdir"
	"github.com/twigcast/twigcast/sqit"
)

var log = logging.Logger("twigcast/peer")

// handover bounds how long Close goes on serving children that are being moved.
const handover = 3 * time.Second

var errClosed = errors.New("the peer has stopped")

// Peer is a running peer. Its methods may be called concurrently.
type Peer struct {
	config  Config
	format  render.Format
	servers []*trusted
	dir     *datadir.Dir // nil for a peer that keeps no state
	out     *outdir.Dir
	host    host.Host

	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	close   func() error
	sent    atomic.Int64 // bytes, to the server and to other peers
	queue   *queue

	saving sync.Mutex // orders the writes of state; taken before mu
	// saveFailed is final: the changes that were lost make any later write unsafe.
	saveFailed error

	mu        sync.Mutex
	subs      map[wire.ID]*subscription
	origin    string   // whose document numbers the positions are; "" until that is known
	queries   int      // given to Subscribe so far
	session   *session // nil while every server is out of reach
	leaving   bool
	unsaved   backlog
	delivered int64 // results, since the start
	cache     cache
}

// Start opens the data folder and starts a peer. It connects in the background
// and keeps trying, so the server need not be up.
func Start(config Config) (*Peer, error) {
	p := &Peer{config: config, subs: map[wire.ID]*subscription{}, queue: newQueue(), unsaved: newBacklog()}
	p.ctx, p.stop = context.WithCancelCause(context.Background())
	p.close = sync.OnceValue(p.shutDown)
	for _, step := range []func() error{p.checkConfig, p.openData, p.listen} {
		if err := step(); err != nil {
			return nil, errors.Join(err, p.Close())
		}
	}
	p.running.Go(p.deliver)
	p.running.Go(p.keepState)
	p.running.Go(p.stayConnected)
	return p, nil
}

func (p *Peer) checkConfig() (err error) {
	c := &p.config
	if p.servers, err = parseServers(c.Servers); err != nil {
		return err
	}
	if c.Handle == nil && c.Out == "" {
		return errors.New("a peer needs Handle or Out, to deliver its results to")
	}
	if c.Key != nil && !c.Changes {
		return errors.New("a key goes with Changes")
	} else if c.Key != nil && !sqit.LooksOnlyDown(c.Key) {
		return errors.New("a key may look only at a result and below it, since a peer has nothing else")
	}
	if c.MaxChildren < 0 || c.CacheBytes < 0 {
		return errors.New("limits cannot be negative")
	}
	if err := c.form().Check(); err != nil {
		return err
	} else if c.NotifyOnly || c.MaxFragment > 0 {
		if c.MaxChildren = 0; c.Changes {
			return errors.New("changes need whole results, so they go with neither NotifyOnly nor MaxFragment")
		}
	}
	if c.Data == "" && c.Out != "" {
		c.Data = filepath.Join(c.Out, ".state")
	}
	if len(c.Listen) == 0 && c.MaxChildren > 0 {
		if c.Listen = p2p.AnyPort(net.IPv4zero); p2p.Loopback(p.serverAddrs()...) {
			c.Listen = p2p.AnyPort(net.IPv4(127, 0, 0, 1))
		} else if slices.ContainsFunc(p.serverAddrs(), p2p.IPv6) {
			c.Listen = p2p.AnyPort(net.IPv6zero)
		}
	}
	p.cache.limit = cmp.Or(c.CacheBytes, DefaultCacheBytes)
	p.format, err = render.ParseFormat(cmp.Or(c.Format, string(render.XML)))
	return err
}

func (p *Peer) openData() (err error) {
	if p.config.Data == "" {
		return nil
	}
	if p.dir, err = datadir.Open(p.config.Data, dataFormat); err != nil {
		return err
	}
	if err := p.loadState(); err != nil || p.config.Out == "" {
		return err
	}
	p.out, err = outdir.Open(p.config.Out, func(id wire.ID) (uint64, bool) {
		if sub := p.subs[id]; sub != nil {
			return sub.done, true
		}
		return 0, false
	})
	return err
}

func (p *Peer) listen() (err error) {
	var key crypto.PrivKey
	if p.dir != nil {
		key, err = p2p.Key(p.dir)
	} else {
		key, _, err = crypto.GenerateEd25519Key(nil)
	}
	if err != nil {
		return err
	}
	newHost := p2p.New
	if p.config.MaxFragment > 0 {
		newHost = p2p.NewFrugal
	}
	if p.host, err = newHost(key, !p2p.Loopback(p.serverAddrs()...)); err != nil {
		return err
	}
	p.host.SetStreamHandler(wire.LinkProtocol, p.acceptLink)
	for _, addr := range p.config.Listen {
		if _, err := p2p.Listen(p.host, addr); err != nil {
			return err
		}
	}
	return nil
}

// Identity returns the ID of the peer that keeps its state in a data folder,
// making one if need be, so that it can be allowed before it first connects.
func Identity(data string) (string, error) {
	dir, err := datadir.Open(data, dataFormat)
	if err == nil {
		defer dir.Close()
	} else if _, noKey := os.Stat(filepath.Join(data, p2p.KeyFile)); errors.Is(err, datadir.ErrInUse) && noKey == nil {
		dir = &datadir.Dir{Path: data} // a key never changes, so reading it needs no lock
	} else {
		return "", err
	}
	key, err := p2p.Key(dir)
	if err != nil {
		return "", err
	}
	id, err := libp2p.IDFromPrivateKey(key)
	return id.String(), err
}

// ID returns the peer's ID.
func (p *Peer) ID() string { return p.host.ID().String() }

// Status is a snapshot of a peer. Its totals are since it started.
type Status struct {
	Data      string // its data folder, or ""
	Connected bool   // to a server
	Server    string // its ID, or ""
	Children  int    // subscriptions that it relays to
	Delivered int64  // results
	Waiting   int    // results that are received and not yet delivered
	BytesSent int64  // to children and to the server
}

// Status describes the peer now.
func (p *Peer) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	st := Status{Data: p.config.Data, Connected: p.session != nil, Delivered: p.delivered, BytesSent: p.sent.Load()}
	if st.Connected {
		st.Server, st.Children = p.session.server.ID.String(), len(p.session.children)
	}
	for _, sub := range p.subs {
		st.Waiting += sub.queued
	}
	return st
}

// Wait returns when ctx ends, or when the peer stops. It stops by itself only
// on an error that trying again cannot mend, such as a revoked invitation, a
// full disk or an error from Handle, and Wait then returns that error. Close
// must be called in either case.
func (p *Peer) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-p.ctx.Done():
	}
	if err := context.Cause(p.ctx); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// Close hands the peer's children over to other parents, stores its positions
// and stops it. It waits for Handle to return, so Handle must not call it.
func (p *Peer) Close() error { return p.close() }

func (p *Peer) shutDown() (err error) {
	p.mu.Lock()
	p.leaving = true
	se := p.session
	p.mu.Unlock()
	if se != nil {
		se.handOver()
	}
	p.mu.Lock()
	p.stop(errClosed)
	p.mu.Unlock()
	if p.host != nil {
		err = p.host.Close()
	}
	p.running.Wait()
	if p.dir != nil {
		if errors.Is(context.Cause(p.ctx), errClosed) {
			err = errors.Join(err, p.save())
		}
		err = errors.Join(err, p.dir.Close())
	}
	return err
}
