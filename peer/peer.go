package peer

import (
	"context"
	"errors"
	"sync"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/peer/internal/outdir"
)

var log = logging.Logger("twigcast/peer")

var errClosed = errors.New("the peer has stopped")

// Peer is a running peer. Its methods may be called concurrently.
type Peer struct {
	tasks     *tasks.Group
	dir       *datadir.Dir // nil for a peer that keeps no state
	host      host.Host
	core      *core
	store     *store
	output    *output
	connector *connector
	close     func() error
}

// Start opens the data folder and starts a peer. It connects in the background
// and keeps trying, so the server need not be up.
func Start(config Config) (*Peer, error) {
	p := &Peer{tasks: tasks.New(context.Background())}
	p.close = sync.OnceValue(p.shutDown)
	if err := p.open(config); err != nil {
		p.tasks.Stop(err)
		return nil, errors.Join(err, p.Close())
	}
	p.tasks.Go(p.output.run)
	p.tasks.Go(p.store.keep)
	p.tasks.Go(p.connector.run)
	return p, nil
}

func (p *Peer) open(config Config) error {
	servers, err := parseServers(config.Servers)
	if err != nil {
		return err
	}
	if config, err = config.withDefaults(addressesOf(servers)); err != nil {
		return err
	}
	spec, err := config.outputSpec()
	if err != nil {
		return err
	}
	if err := p.openHost(config, !p2p.Loopback(addressesOf(servers)...)); err != nil {
		return err
	}
	p.core = newCore(config, p.tasks, p.host.ID())
	p.store = newStore(p.core, p.dir)
	p.output = &output{core: p.core, store: p.store, format: spec.Printer.Format, streams: newStreams(spec),
		slow: slowCalls{core: p.core, running: map[*follow.Subscription]*slowCall{}}}
	if err := p.store.load(p.output.streams.load); err != nil {
		return err
	}
	if config.Out != "" {
		if p.output.files, err = outdir.Open(config.Out, p.core.follower.Done); err != nil {
			return err
		}
	}
	p.connector = &connector{core: p.core, store: p.store, host: p.host, servers: servers}
	for _, v := range wire.Versions() {
		p.host.SetStreamHandler(v.Link(), p.connector.acceptLink)
	}
	for _, addr := range config.Listen {
		if _, err := p2p.Listen(p.host, addr); err != nil {
			return err
		}
	}
	return nil
}

// openHost also opens the data folder, which has the host's key.
func (p *Peer) openHost(config Config, punch bool) (err error) {
	var key crypto.PrivKey
	if config.Data == "" {
		key, _, err = crypto.GenerateEd25519Key(nil)
	} else if p.dir, err = datadir.Open(config.Data, dataFormat); err == nil {
		key, err = p2p.Key(p.dir)
	}
	if err != nil {
		return err
	}
	newHost := p2p.New
	if config.MaxFragment > 0 {
		newHost = p2p.NewFrugal
	}
	p.host, err = newHost(key, punch)
	return err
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
	st := Status{Data: p.core.config.Data, Delivered: p.output.delivered.Load(), BytesSent: p.core.sent.Load() + p.core.relayed.Load()}
	if c := p.connector.current.Load(); c != nil {
		st.Connected, st.Server = true, c.server.ID.String()
	}
	p.core.with(func(f *follow.Follower) { st.Children, st.Waiting = f.Relay.Children(), f.Waiting() })
	return st
}

// Wait returns when ctx ends, or when the peer stops. It stops by itself only
// on an error that trying again cannot mend, such as a revoked invitation, a
// full disk or an error from Handle, and Wait then returns that error. Close
// must be called in either case.
func (p *Peer) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-p.tasks.Context().Done():
	}
	if err := context.Cause(p.tasks.Context()); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// Close hands the peer's children over to other parents, stores its positions
// and stops it. It waits for Handle to return, so Handle must not call it.
func (p *Peer) Close() error { return p.close() }

func (p *Peer) shutDown() (err error) {
	if p.connector != nil {
		p.connector.leave()
	}
	p.tasks.Stop(errClosed)
	if p.host != nil {
		err = p.host.Close()
	}
	p.tasks.Wait()
	if errors.Is(context.Cause(p.tasks.Context()), errClosed) {
		err = errors.Join(err, p.store.save())
		p.store.saveBases()
	}
	if p.dir != nil {
		err = errors.Join(err, p.dir.Close())
	}
	return err
}
