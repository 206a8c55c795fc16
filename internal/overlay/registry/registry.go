// Package registry is a server's knowledge of its subscribers: their sessions,
// subscriptions and positions, the delivery tree, and the reputation of relays.
//
// It is a state machine with no I/O, clock or lock. Events go in, each with the
// time: a peer's requests, and batches of evaluated documents. What is to be sent
// is not queued. Instead the sender is woken, and asks what to send when it is
// ready, so a slow peer costs no memory:
//
//   - [Session.Updates] gives what a peer must be told on its control stream;
//   - [Registry.Plan] gives the results that a peer's link must carry;
//   - [Registry.NextForStream] gives those of an HTTP event stream.
//
// No call takes long. Work that grows with the number of subscriptions is queued,
// and the caller runs it a little at a time with [Registry.Step].
//
// The same events in the same order give the same output.
package registry

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// Config describes a registry. Its functions are called from within the
// registry's methods, so they must neither block nor call the registry.
type Config struct {
	Pace wire.Pace
	// MaxSubscriptions is the most that one peer may hold.
	MaxSubscriptions int
	// Expiry is how long the subscriptions of an absent peer are remembered.
	Expiry time.Duration
	// CacheBytes bounds the memory of the evaluated batches that are kept for sending.
	CacheBytes int64
	// Restored describes the last restore from a backup, if there was one.
	Restored Restore
	// Uplink, unless zero, is the bytes a second that the server may send. The default
	// placement then minimises waiting within it.
	Uplink int64
	// Placement chooses parents. The default is a new placement.Tree.
	Placement Placement

	// StartGroup is called when a group gets its first query. From then on the caller
	// evaluates the documents after head for the group, until stop is called.
	StartGroup func(g *Group, head uint64) (stop func())
	// JobQueued says that Step has work.
	JobQueued func()
	// RecordsChanged says that a subscription has come or gone; see TakeChanged.
	RecordsChanged func()
	// SchemaStale says that some query was rewritten with another schema than its
	// channel's; see StaleQueries.
	SchemaStale func()
}

// Placement is what the registry needs of [placement.Tree].
type Placement interface {
	Locate(peer, site string)
	SetBudget(peer string, children int) []placement.Move
	Join(id placement.ID, peer, channel string, q *sxp.Query) []placement.Move
	JoinAsLeaf(id placement.ID, peer, channel string, q *sxp.Query) []placement.Move
	Leave(ids ...placement.ID) []placement.Move
	Refuse(child, parent string) []placement.Move
	Forgive(child, parent string) []placement.Move
	Learn(channel string, paths []codec.Path) []placement.ID
	Observe(channel string, sample placement.Sample) []placement.ID
	SetMeasures(peer string, m placement.Measures)
	SetLagging(peer string, lagging bool) []placement.Move
	Reconsider(ids ...placement.ID) []placement.Move
	Guessed(id placement.ID) bool
}

// A Registry, and all that it returns, is for one goroutine at a time.
type Registry struct {
	config Config
	now    time.Time // of the event being handled

	peers         map[peer.ID]*peerState
	channels      map[string]*channel
	subscriptions map[wire.ID]*subscription // online or not
	changed       map[wire.ID]struct{}      // since TakeChanged
	away          map[string]int            // offline subscriptions, by channel
	nextExpiry    time.Time
	queriesMade   uint64
	headMoves     uint64 // of any group, so that an idle session need not look at its own

	standingNotices map[string][]string      // by channel
	deleted         map[string]*wire.Deleted // likewise

	tree       Placement
	reputation reputation
	lag        lagReview
	batches    cache.Cache[*Batch, struct{}]
	busy       []*jobQueue // those with a job, in the order of their turns
	reviews    jobQueue
	savedBytes int64
}

// peerState outlives a peer's sessions, for as long as it has subscriptions.
type peerState struct {
	id      peer.ID
	session *Session // the latest, or nil
	offline map[wire.ID]*subscription
	// jobs run in order, so a new session's requests wait until the old session's
	// subscriptions have left the tree.
	jobs jobQueue
}

// New returns a registry without subscriptions.
func New(config Config) *Registry {
	r := &Registry{
		config:        config,
		peers:         map[peer.ID]*peerState{},
		channels:      map[string]*channel{},
		subscriptions: map[wire.ID]*subscription{},
		changed:       map[wire.ID]struct{}{},
		away:          map[string]int{},
		tree:          config.Placement,
		reputation:    reputation{accusers: map[peer.ID]map[peer.ID]accusation{}},
	}
	if r.tree == nil {
		tree := placement.New()
		tree.SetUplink(config.Uplink)
		r.tree = tree
	}
	r.batches = cache.Cache[*Batch, struct{}]{Limit: config.CacheBytes, Keep: r.mustKeep, Evicted: evicted}
	return r
}

// Tick does what depends on the time alone. Call it once a ping.
func (r *Registry) Tick(now time.Time) {
	r.now = now
	r.forgetOldReports()
	r.reviewLag()
	r.batches.Trim()
	if now.After(r.nextExpiry) {
		r.nextExpiry = now.Add(min(time.Minute, r.config.Expiry/4))
		r.expire()
	}
}

func (r *Registry) peer(id peer.ID) *peerState {
	p := r.peers[id]
	if p == nil {
		p = &peerState{id: id}
		r.peers[id] = p
	}
	return p
}

func (r *Registry) dropIfUnused(p *peerState) {
	if p.session == nil && len(p.offline) == 0 && len(p.jobs.steps) == 0 && r.peers[p.id] == p {
		delete(r.peers, p.id)
	}
}

func call(f func()) {
	if f != nil {
		f()
	}
}
