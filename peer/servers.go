package peer

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	libp2p "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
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

func (p *Peer) serverAddrs() (addrs []ma.Multiaddr) {
	for _, s := range p.servers {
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

// stayConnected goes through the servers in order of preference, round after round.
func (p *Peer) stayConnected() {
	servers, last := byPreference(p.host.ID(), p.servers), (*trusted)(nil)
	for wait := firstRetry; !p.over(); wait = min(2*wait, longestRetry) {
		var refusals []error
		for i, s := range servers {
			se, err := p.connect(s)
			if err == nil {
				if s != last {
					p.forgetHeld()
				}
				if last, err = s, se.serve(s, servers[:i]); time.Since(se.began) > longestRetry {
					wait = firstRetry
				}
			}
			// A refusal at the door may come from a server that does not belong
			// with the others, so it is final only when all agree.
			if refused := errors.As(err, new(refusal)); refused && se != nil {
				p.stop(err)
			} else if refused {
				if refusals = append(refusals, err); len(refusals) == len(servers) {
					p.stop(errors.Join(refusals...))
				}
			}
			if p.over() {
				return
			}
			// After a partition the old connection may look alive for a long time.
			_ = p.host.Network().ClosePeer(s.ID)
			if errors.Is(err, errReturning) {
				break
			}
			s.complain(err)
		}
		wake.Sleep(p.ctx, wait/2+rand.N(wait/2))
	}
}

func (p *Peer) over() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.leaving || p.ctx.Err() != nil
}

// complain logs the first of a run of failures.
func (s *trusted) complain(err error) {
	switch {
	case s.complained:
	case errors.As(err, new(refusal)):
		log.Errorw("a server cannot be used; trying the others", "address", s.Addrs[0], "cause", err)
	default:
		log.Warnw("a server is out of reach; trying until one answers", "address", s.Addrs[0], "cause", err)
	}
	s.complained = true
}

// explain makes a wrong ID final, unless the address has been right before.
func (s *trusted) explain(err error) error {
	if other, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok && !s.reached {
		return refusedf("the server at %s is %s, not %s", s.Addrs[0], other.Actual, other.Expected)
	}
	return err
}

// checkOrigin makes sure that a server's document numbers are those of the
// peer's positions. A server on its own numbers in its own name.
func (p *Peer) checkOrigin(s *trusted, welcome *wire.Welcome) error {
	origin := cmp.Or(welcome.Cluster, s.ID.String())
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.origin == "" {
		p.origin = origin
	}
	if origin != p.origin {
		return refusedf("this peer's positions are in the documents of %.80q, and mean nothing on server %s, which has those of %.80q; give only servers of one cluster, or use another folder",
			p.origin, s.ID, origin)
	}
	if welcome.Cluster == "" && len(p.servers) > 1 && !s.reached {
		log.Warnw("this server is not in a cluster, so the others cannot stand in for it", "address", s.Addrs[0])
	}
	return nil
}

// forgetHeld empties the cache: children accept only their own server's signature.
func (p *Peer) forgetHeld() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cache = cache{limit: p.cache.limit}
	for _, sub := range p.subs {
		sub.held = nil
	}
}

// serve runs a session until it ends, or until one of the better servers is back.
// Without that, restarting the servers in turn would leave the last one idle.
func (se *session) serve(s *trusted, better []*trusted) error {
	log.Infow("connected", "server", s.ID)
	s.reached, s.complained = true, false
	se.tasks.Go(func() {
		for period := returnPings * se.pace.Ping(); len(better) > 0 && wake.Sleep(se.ctx, period/2+rand.N(period)); {
			for _, b := range better {
				conn, _, err := se.greet(se.ctx, b)
				if err == nil {
					conn.Abort()
				}
				if _ = se.host.Network().ClosePeer(b.ID); err == nil {
					se.handOver()
					se.end(errReturning)
					return
				}
			}
		}
	})
	return se.run()
}
