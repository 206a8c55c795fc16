package server

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/service/store"
)

// Status is a snapshot of a server, as GET /v1/status gives it.
type Status struct {
	Addrs []string `json:"addrs"`
	HTTP  string   `json:"http"`
	// Cluster names the cluster whose documents the server has, if any.
	Cluster string `json:"cluster,omitempty"`
	// CutOff says that JetStream does not answer. Channels is then empty.
	CutOff bool `json:"cut_off,omitempty"`
	// Open says that every peer is admitted.
	Open bool `json:"open"`
	// BytesSent counts every frame sent to peers since the server started,
	// before encryption.
	BytesSent int64 `json:"bytes_sent"`
	// BytesSaved estimates what relays have sent in the server's place: the size
	// of their children's results, at each document's own rate of compression.
	BytesSaved    int64                `json:"bytes_saved"`
	Channels      []ChannelStatus      `json:"channels"`
	Peers         []PeerStatus         `json:"peers"`
	Subscriptions []SubscriptionStatus `json:"subscriptions"`
	// Reports has the latest complaints about relays, oldest first.
	Reports []Report `json:"reports"`
}

// ChannelStatus describes a channel, which holds Documents documents up to Head.
type ChannelStatus struct {
	Name      string `json:"name"`
	Head      uint64 `json:"head"`
	Documents uint64 `json:"documents"`
	Bytes     int64  `json:"bytes"`
}

// PeerStatus describes a peer that is online.
type PeerStatus struct {
	ID            string `json:"id"`
	IP            string `json:"ip"`
	Subscriptions int    `json:"subscriptions"`
	MaxChildren   int    `json:"max_children"`
	// Barred says that the peer gets no children for now, after reports.
	Barred bool `json:"barred"`
}

// SubscriptionStatus describes a subscription.
type SubscriptionStatus struct {
	ID      string `json:"id"`
	Peer    string `json:"peer"`
	Channel string `json:"channel"`
	XPath   string `json:"xpath"`
	Online  bool   `json:"online"`
	// Parent is a peer ID or "server". ParentSubscription is empty for the server.
	Parent             string `json:"parent"`
	ParentSubscription string `json:"parent_subscription,omitempty"`
	// AckedSeq is the last document of which the peer has delivered every result.
	AckedSeq uint64 `json:"acked_seq"`
}

// Status describes the server now.
func (s *Server) Status(ctx context.Context) (Status, error) {
	st := Status{Addrs: s.Addrs(), HTTP: s.url, Cluster: s.cluster.id, Open: s.admitsAll(), BytesSent: s.sent.Load(), BytesSaved: s.saved.Load()}
	s.mu.Lock()
	st.Peers, st.Subscriptions = s.peerStatus(), s.subscriptionStatus()
	st.Reports = append([]Report{}, s.standing.reports...)
	s.mu.Unlock()

	var err error
	if st.Channels, st.CutOff, err = s.describeChannels(ctx); err != nil {
		return Status{}, err
	}
	slices.SortFunc(st.Peers, func(a, b PeerStatus) int { return cmp.Compare(a.ID, b.ID) })
	slices.SortFunc(st.Subscriptions, func(a, b SubscriptionStatus) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.XPath, b.XPath), cmp.Compare(a.ID, b.ID))
	})
	return st, nil
}

// describeChannels has none to describe while the server is cut off from JetStream.
func (s *Server) describeChannels(ctx context.Context) (channels []ChannelStatus, cutOff bool, err error) {
	s.mu.Lock()
	followed := slices.Collect(maps.Keys(s.channels))
	s.mu.Unlock()
	if channels, err = s.storedChannels(ctx, followed); errors.Is(err, store.ErrUnavailable) {
		return []ChannelStatus{}, true, nil
	}
	return channels, false, err
}

// statusPatience is less than an election in NATS may take, and less than the
// time after which Prometheus gives up.
const statusPatience = 5 * time.Second

// storedChannels describes the log's channels, and those that are only followed.
func (s *Server) storedChannels(ctx context.Context, followed []string) ([]ChannelStatus, error) {
	if s.cluster.cutOff.Load() {
		return nil, store.ErrUnavailable
	} else if s.cluster.store != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, statusPatience)
		defer cancel()
	}
	names, err := s.log.Channels(ctx)
	if err != nil {
		return nil, err
	}
	names = append(names, followed...)
	slices.Sort(names)
	return channelStatus(ctx, s.log, slices.Compact(names))
}

func channelStatus(ctx context.Context, log store.Log, names []string) ([]ChannelStatus, error) {
	channels := []ChannelStatus{}
	for _, name := range names {
		x, err := log.Extent(ctx, name)
		if err != nil {
			return nil, err
		}
		channels = append(channels, ChannelStatus{name, x.Head, x.Head - x.Dropped, x.Bytes})
	}
	return channels, nil
}

func (s *Server) peerStatus() []PeerStatus {
	peers := []PeerStatus{}
	for _, se := range s.sessions {
		if !se.ended {
			peers = append(peers, PeerStatus{se.peer.String(), se.ip.String(), len(se.subs), se.budget, s.standing.barred(se.peer)})
		}
	}
	return peers
}

func (s *Server) subscriptionStatus() []SubscriptionStatus {
	names := peerNames{}
	subs := make([]SubscriptionStatus, 0, len(s.subscriptions))
	for _, sub := range s.subscriptions {
		st := SubscriptionStatus{ID: sub.id.String(), Peer: names.of(sub.Peer), Channel: sub.Channel, XPath: sub.XPath,
			Online: sub.session != nil, Parent: "server", AckedSeq: sub.acked()}
		if sub.parent != nil {
			st.Parent, st.ParentSubscription = names.of(sub.parent.Peer), sub.parent.id.String()
		}
		subs = append(subs, st)
	}
	return subs
}

// peerNames saves encoding a peer's ID once for each of its subscriptions.
type peerNames map[peer.ID]string

func (n peerNames) of(id peer.ID) string {
	if n[id] == "" {
		n[id] = id.String()
	}
	return n[id]
}
