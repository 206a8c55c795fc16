package server

import (
	"context"

	"github.com/twigcast/twigcast/internal/api"
)

func (s *Server) metrics(ctx context.Context) (api.Samples, error) {
	st, err := s.Status(ctx)
	if err != nil {
		return nil, err
	}
	var m api.Samples
	m.Counter("sent_bytes", "Bytes sent to peers.", st.BytesSent)
	m.Counter("saved_bytes", "Estimated bytes that relays sent in the server's place.", st.BytesSaved)
	m.Counter("fragments", "Fragments of the documents evaluated.", s.fragments.Load())
	m.Counter("fragments_read", "Those of them that were opened.", s.fragmentsRead.Load())
	m.Gauge("peers", "Peers online.", int64(len(st.Peers)))
	m.Gauge("event_streams", "Open streams of Server-Sent Events.", int64(s.listeners.count()))
	var cutOff int64
	if st.CutOff {
		cutOff = 1
	}
	m.Gauge("cut_off", "1 while JetStream does not answer.", cutOff)
	type tally struct {
		online, away, direct int64
		slowest              uint64
	}
	tallies := map[string]*tally{}
	for _, ch := range st.Channels {
		tallies[ch.Name] = &tally{slowest: ch.Head}
	}
	for _, sub := range st.Subscriptions {
		switch t := tallies[sub.Channel]; {
		case t == nil:
		case !sub.Online:
			t.away++
		default:
			if t.online, t.slowest = t.online+1, min(t.slowest, sub.AckedSeq); sub.ParentSubscription == "" {
				t.direct++
			}
		}
	}
	for _, ch := range st.Channels {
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
