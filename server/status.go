package server

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/dashboard"
	"github.com/twigcast/twigcast/server/internal/storage"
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
	// BytesSaved is what relays have sent in the server's place, by their own count.
	// For relays of release 1 it is estimated from the size of their children's results.
	BytesSaved    int64                `json:"bytes_saved"`
	Channels      []ChannelStatus      `json:"channels"`
	Peers         []PeerStatus         `json:"peers"`
	Subscriptions []SubscriptionStatus `json:"subscriptions"`
	// SubscriptionCount is how many there are, even where the list has a limit.
	SubscriptionCount int `json:"subscription_count"`
	// CostlyQueries has those that are evaluated apart from the others.
	CostlyQueries []CostlyQuery `json:"costly_queries,omitempty"`
	// Sources has those of the whole cluster, by channel and URL.
	Sources []SourceStatus `json:"sources"`
	// Reports has the latest complaints about relays, oldest first.
	Reports []Report `json:"reports"`
}

// ChannelStatus describes a channel, which holds Documents documents up to Head.
type ChannelStatus struct {
	Name      string `json:"name"`
	Head      uint64 `json:"head"`
	Documents uint64 `json:"documents"`
	Bytes     int64  `json:"bytes"`
	// Behind says that evaluation lags, and that publishers are being made to wait.
	Behind bool `json:"behind,omitempty"`
	// Online counts its subscriptions whose peers are connected, and Lag is how many
	// documents the slowest of them is behind.
	Online int    `json:"online,omitempty"`
	Lag    uint64 `json:"lag,omitempty"`
}

