// Package admission decides who may subscribe and publish, from a server's settings
// and its grants.
package admission

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/storage"
)

var log = logging.Logger("twigcast/server")

// ErrCutOff is the error of a server that cannot know whether grants have changed.
var ErrCutOff = api.Errorf(http.StatusServiceUnavailable, "this server cannot reach JetStream")

// Config is as in the server's.
type Config struct {
	Open, InviteOnly bool
	Allow            []string
}

// A Gate may be used concurrently.
type Gate struct {
	Rules   *access.Rules
	config  Config
	storage *storage.Storage
}

// New loads the grants, and adds those that the settings ask for.
func New(ctx context.Context, config Config, st *storage.Storage) (*Gate, error) {
	rules, err := access.Load(ctx, st.Records)
	if err != nil {
		return nil, err
	}
	for _, id := range config.Allow {
		if !rules.Subscriber(id, "").All {
			if _, _, err := rules.Add(ctx, access.Grant{Kind: access.Peer, ID: id}); err != nil {
				return nil, err
			}
		}
	}
	return &Gate{rules, config, st}, nil
}

// Open reports whether the operator has asked for everybody to be admitted.
func (g *Gate) Open() bool { return g.config.Open }

// AdmitsAll reports whether every peer is admitted: by the operator's wish, or
// because there is no rule yet.
func (g *Gate) AdmitsAll() bool {
	return g.config.Open || !g.config.InviteOnly && !g.Rules.Restricted()
}

// Refresh comes before a decision on access, so that a grant or revocation counts
// on every server from the moment that one has acknowledged it.
func (g *Gate) Refresh(ctx context.Context) error {
	if g.storage.CutOff() {
		return ErrCutOff
	}
	return g.Rules.Refresh(ctx)
}

// CheckPeer returns why a peer may not subscribe to one of some channels, or to any
// at all. It goes by the rules at hand.
func (g *Gate) CheckPeer(id peer.ID, invitation string, channels ...string) error {
	if g.AdmitsAll() {
		return nil
	}
	scope := g.Rules.Subscriber(id.String(), invitation)
	switch {
	case scope.Empty() && invitation != "":
		return errors.New("the invitation is unknown, expired or revoked")
	case scope.Empty():
		return fmt.Errorf("peer %s is not admitted: it needs an invitation, or to be allowed by its ID", id)
	}
	for _, channel := range channels {
		if !scope.Has(channel) {
			return &ChannelError{id, channel}
		}
	}
	return nil
}

// A ChannelError reports a peer that is admitted, but not to some channel.
type ChannelError struct {
	Peer    peer.ID
	Channel string
}

func (e *ChannelError) Error() string {
	return fmt.Sprintf("peer %s is not admitted to channel %.80q", e.Peer, e.Channel)
}

// cutOffPings outlasts an election in NATS at the default pace.
const cutOffPings, soonestCutOff = 15, 3 * time.Second

// WatchCluster follows what other servers grant and revoke, and calls apply after each
// look. A server that cannot reach JetStream learns of neither documents nor
// revocations, so apply must then send its peers away, to a server that can.
func (g *Gate) WatchCluster(ctx context.Context, pace wire.Pace, apply func(cutOff bool)) {
	for g.storage.Clustered() {
		changed := g.Rules.Changed()
		limited, cancel := context.WithTimeout(ctx, max(cutOffPings*pace.Ping(), soonestCutOff))
		err := g.Rules.Refresh(limited)
		cancel()
		if ctx.Err() != nil {
			return
		}
		switch was := g.storage.SetCutOff(err != nil); {
		case err != nil && !was:
			log.Errorw("cannot reach JetStream; sending peers away until it is back", "error", err)
		case err == nil && was:
			log.Infow("JetStream is back")
		}
		apply(err != nil)
		select {
		case <-changed:
		case <-time.After(pace.Ping()):
		case <-ctx.Done():
		}
	}
}
