package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/store"
)

var log = logging.Logger("twigcast/server")

// dataFormat is the version of what a server keeps in its data folder.
const dataFormat = "server 1"

// Server is a running server. Its methods may be called concurrently.
type Server struct {
	config   Config
	pace     wire.Pace
	dir      *datadir.Dir
	log      store.Log
	shared   store.Records
	rules    *access.Rules
	key      crypto.PrivKey
	host     host.Host
	circuits bool
	url      string
	token    string

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	closers []io.Closer // closed last to first
	close   func() error

	sent  atomic.Int64 // bytes, to peers
	saved atomic.Int64 // about the bytes that relays sent in its place
	// Of the documents evaluated: their fragments, and those that were opened.
	fragments, fragmentsRead atomic.Int64
	listeners                listeners
	restored                 restoration
	schemas                  schemas
	snapshots                snapshots
	cluster                  cluster
	compressing              chan struct{} // a token for each publish under way
	rereading                chan struct{} // a token for each old document being evaluated
	unsaved                  wake.Signal
	saving                   sync.Mutex // held, before mu, while records are written

	mu            sync.Mutex
	sessions      map[peer.ID]*session
	channels      map[string]*channel // those with a subscriber online
	subscriptions map[wire.ID]*subscription
	held          map[peer.ID]int // how many of them each peer has
	changed       map[wire.ID]struct{}
	places        *placement.Tree
	standing      standing
	cache         cache
}

// Start opens the data folder and starts to serve peers and HTTP.
func Start(config Config) (*Server, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Server{
		config:        config,
		pace:          wire.Pace(config.Ping),
		compressing:   make(chan struct{}, maxPublishes),
		rereading:     make(chan struct{}, runtime.GOMAXPROCS(0)),
		schemas:       schemas{review: wake.New()},
		unsaved:       wake.New(),
		sessions:      map[peer.ID]*session{},
		channels:      map[string]*channel{},
		subscriptions: map[wire.ID]*subscription{},
		held:          map[peer.ID]int{},
		changed:       map[wire.ID]struct{}{},
		places:        placement.New(),
		standing:      newStanding(),
		cache:         cache{limit: config.CacheBytes, editions: map[editionKey]*edition{}, loading: map[editionKey]func() (*edition, error){}},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shutDown)
	for _, step := range []func() error{s.openData, s.listenToPeers, s.listenToHTTP, s.serveArchive} {
		if err := step(); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	s.spawn(s.keepRecords)
	s.spawn(s.keepHouse)
	s.spawn(s.followSchemas)
	s.spawn(s.keepTrimmed)
	s.spawn(s.watchCluster)
	return s, nil
}

func (s *Server) listenToPeers() error {
	addrs, err := p2p.ParseListen(s.config.Listen)
	if err != nil {
		return err
	}
	s.circuits = !p2p.Loopback(addrs...)
	if s.circuits && !s.config.Open && s.admitsAll() {
		return errors.New("listening beyond loopback needs a rule on who may subscribe: --invite-only, --allow PEER, or --open for everybody")
	}
	if s.host, err = p2p.New(s.key, false); err != nil {
		return err
	}
	s.closers = append(s.closers, s.host)
	s.host.SetStreamHandler(wire.ControlProtocol, s.handler(s.serveControl))
	s.host.SetStreamHandler(wire.LinkProtocol, s.handler(s.serveLink))
	s.host.SetStreamHandler(wire.SchemaProtocol, s.handler(s.serveSchema))
	if s.circuits {
		relay, err := p2p.ServeCircuits(s.host, func(id peer.ID) bool {
			s.mu.Lock()
			defer s.mu.Unlock()
			return s.sessions[id] != nil
		})
		if err != nil {
			return err
		}
		s.closers = append(s.closers, relay)
	}
	for _, addr := range s.config.Listen {
		if err := s.listenAsBefore(addr, func(addr string) (string, error) { return p2p.Listen(s.host, addr) }); err != nil {
			return err
		}
	}
	return nil
}

const portsBucket = "ports"

// listenAsBefore listens where the same request led last time, if it can, so
// that peers find a restarted server whose port was left to chance.
func (s *Server) listenAsBefore(asked string, listen func(string) (bound string, err error)) error {
	var before string
	err := s.dir.Each(portsBucket, func(k, v []byte) error {
		if string(k) == asked {
			before = string(v)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if before != "" && before != asked {
		if _, err := listen(before); err == nil {
			return nil
		}
	}
	bound, err := listen(asked)
	if err != nil || bound == before {
		return err
	}
	return s.dir.Apply(datadir.Batch{portsBucket: {asked: []byte(bound)}})
}

// enter counts the caller as running, unless the server is closing. The caller
// must then call s.running.Done.
func (s *Server) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.running.Add(1)
	return true
}

// spawn may be called only during Start, or by what is itself counted as running.
func (s *Server) spawn(f func()) { s.running.Go(f) }

func (s *Server) handler(serve func(network.Stream)) network.StreamHandler {
	return func(stream network.Stream) {
		defer stream.Reset() //nolint:errcheck // it has ended either way
		if s.enter() {
			defer s.running.Done()
			serve(stream)
		}
	}
}

// keepHouse does what depends on the time alone.
func (s *Server) keepHouse() {
	var expired time.Time
	for wake.Sleep(s.ctx, s.pace.Ping()) {
		now := time.Now()
		s.mu.Lock()
		s.enforceAccess()
		s.forgive(now)
		s.trimCache(now)
		if now.Sub(expired) > min(time.Minute, s.config.Expiry/4) {
			s.expire(now)
			expired = now
		}
		s.mu.Unlock()
	}
}

// Addrs returns the full multiaddrs that peers can be given, TCP first.
func (s *Server) Addrs() []string {
	var addrs []string
	for _, addr := range p2p.Addrs(s.host) {
		addrs = append(addrs, fmt.Sprintf("%s/p2p/%s", addr, s.host.ID()))
	}
	return addrs
}

// URL returns the base URL of the HTTP API.
func (s *Server) URL() string { return s.url }

// Close stops the server. Peers keep their positions and wait for it to return.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() (err error) {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	for _, c := range slices.Backward(s.closers) {
		err = errors.Join(err, c.Close())
	}
	s.running.Wait()
	if s.log != nil {
		err = errors.Join(err, s.saveRecords(), s.log.Close())
	}
	if s.dir != nil {
		err = errors.Join(err, s.dir.Close())
	}
	return err
}