// PeerStatus describes a peer that is online.
type PeerStatus struct {
	ID            string `json:"id"`
	IP            string `json:"ip"`
	Subscriptions int    `json:"subscriptions"`
	MaxChildren   int    `json:"max_children"`
	// Barred says that the peer gets no children for now, after reports.
	Barred bool `json:"barred"`
	// Name is what the peer calls itself, if anything.
	Name string `json:"name,omitempty"`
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

// CostlyQuery describes a query that needs so much work that it is evaluated apart
// from the others, and may lag behind them.
type CostlyQuery struct {
	Channel string `json:"channel"`
	XPath   string `json:"xpath"`
	// Subscribers counts its subscriptions and event streams.
	Subscribers int `json:"subscribers"`
	// Evaluated is the last document that it has been evaluated on, or has passed over.
	Evaluated uint64 `json:"evaluated"`
	// Suspended says that it kept exceeding its budget, and is evaluated no more.
	Suspended bool `json:"suspended"`
}

// Report is a child's complaint about its relay.
type Report struct {
	Time  time.Time `json:"time"`
	Child string    `json:"child"`
	Relay string    `json:"relay"`
	// Fault is unreachable, stalled, gap, replay, invalid or aborted.
	Fault string `json:"fault"`
	// Moved is false when a change in the tree explains the fault.
	Moved bool `json:"moved"`
}

// Status describes the server now.
func (s *Server) Status(ctx context.Context) (Status, error) { return s.status(ctx, math.MaxInt) }

// getStatus takes a limit on the subscriptions listed.
func (s *Server) getStatus(w http.ResponseWriter, r *http.Request) (err error) {
	limit := math.MaxInt
	if text := r.FormValue("limit"); text != "" {
		if limit, err = strconv.Atoi(text); err != nil || limit < 0 {
			return api.Errorf(http.StatusBadRequest, "limit is a number of subscriptions")
		}
	}
	status, err := s.status(r.Context(), limit)
	if err == nil {
		api.WriteJSON(w, http.StatusOK, status)
	}
	return err
}

func (s *Server) status(ctx context.Context, maxSubscriptions int) (Status, error) {
	st := Status{Addrs: s.Addrs(), HTTP: s.URL(), Cluster: s.storage.ClusterName, Open: s.gate.AdmitsAll(), BytesSent: s.dispatcher.BytesSent(),
		Sources: s.sources.List(), Peers: []PeerStatus{}, Reports: []Report{}, Subscriptions: s.subscriptionStatus(maxSubscriptions)}
	var peers []registry.PeerInfo
	var reports []registry.Report
	counts := s.counts()
	for _, c := range counts {
		st.SubscriptionCount += c.Online + c.Away
	}
	s.dispatcher.WithRegistry(func(r *registry.Registry) {
		st.BytesSaved, peers, reports = r.SavedBytes(), r.Peers(), r.Reports()
		for _, q := range r.CostlyQueries() {
			st.CostlyQueries = append(st.CostlyQueries, CostlyQuery(q))
		}
	})
	for _, p := range peers {
		st.Peers = append(st.Peers, PeerStatus{p.ID.String(), p.IP.String(), p.Subscriptions, p.MaxChildren, p.Barred, p.Name})
	}
	slices.SortFunc(st.Peers, func(a, b PeerStatus) int { return cmp.Compare(a.ID, b.ID) })
	for _, r := range reports {
		st.Reports = append(st.Reports, Report{r.Time, r.Child.String(), r.Relay.String(), r.Fault.Name(), r.Blamed})
	}
	var err error
	if st.Channels, st.CutOff, err = s.describeChannels(ctx, counts); err != nil {
		return Status{}, err
	}
	return st, nil
}

// counts holds the registry for a while, so a request asks only once.
func (s *Server) counts() (counts map[string]registry.Counts) {
	s.dispatcher.WithRegistry(func(r *registry.Registry) { counts = r.Counts() })
	return counts
}

// describeChannels has none to describe while the server is cut off from JetStream.
func (s *Server) describeChannels(ctx context.Context, counts map[string]registry.Counts) (channels []ChannelStatus, cutOff bool, err error) {
	var followed []string
	s.dispatcher.WithRegistry(func(r *registry.Registry) { followed = r.Channels(false) })
	stored, err := s.storage.Channels(ctx, followed)
	if errors.Is(err, store.ErrUnavailable) {
		return []ChannelStatus{}, true, nil
	}
	channels = channelStatus(stored)
	for i := range channels {
		ch := &channels[i]
		ch.Behind, ch.Online, ch.Lag = s.dispatcher.Behind(ch.Name), counts[ch.Name].Online, counts[ch.Name].Lag(ch.Head)
	}
	return channels, false, err
}

func channelStatus(stored []storage.Channel) []ChannelStatus {
	channels := make([]ChannelStatus, len(stored))
	for i, ch := range stored {
		channels[i] = ChannelStatus{Name: ch.Name, Head: ch.Head, Documents: ch.Documents(), Bytes: ch.Bytes}
	}
	return channels
}

// subscriptionStatus looks subscriptions up a few thousand at a time, so that listing
// very many holds up no document.
func (s *Server) subscriptionStatus(limit int) []SubscriptionStatus {
	var all []wire.ID
	s.dispatcher.WithRegistry(func(r *registry.Registry) { all = r.SubscriptionIDs(limit) })
	subs, names := make([]SubscriptionStatus, 0, len(all)), peerNames{"": "server"}
	for ids := range slices.Chunk(all, 2048) {
		s.dispatcher.WithRegistry(func(r *registry.Registry) {
			for _, id := range ids {
				if sub, ok := r.Subscription(id); ok {
					subs = append(subs, names.describe(id, sub))
				}
			}
		})
	}
	slices.SortFunc(subs, func(a, b SubscriptionStatus) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.XPath, b.XPath), cmp.Compare(a.ID, b.ID))
	})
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

func (n peerNames) describe(id wire.ID, sub registry.SubscriptionInfo) SubscriptionStatus {
	st := SubscriptionStatus{ID: id.String(), Peer: n.of(sub.Peer), Channel: sub.Channel, XPath: sub.XPath, Online: sub.Online, Parent: n.of(sub.ParentPeer), AckedSeq: sub.Acked}
	if sub.Parent != 0 {
		st.ParentSubscription = sub.Parent.String()
	}
	return st
}

// sampleChannels is for the dashboard's history, which has a gap where this fails.
func (s *Server) sampleChannels(ctx context.Context) map[string]dashboard.Sample {
	channels, _, _ := s.describeChannels(ctx, s.counts())
	samples := make(map[string]dashboard.Sample, len(channels))
	for _, ch := range channels {
		samples[ch.Name] = dashboard.Sample{Head: ch.Head, Lag: ch.Lag}
	}
	return samples
}
