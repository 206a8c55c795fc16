package interleave

import (
	"bytes"
	"context"
	"crypto/sha512"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// A hash stands in for the server's signature, which would take most of a run's time.
// The liars here do not know how to forge it.
type (
	hashSigner   struct{ crypto.PrivKey }
	hashVerifier struct{ crypto.PubKey }
)

func (hashSigner) Sign(data []byte) ([]byte, error) {
	sum := sha512.Sum512(data)
	return sum[:], nil
}

func (hashSigner) GetPublic() crypto.PubKey { return hashVerifier{} }

func (hashVerifier) Verify(data, signature []byte) (bool, error) {
	sum := sha512.Sum512(data)
	return bytes.Equal(sum[:], signature), nil
}

const serverID = libp2p.ID("server")

// server does for a registry what server/internal/dispatch does.
type server struct {
	world    *world
	registry *registry.Registry
	matcher  *matcher.Matcher
	groups   []*matcher.Live
	hasJobs  bool
	streams  []*stream
}

func newServer(w *world) *server {
	s := &server{world: w}
	s.registry = registry.New(registry.Config{
		Pace: pace, MaxSubscriptions: 1000, Expiry: time.Hour, CacheBytes: w.cacheBytes,
		JobQueued: func() { s.hasJobs = true },
		StartGroup: func(g *registry.Group, head uint64) func() {
			live := s.matcher.NewLive(g, head)
			s.groups = append(s.groups, live)
			return func() { s.groups = slices.DeleteFunc(s.groups, func(l *matcher.Live) bool { return l == live }) }
		},
	})
	s.matcher = matcher.New(matcher.Config{
		Registry: s.registry, Lock: noLock{}, Log: &w.log, Key: w.key, Now: func() time.Time { return w.now }, Bases: delivery.NewBases(w.cacheBytes),
	})
	return s
}

func (s *server) actions(list []action) []action {
	w := s.world
	if s.hasJobs {
		list = append(list, func() { s.hasJobs = s.registry.Step(w.now) })
	}
	for _, live := range s.groups {
		if live.Head() < w.log.head() {
			list = append(list, func() {
				_, err := live.Next(context.Background())
				w.check(err)
			})
		}
	}
	for _, st := range s.streams {
		if st.woken {
			list = append(list, st.feed)
		}
	}
	return list
}

// A session is a control stream, with both of its ends.
type session struct {
	*registry.Session
	up                            queue[*wire.Request]
	down                          queue[*wire.Update]
	hasNews, hasRequests, pingDue bool
	waiting                       bool // for a job that a request has started
}

func (s *server) handle(p *peer, se *session, req *wire.Request) {
	w, done := s.world, func() { se.waiting = false }
	w.traced(p.name, "server", req)
	s.registry.Heard(se.Session, req, w.now)
	switch body := req.Body.(type) {
	case *wire.Request_Subscribe:
		parsed, err := registry.ParseRequest(p.id(), body.Subscribe, sxp.DefaultMaxBytes)
		w.check(err)
		for i, asked := range parsed.Queries {
			parsed.Queries[i].Rewriting = registry.Rewrite(nil, asked.Query)
		}
		parsed.Head, se.waiting = w.log.head(), true
		s.registry.Subscribe(se.Session, parsed, done, w.now)
	case *wire.Request_Unsubscribe:
		se.waiting = true
		s.registry.Unsubscribe(se.Session, body.Unsubscribe.Subscriptions, done, w.now)
	case *wire.Request_Ack:
		s.registry.Acknowledge(se.Session, body.Ack)
	case *wire.Request_Report:
		s.registry.HandleReport(se.Session, body.Report, w.now)
	case *wire.Request_Leave:
		s.registry.Leave(se.Session, w.now)
	}
}

// A stream is an event stream with one query.
type stream struct {
	*expectation
	feeder *matcher.StreamFeeder
	woken  bool
}

func (s *server) openStream(e *expectation) {
	st := &stream{expectation: e, woken: true}
	req := registry.Request{Channel: channel, Head: s.world.log.head(), Queries: []registry.Asked{{Query: e.query, Rewriting: registry.Rewrite(nil, e.query)}}}
	st.feeder = s.matcher.NewStreamFeeder(s.registry.OpenStream(req, e.done, true, func() { st.woken = true }), e.done)
	s.streams = append(s.streams, st)
}

func (st *stream) feed() {
	st.woken = false
	progress, err := st.feeder.Next(context.Background())
	st.world.check(err)
	for _, d := range progress.Documents {
		st.result(d.Seq, describe(d.Doc, d.Matches[0].Result))
	}
	if progress.MissedFrom > 0 {
		st.missed(progress.MissedFrom, progress.Position)
	}
	st.woken = st.woken || !progress.Idle
}
