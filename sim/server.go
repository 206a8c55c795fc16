package sim

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A simServer is the product's own registry and matcher, with a log in memory and a
// clock that the simulation sets.
type simServer struct {
	*registry.Registry
	matcher *matcher.Matcher
	groups  []*evaluatedGroup
	log     []registry.Document
	now     time.Time
}

type evaluatedGroup struct {
	*registry.Group
	head uint64
	live *matcher.Live // nil until loadGroups
}

// newServer starts with the first document in its log, which is not sent. It stands for
// the channel's past, from which placement knows the paths.
func newServer(sc *scenario, config registry.Config) *simServer {
	s := &simServer{now: sc.start.Add(-sc.Network.Interval)}
	s.store(sc.publications[0])
	config.Pace, config.MaxSubscriptions, config.Expiry = wire.DefaultPace, 1, time.Hour
	config.StartGroup = func(g *registry.Group, head uint64) (stop func()) {
		group := &evaluatedGroup{Group: g, head: head}
		s.groups = append(s.groups, group)
		return func() {
			s.groups = slices.DeleteFunc(s.groups, func(other *evaluatedGroup) bool { return other == group })
		}
	}
	s.Registry = registry.New(config)
	s.matcher = matcher.New(matcher.Config{Registry: s.Registry, Lock: new(sync.Mutex), Log: s, Key: sc.key, Now: func() time.Time { return s.now }})
	return s
}

func (s *simServer) head() uint64 { return uint64(len(s.log)) }

func (s *simServer) store(pub *publication) {
	s.log = append(s.log, registry.Document{Seq: s.head() + 1, Time: s.now, Doc: pub.doc, Stored: pub.stored})
}

// Read implements matcher.Log. It gives one document, so each is a batch of its own.
func (s *simServer) Read(_ context.Context, _ string, from uint64, _ matcher.ReadOptions) ([]registry.Document, error) {
	return []registry.Document{s.log[from-1]}, nil
}

// EachBlock implements matcher.Log, which never calls it: Read gives every document whole.
func (s *simServer) EachBlock(context.Context, string, uint64, func(*codec.Block) error) error {
	return errors.ErrUnsupported
}

// loadGroups readies the groups that the registry has started since the last call.
func (s *simServer) loadGroups(ctx context.Context) {
	for _, g := range s.groups {
		if g.live == nil {
			g.live = s.matcher.NewLive(g.Group, g.head)
			g.live.LoadHead(ctx)
		}
	}
}

// publish has a document evaluated and committed. Evaluation can start further groups,
// for queries that prove costly.
func (s *simServer) publish(ctx context.Context, pub *publication) error {
	s.store(pub)
	for {
		s.loadGroups(ctx)
		behind := slices.IndexFunc(s.groups, func(g *evaluatedGroup) bool { return g.live.Head() < s.head() })
		if behind < 0 {
			return nil
		}
		if _, err := s.groups[behind].live.Next(ctx); err != nil {
			return err
		}
	}
}

// passOver moves the head past a document whose results Twigcast does not carry.
func (s *simServer) passOver(pub *publication) {
	s.store(pub)
	for _, g := range s.groups {
		s.PassOver(g.Group, s.head(), false)
	}
}
