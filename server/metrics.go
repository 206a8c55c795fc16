package server

import (
	"context"

	"github.com/twigcast/twigcast/internal/service/api"
)

func (s *Server) metrics(ctx context.Context) (api.Samples, error) {
	channels, cutOff, err := s.describeChannels(ctx)
	if err != nil {
		return nil, err
	}
	peers, tallies := s.tally(channels)
	var m api.Samples
	m.Counter("sent_bytes", "Bytes sent to peers.", s.sent.Load())
	m.Counter("saved_bytes", "Estimated bytes that relays sent in the server's place.", s.saved.Load())
	m.Counter("fragments", "Fragments of the documents evaluated.", s.fragments.Load())
	m.Counter("fragments_read", "Those of them that were opened.", s.fragmentsRead.Load())
	m.Gauge("peers", "Peers online.", int64(peers))
	m.Gauge("event_streams", "Open streams of Server-Sent Events.", int64(s.listeners.count()))
	var away int64
	if cutOff {
		away = 1
	}
	m.Gauge("cut_off", "1 while JetStream does not answer.", away)
	for _, ch := range channels {
		t := tallies[ch.Name]
		m.Counter("documents", "Documents ever published.", int64(ch.Head), "channel", ch.Name)
		m.Gauge("stored_bytes", "Compressed size of the documents kept.", ch.Bytes, "channel", ch.Name)
		m.Gauge("subscriptions", "Subscriptions.", t.online, "channel", ch.Name, "state", "online")
		m.Gauge("subscriptions", "Subscriptions.", t.away, "channel", ch.Name, "state", "away")
		m.Gauge("direct_subscriptions", "Online subscriptions that the server feeds itself.", t.direct, "channel", ch.Name)
		m.Gauge("lag_documents", "How far the slowest online subscription is behind.", int64(ch.Head-t.slowest), "channel", ch.Name)
	}
	return m, nil
}

// A tally counts a channel's subscriptions.
type tally struct {
	online, away, direct int64
	slowest              uint64
}

// tally counts in place. Status would copy and sort every subscription at each scrape.
func (s *Server) tally(channels []ChannelStatus) (peers int, tallies map[string]*tally) {
	tallies = map[string]*tally{}
	for _, ch := range channels {
		tallies[ch.Name] = &tally{slowest: ch.Head}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sub := range s.subscriptions {
		switch t := tallies[sub.Channel]; {
		case t == nil:
		case sub.session == nil:
			t.away++
		default:
			if t.online, t.slowest = t.online+1, min(t.slowest, sub.acked()); sub.parent == nil {
				t.direct++
			}
		}
	}
	return len(s.peerStatus()), tallies
}
