package server

import (
	"context"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/api"
)

func (s *Server) metrics(ctx context.Context) (api.Samples, error) {
	counts := s.counts()
	channels, cutOff, err := s.describeChannels(ctx, counts)
	if err != nil {
		return nil, err
	}
	var m api.Samples
	s.dispatcher.WithRegistry(func(r *registry.Registry) {
		m.Counter("saved_bytes", "Bytes that relays sent in the server's place.", r.SavedBytes())
		m.Gauge("peers", "Peers online.", int64(len(r.Peers())))
	})
	fragments, opened := s.dispatcher.Matcher.Fragments()
	m.Counter("sent_bytes", "Bytes sent to peers.", s.dispatcher.BytesSent())
	m.Counter("fragments", "Fragments of the documents evaluated.", fragments)
	m.Counter("fragments_read", "Those of them that were opened.", opened)
	m.Gauge("event_streams", "Open streams of Server-Sent Events.", int64(s.api.Streams()))
	latency := s.dispatcher.Latency()
	m.Histogram("delivery_seconds", "From publishing to acknowledged delivery.", registry.LatencyBounds[:], latency.Counts[:], latency.Seconds)
	if free, total := s.storage.Dir.Space(); total > 0 {
		m.Gauge("disk_free_bytes", "Free space for the data folder.", free)
		m.Gauge("disk_bytes", "Size of the data folder's file system.", total)
	}
	var away int64
	if cutOff {
		away = 1
	}
	m.Gauge("cut_off", "1 while JetStream does not answer.", away)
	for _, ch := range channels {
		c := counts[ch.Name]
		m.Counter("documents", "Documents ever published.", int64(ch.Head), "channel", ch.Name)
		m.Gauge("stored_bytes", "Compressed size of the documents kept.", ch.Bytes, "channel", ch.Name)
		m.Gauge("subscriptions", "Subscriptions.", int64(c.Online), "channel", ch.Name, "state", "online")
		m.Gauge("subscriptions", "Subscriptions.", int64(c.Away), "channel", ch.Name, "state", "away")
		m.Gauge("direct_subscriptions", "Online subscriptions that the server feeds itself.", int64(c.Direct), "channel", ch.Name)
		m.Gauge("lag_documents", "How far the slowest online subscription is behind.", int64(ch.Lag), "channel", ch.Name)
		m.Gauge("unevaluated_documents", "How far evaluation is behind publishing.", int64(c.Unevaluated(ch.Head)), "channel", ch.Name)
		m.Gauge("costly_queries", "Queries that are evaluated apart from the others.", int64(c.Costly), "channel", ch.Name)
	}
	s.sampleSources(&m)
	return m, nil
}
