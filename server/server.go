package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/server/internal/admission"
	"github.com/twigcast/twigcast/server/internal/dashboard"
	"github.com/twigcast/twigcast/server/internal/dispatch"
	"github.com/twigcast/twigcast/server/internal/httpapi"
	"github.com/twigcast/twigcast/server/internal/ingest"
	"github.com/twigcast/twigcast/server/internal/schemas"
	"github.com/twigcast/twigcast/server/internal/storage"
)

// Server is a running server. Its methods may be called concurrently.
type Server struct {
	config Config
	tasks  *tasks.Group
	token  string

	storage    *storage.Storage
	gate       *admission.Gate
	schemas    *schemas.Store
	dispatcher *dispatch.Dispatcher
	ingester   *ingest.Ingester
	sources    *source.Set
	api        *httpapi.API
	host       host.Host

	listeners []io.Closer // closed last to first
	close     func() error
}

// Start opens the data folder and starts to serve peers and HTTP.
func Start(config Config) (*Server, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Server{config: config, tasks: tasks.New(context.Background())}
	s.close = sync.OnceValue(s.shutDown)
	// HTTP comes last, so that whoever gets an answer there finds every protocol served.
	for _, step := range []func() error{s.openData, s.startParts, s.startSources, s.listenToPeers, s.listenToHTTP} {
		if err := step(); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	s.tasks.Go(s.storage.KeepTrimmed)
	s.tasks.Go(s.storage.FollowDeletions)
	return s, nil
}

func (s *Server) openData() (err error) {
	ctx, c := s.tasks.Context(), s.config
	retention := store.Retention{Age: c.RetainAge, Count: c.RetainCount, Bytes: c.RetainBytes}
	if s.storage, err = storage.Open(ctx, storage.Config{Data: c.Data, NATS: store.NATS(c.JetStream), Retention: retention, Pace: wire.Pace(c.Ping), CacheBytes: c.CacheBytes}); err != nil {
		return err
	}
	if s.gate, err = admission.New(ctx, admission.Config{Open: c.Open, InviteOnly: c.InviteOnly, Allow: c.Allow}, s.storage); err != nil {
		return err
	}
	s.token, err = api.LoadToken(s.storage.Dir)
	return err
}

func (s *Server) startParts() (err error) {
	c := s.config
	addrs, err := p2p.ParseListen(c.Listen)
	if err != nil {
		return err
	}
	beyondLoopback := !p2p.Loopback(addrs...)
	if beyondLoopback && !c.Open && s.gate.AdmitsAll() {
		return errors.New("listening beyond loopback needs a rule on who may subscribe: --invite-only, --allow PEER, or --open for everybody")
	}
	s.schemas = schemas.New(s.storage.Records)
	s.dispatcher, err = dispatch.Start(dispatch.Config{
		Registry:      registry.Config{Pace: wire.Pace(c.Ping), MaxSubscriptions: c.MaxSubscriptions, Expiry: c.Expiry, CacheBytes: c.CacheBytes, Uplink: c.Uplink},
		MaxQueryBytes: c.MaxQueryBytes, Circuits: beyondLoopback,
		Tasks: s.tasks, Storage: s.storage, Gate: s.gate, Schemas: s.schemas,
	})
	if err != nil {
		return err
	}
	s.ingester = ingest.New(ingest.Config{
		Limits: c.Limits, MaxFragment: c.MaxFragment, TempDir: c.Data,
		Tasks: s.tasks, Log: s.storage.Log, Schemas: s.schemas, Subscribers: s.dispatcher,
	})
	return nil
}

func (s *Server) listenToPeers() (err error) {
	if s.host, err = p2p.New(s.storage.Key, false); err != nil {
		return err
	}
	s.listeners = append(s.listeners, s.host)
	p2p.TolerateStalls(s.host, wire.Pace(s.config.Ping).Silence())
	for _, v := range wire.Versions() {
		s.handle(v.Control(), s.dispatcher.ServeControl)
		s.handle(v.Link(), s.dispatcher.ServeLink)
	}
	s.handle(wire.SchemaProtocol, s.dispatcher.ServeSchema)
	s.serveArchive()
	if s.dispatcher.Circuits() {
		relay, err := p2p.ServeCircuits(s.host, s.dispatcher.HasSession)
		if err != nil {
			return err
		}
		s.listeners = append(s.listeners, relay)
	}
	for _, addr := range s.config.Listen {
		if err := s.storage.ListenAsBefore(addr, func(addr string) (string, error) { return p2p.Listen(s.host, addr) }); err != nil {
			return err
		}
	}
	return nil
}

// handle has Close wait for the streams of a protocol.
func (s *Server) handle(id protocol.ID, serve func(network.Stream)) {
	s.host.SetStreamHandler(id, func(stream network.Stream) {
		defer stream.Reset() //nolint:errcheck // it has ended either way
		if s.tasks.Enter() {
			defer s.tasks.Leave()
			serve(stream)
		}
	})
}

func (s *Server) listenToHTTP() error {
	c := s.config
	subscribers, _ := c.subscribers() // withDefaults has checked them
	s.api = httpapi.New(httpapi.Config{
		Pace: wire.Pace(c.Ping), MaxQueryBytes: c.MaxQueryBytes, Limits: c.Limits, Token: s.token, Subscribers: subscribers,
		Tasks: s.tasks, Storage: s.storage, Gate: s.gate, Schemas: s.schemas, Ingester: s.ingester, Dispatcher: s.dispatcher, Sources: s.sources,
	})
	if c.HTTP == NoHTTP {
		return nil
	}
	s.routeSources()
	s.api.Handle("GET /v1/status", s.api.Admin(s.getStatus))
	history := new(dashboard.History)
	s.tasks.Go(func(ctx context.Context) { history.Record(ctx, s.sampleChannels) })
	s.storage.OnDeletion(func(channel string, deleted store.Deletions) { history.Forget(channel, deleted.Through) })
	s.api.Handle("GET /v1/history", s.api.Admin(history.Serve))
	s.api.Handle("GET /metrics", api.Metrics(s.token, s.metrics))
	listener, err := s.api.Serve(httpapi.Listen{Address: c.HTTP, TLSCert: c.TLSCert, TLSKey: c.TLSKey, NoLocalTrust: c.NoLocalTrust})
	if listener != nil {
		s.listeners = append(s.listeners, listener)
	}
	return err
}

// Addrs returns the full multiaddrs that peers can be given, TCP first.
func (s *Server) Addrs() []string {
	var addrs []string
	for _, addr := range p2p.Addrs(s.host) {
		addrs = append(addrs, fmt.Sprintf("%s/p2p/%s", addr, s.host.ID()))
	}
	return addrs
}

// AdmitsAll reports whether a peer can subscribe without a grant. See Config.Open.
func (s *Server) AdmitsAll() bool { return s.gate.AdmitsAll() }

// URL returns the base URL of the HTTP API.
func (s *Server) URL() string { return s.api.URL() }

// ReloadCertificate reads Config.TLSCert and TLSKey again, for the connections that
// are yet to come. After an error the old certificate stays in use. Without TLS it
// does nothing.
func (s *Server) ReloadCertificate() error { return s.api.ReloadCertificate() }

// Publish adds a document to a channel, and returns its number once it is
// synced to disk or, in a cluster, acknowledged by JetStream. It reads XML,
// gzipped XML or .twc. A refused document leaves the channel as it was; for
// malformed XML the error is a *codec.SyntaxError.
//
// A key that is not empty makes it safe to try again: for a day, the same
// document with the same key gets the same number and is stored once.
func (s *Server) Publish(ctx context.Context, channel, key string, document io.Reader) (seq uint64, err error) {
	return s.ingester.Publish(ctx, channel, key, document)
}

// SetSchema registers a channel's schema, in a form that [sxp.ParseSchema] reads,
// or with nil removes it. Documents that are published from then on must be valid
// by it. Those already stored stay, and queries on them give what they gave.
func (s *Server) SetSchema(ctx context.Context, channel string, data []byte) error {
	if data == nil {
		return s.schemas.Remove(ctx, channel)
	}
	bundle, err := schema.Decode(data)
	if err == nil {
		_, err = s.schemas.Set(ctx, channel, bundle)
	}
	return err
}

// Close stops the server. Peers keep their positions and wait for it to return.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() (err error) {
	if s.sources != nil {
		s.sources.Close()
	}
	s.tasks.Stop(ingest.ErrClosed)
	for _, l := range slices.Backward(s.listeners) {
		err = errors.Join(err, l.Close())
	}
	s.tasks.Wait()
	if s.dispatcher != nil {
		err = errors.Join(err, s.dispatcher.Close())
	}
	if s.storage != nil {
		err = errors.Join(err, s.storage.Close())
	}
	return err
}
