package dashboard

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
)

const sampleEvery, historyLength = 30 * time.Second, time.Hour

// A Sample is a channel's newest number and its lag in documents, at one time.
type Sample struct {
	Time int64  `json:"time"` // in seconds since 1970
	Head uint64 `json:"head"`
	Lag  uint64 `json:"lag"`
}

// History keeps each channel's samples of the last hour, in memory. Its zero value is empty.
type History struct {
	mu       sync.Mutex
	channels map[string][]Sample
}

// Record takes samples, by channel, until ctx ends.
func (h *History) Record(ctx context.Context, sample func(context.Context) map[string]Sample) {
	h.add(sample(ctx), time.Now())
	for wake.Sleep(ctx, sampleEvery) {
		h.add(sample(ctx), time.Now())
	}
}

// add replaces the map and its slices, so that readers need no lock for long.
func (h *History) add(samples map[string]Sample, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	channels := map[string][]Sample{}
	for name, old := range h.channels {
		if i := slices.IndexFunc(old, func(s Sample) bool { return s.Time >= now.Add(-historyLength).Unix() }); i >= 0 {
			channels[name] = slices.Clip(old[i:])
		}
	}
	for name, s := range samples {
		s.Time = now.Unix()
		channels[name] = append(channels[name], s)
	}
	h.channels = channels
}

// Forget drops the samples of a channel that was deleted when it had some head.
func (h *History) Forget(channel string, head uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.channels = maps.Clone(h.channels)
	if later := slices.DeleteFunc(slices.Clone(h.channels[channel]), func(s Sample) bool { return head > 0 && s.Head <= head }); len(later) > 0 {
		h.channels[channel] = later
	} else {
		delete(h.channels, channel)
	}
}

// Serve answers with the samples by channel, oldest first.
func (h *History) Serve(w http.ResponseWriter, _ *http.Request) error {
	h.mu.Lock()
	channels := h.channels
	h.mu.Unlock()
	if channels == nil {
		channels = map[string][]Sample{}
	}
	api.WriteJSON(w, http.StatusOK, channels)
	return nil
}
