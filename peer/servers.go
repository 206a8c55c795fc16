package peer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2p "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/base/backoff"
	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
)

const (
	firstRetry   = 50 * time.Millisecond
	longestRetry = 2 * time.Second
	// returnPings is about how long a peer stays with a stand-in before it looks
	// whether a server that it prefers is back.
	returnPings = 30
)

// A trusted server is one that the user gave. Each signs with its own key.
type trusted struct {
	libp2p.AddrInfo
	key crypto.PubKey
	// These belong to the goroutine that connects.
	reached, complained bool
}

// parseServers takes several addresses with one ID as one server.
func parseServers(addrs []string) (servers []*trusted, err error) {
	if len(addrs) == 0 {
		return nil, errors.New("a peer needs the address of a server")
	}
	for _, addr := range addrs {
		info, err := p2p.ParseServer(addr)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(servers, func(s *trusted) bool { return s.ID == info.ID }); i >= 0 {
			servers[i].Addrs = append(servers[i].Addrs, info.Addrs...)
			continue
		}
		key, err := info.ID.ExtractPublicKey()
		if err != nil {
			return nil, fmt.Errorf("%s is not the ID of a Twigcast server: %w", info.ID, err)
		}
		servers = append(servers, &trusted{AddrInfo: info, key: key})
	}
	return servers, nil
}

func addressesOf(servers []*trusted) (addrs []ma.Multiaddr) {
	for _, s := range servers {
		addrs = append(addrs, s.Addrs...)
	}
	return addrs
}

// byPreference is rendezvous hashing. Peers spread evenly whatever the order of
// their lists, a lost server's peers spread over all the rest, and a new server
// takes only its share.
func byPreference(self libp2p.ID, servers []*trusted) []*trusted {
	weight := func(s *trusted) []byte {
		sum := sha256.Sum256([]byte(self + s.ID))
		return sum[:]
	}
	return slices.SortedFunc(slices.Values(servers), func(a, b *trusted) int { return bytes.Compare(weight(a), weight(b)) })
}

var errReturning = errors.New("a server that this peer prefers is back")

// A connector keeps a peer connected to one of its servers.
type connector struct {
	core    *core
	store   *store
	host    host.Host
	servers []*trusted

	current atomic.Pointer[connection] // nil while every server is out of reach
	leaving atomic.Bool
}

// run goes through the servers in order of preference, round after round.
func (c *connector) run(ctx context.Context) {
	servers, last := byPreference(c.host.ID(), c.servers), (*trusted)(nil)
	over := func() bool { return c.leaving.Load() || ctx.Err() != nil }
	for retry := (backoff.Backoff{First: firstRetry, Max: longestRetry, Jitter: true}); !over(); wake.Sleep(ctx, retry.Next()) {
		var refusals []error
		for i, s := range servers {
			conn, err := c.connect(ctx, s)
			if err == nil {
				if s != last {
					c.core.with(func(f *follow.Follower) { f.Relay.EmptyCache() })
				}
				last, err = s, c.serve(ctx, conn, servers[:i])
				if time.Since(conn.began) > longestRetry {
					retry.Reset()
				}
			}
			// A refusal at the door may come from a server that does not belong
			// with the others, so it is final only when all agree.
			if follow.IsRefusal(err) && conn != nil {
				c.core.tasks.Stop(err)
			} else if follow.IsRefusal(err) {
				if refusals = append(refusals, err); len(refusals) == len(servers) {
					c.core.tasks.Stop(errors.Join(refusals...))
				}
			}
			if over() {
				return
			}
			// After a partition the old connection may look alive for a long time.
			_ = c.host.Network().ClosePeer(s.ID)
			if errors.Is(err, errReturning) {
				break
			}
			s.complain(err)
		}
	}
}

// connect greets a server, and makes sure that its document numbers are those of the
// peer's positions. A server on its own numbers in its own name.
func (c *connector) connect(ctx context.Context, s *trusted) (*connection, error) {
	conn, welcome, err := greet(ctx, c.core, c.host, s)
	if err != nil {
		return nil, err
	}
	theirs := cmp.Or(welcome.Cluster, s.ID.String())
	if ours := c.store.claimOrigin(theirs); ours != theirs {
		conn.control.Abort()
		return nil, follow.Refusef("this peer's positions are in the documents of %.80q, and mean nothing on server %s, which has those of %.80q; give only servers of one cluster, or use another folder",
			ours, s.ID, theirs)
	}
	if welcome.Cluster == "" && len(c.servers) > 1 && !s.reached {
		log.Warnw("this server is not in a cluster, so the others cannot stand in for it", "address", s.Addrs[0])
	}
	return conn, nil
}

// serve runs a session until it ends, or until one of the better servers is back.
// Without that, restarting the servers in turn would leave the last one idle.
func (c *connector) serve(ctx context.Context, conn *connection, better []*trusted) error {
	log.Infow("connected", "server", conn.server.ID)
	conn.server.reached, conn.server.complained = true, false
	conn.tasks = tasks.New(ctx)
	conn.tasks.Go(func(ctx context.Context) {
		for period := returnPings * conn.pace.Ping(); len(better) > 0 && wake.Sleep(ctx, period/2+rand.N(period)); {
			if slices.ContainsFunc(better, func(s *trusted) bool { return c.answers(ctx, s) }) {
				conn.handOver()
				conn.tasks.Stop(errReturning)
				return
			}
		}
	})
	c.current.Store(conn)
	defer c.current.Store(nil)
	return conn.run()
}

func (c *connector) answers(ctx context.Context, s *trusted) bool {
	conn, err := c.connect(ctx, s)
	if err == nil {
		conn.control.Abort()
	}
	_ = c.host.Network().ClosePeer(s.ID)
	return err == nil
}

func (c *connector) acceptLink(stream network.Stream) {
	defer stream.Reset() //nolint:errcheck // it has ended either way
	if conn := c.current.Load(); conn != nil {
		conn.serveChild(stream)
	}
}

// leave hands the peer's children over, and keeps it from connecting again.
func (c *connector) leave() {
	c.leaving.Store(true)
	if conn := c.current.Load(); conn != nil {
		conn.handOver()
	}
}

// complain logs the first of a run of failures.
func (s *trusted) complain(err error) {
	switch {
	case s.complained:
	case follow.IsRefusal(err):
		log.Errorw("a server cannot be used; trying the others", "address", s.Addrs[0], "cause", err)
	default:
		log.Warnw("a server is out of reach; trying until one answers", "address", s.Addrs[0], "cause", err)
	}
	s.complained = true
}

// explain makes a wrong ID final, unless the address has been right before.
func (s *trusted) explain(err error) error {
	if other, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok && !s.reached {
		return follow.Refusef("the server at %s is %s, not %s", s.Addrs[0], other.Actual, other.Expected)
	}
	return err
}
