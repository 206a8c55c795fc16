package server

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"path/filepath"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

type (
	// Source is a URL to poll, or a folder or file to watch. It needs a Channel and a
	// URL; its other fields are the flags of the command 'source add'.
	Source = source.Source
	// SourceStatus is a source's ID, Channel and URL, without secrets, and its health:
	// LastSuccess, LastChange, LastError and FailingSince.
	SourceStatus = source.Status
	// SourceEvent has a Source's status, and a Message about an error, a recovery or a
	// mend. One without a message comes at the end of each poll.
	SourceEvent = source.Event
)

// SetSources replaces the sources that an earlier call gave. They are not stored,
// unlike those added over HTTP, but what they have published is: after a restart
// they publish nothing twice. If one of them is wrong, nothing changes.
func (s *Server) SetSources(sources ...Source) error { return s.sources.Configure(sources) }

func (s *Server) startSources() error {
	id, err := peer.IDFromPrivateKey(s.storage.Key)
	if err != nil {
		return err
	}
	c := s.config
	s.sources = source.Start(source.Options{
		Publish: s.Publish, PublishAll: s.publishAll, Log: s.storage.Log, Records: s.storage.Records, Limits: c.Limits, Observe: c.OnSource,
		Server: id.String(), Clustered: len(c.JetStream.URLs) > 0, Ping: c.Ping,
		TempDir: c.Data, Release1Dir: filepath.Join(c.Data, "sources"),
	})
	s.tasks.Go(s.announceOutages)
	return nil
}

func (s *Server) publishAll(ctx context.Context, channel string, documents []source.Keyed) (outcomes []source.Outcome, err error) {
	small := make([]ingest.Small, len(documents))
	for i, d := range documents {
		small[i] = ingest.Small{XML: d.XML, Key: d.Key}
	}
	stored, err := s.ingester.PublishAll(ctx, channel, small, false)
	for _, o := range stored {
		outcomes = append(outcomes, source.Outcome{Seq: o.Seq, Err: o.Err})
	}
	return outcomes, err
}

// announceOutages tells a channel's subscribers when one of its sources starts or
// stops failing, and keeps what newcomers must be told.
func (s *Server) announceOutages(ctx context.Context) {
	var told []SourceStatus
	for {
		changed, now := s.sources.Outages(), s.sources.List()
		s.dispatcher.WithRegistry(func(r *registry.Registry) {
			r.SetStandingNotices(source.Notices(nil, now))
			for channel, texts := range source.Notices(told, now) {
				for _, text := range texts {
					r.Announce(channel, text)
				}
			}
		})
		told = now
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) routeSources() {
	s.api.Handle("GET /v1/sources", s.api.Admin(s.getSources))
	s.api.Handle("POST /v1/sources", s.api.Admin(s.postSource))
	s.api.Handle("DELETE /v1/sources/{id}", s.api.Admin(s.deleteSource))
}

func (s *Server) getSources(w http.ResponseWriter, _ *http.Request) error {
	if err := s.sources.Refresh(); err != nil {
		return err
	}
	api.WriteJSON(w, http.StatusOK, s.sources.List())
	return nil
}

func (s *Server) postSource(w http.ResponseWriter, r *http.Request) error {
	var given Source
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 256<<10)).Decode(&given); err != nil {
		return api.Errorf(http.StatusBadRequest, "the body is not a source: %v", err)
	}
	added, err := s.sources.Add(r.Context(), given)
	if err == nil {
		api.WriteJSON(w, http.StatusOK, added)
	}
	return sourceError(err)
}

func (s *Server) deleteSource(w http.ResponseWriter, r *http.Request) error {
	err := s.sources.Remove(r.Context(), r.PathValue("id"))
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return sourceError(err)
}

func sourceError(err error) error {
	switch {
	case errors.As(err, new(source.InvalidError)):
		return api.Errorf(http.StatusBadRequest, "%v", err)
	case errors.Is(err, source.ErrUnknown):
		return api.Errorf(http.StatusNotFound, "%v", err)
	case errors.Is(err, source.ErrConfigured):
		return api.Errorf(http.StatusConflict, "%v", err)
	}
	return err
}

// sampleSources gives 0 for what has never happened, so that an alert on its age fires.
func (s *Server) sampleSources(m *api.Samples) {
	seconds := func(t *time.Time) int64 {
		if t == nil {
			return 0
		}
		return t.Unix()
	}
	for _, st := range s.sources.List() {
		labels, up := []string{"channel", st.Channel, "source", st.ID}, int64(0)
		if st.LastSuccess != nil && st.FailingSince == nil {
			up = 1
		}
		m.Gauge("source_up", "0 while a source is failing, or has never been read.", up, labels...)
		m.Gauge("source_last_success_timestamp_seconds", "When a source was last read, or 0.", seconds(st.LastSuccess), labels...)
		m.Gauge("source_last_change_timestamp_seconds", "When a source last had something new, or 0.", seconds(st.LastChange), labels...)
		m.Gauge("source_last_error_timestamp_seconds", "When a poll last had an error, or 0.", seconds(st.LastErrorTime), labels...)
	}
}
