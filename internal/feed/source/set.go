package source

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
)

// Options are what a Set needs of its server.
type Options struct {
	// Publish stores a document in Log, once for each key.
	Publish func(ctx context.Context, channel, key string, document io.Reader) (seq uint64, err error)
	// PublishAll does so for several, in order. Its own error is the log's.
	PublishAll func(ctx context.Context, channel string, documents []Keyed) ([]Outcome, error)
	Log        store.Log
	Records    store.Records
	Limits     codec.Limits // with Size set
	// Server is this server's ID, and Clustered says that others share Records.
	Server    string
	Clustered bool
	Ping      time.Duration
	// TempDir is for large downloads, and Release1Dir is where release 1 kept its history.
	TempDir, Release1Dir string
	// Observe, if set, gets what would otherwise be logged. Calls may overlap.
	Observe func(Event)
}

// ErrUnknown and ErrConfigured are why a source cannot be removed or replaced.
var (
	ErrUnknown    = errors.New("there is no such source")
	ErrConfigured = errors.New("the source comes from a server's flags or settings file; change it there")
)

// A Set is a server's sources. Its methods may be called concurrently.
type Set struct {
	Options
	ctx     context.Context
	stop    context.CancelFunc
	stopped chan struct{}
	stale   wake.Signal

	// changing guards the fields below it. It is held during storage calls.
	changing   sync.Mutex
	configured map[string]Source
	running    map[string]*running
	claims     claims

	// mu guards the fields below it, and the status of each of running.
	mu       sync.Mutex
	statuses []Status // replaced, never changed
	outages  chan struct{}
}

// Start runs the stored sources until Close.
func Start(o Options) *Set {
	s := &Set{Options: o, stopped: make(chan struct{}), stale: wake.New(), running: map[string]*running{}, outages: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	go s.run()
	return s
}

// Close stops the sources and stores their health.
func (s *Set) Close() {
	s.stop()
	<-s.stopped
}

// Configure replaces the sources that come from flags or a settings file. It
// changes nothing if one of them is wrong.
func (s *Set) Configure(sources []Source) error {
	configured := map[string]Source{}
	for _, source := range sources {
		if err := Check(source); err != nil {
			return err
		}
		configured[ID(source, s.Server)] = source
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.ctx.Err() != nil {
		return errors.New("the server has stopped")
	}
	s.configured = configured
	s.logFailure(s.reconcile())
	warned := map[string]bool{}
	for _, source := range sources {
		if warning := s.warning(source.Channel); warning != "" && !warned[source.Channel] {
			warned[source.Channel] = true
			log.Warnw(warning)
		}
	}
	return nil
}

// Added answers the adding of a source.
type Added struct {
	ID      string `json:"id"`
	Warning string `json:"warning,omitempty"`
}

// An InvalidError is Check's, when Add returns it.
type InvalidError struct{ error }

// Add stores a source, or new settings for one. The references in it are never
// looked up here: whoever may add a source must not thereby be able to send the
// server's files and variables anywhere.
func (s *Set) Add(ctx context.Context, source Source) (Added, error) {
	source.Channel = cmp.Or(source.Channel, wire.DefaultChannel)
	if source.Secrets == nil {
		source.Secrets = map[string]string{}
	}
	if err := Check(source); err != nil {
		return Added{}, InvalidError{err}
	}
	d, id := definition{Version: recordVersion, Source: source}, ID(source, s.Server)
	if source.isLocal() {
		d.Server = s.Server
	}
	value, err := json.Marshal(d)
	if err != nil {
		return Added{}, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if _, ok := s.configured[id]; ok {
		return Added{}, ErrConfigured
	}
	if _, err := s.Records.Put(ctx, recordKind, definitionRecord+id, value, store.AnyRevision); err != nil {
		return Added{}, err
	}
	s.logFailure(s.reconcile())
	return Added{id, s.warning(source.Channel)}, nil
}

// Remove stops a source, and forgets it and its history.
func (s *Set) Remove(ctx context.Context, id string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	stored, err := readRecords(ctx, s.Records)
	if err != nil {
		return err
	}
	if err := s.checkRemovable(id, stored); err != nil {
		return err
	}
	return s.remove(ctx, id)
}

// RemoveAll is Remove for a channel's sources, and reports whether it had any. It
// removes none if one of them cannot be removed.
func (s *Set) RemoveAll(ctx context.Context, channel string) (had bool, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	stored, err := readRecords(ctx, s.Records)
	if err != nil {
		return false, err
	}
	channels := map[string]string{} // by ID
	for id, state := range stored.states {
		channels[id] = state.Status.Channel
	}
	for id, d := range stored.definitions {
		channels[id] = d.Source.Channel
	}
	for id, source := range s.configured {
		channels[id] = cmp.Or(source.Channel, wire.DefaultChannel)
	}
	maps.DeleteFunc(channels, func(_, of string) bool { return of != channel })
	ids := slices.Sorted(maps.Keys(channels))
	for _, id := range ids {
		if err := s.checkRemovable(id, stored); errors.Is(err, ErrConfigured) {
			return true, fmt.Errorf("source %s: %w", id, err)
		}
	}
	return len(ids) > 0, s.remove(ctx, ids...)
}

func (s *Set) checkRemovable(id string, stored records) error {
	_, isConfigured := s.configured[id]
	_, isDefined := stored.definitions[id]
	switch owner := stored.states[id].Status.Server; {
	case isConfigured || !isDefined && owner != "" && s.isAlive(owner, stored):
		return ErrConfigured
	case !isDefined && owner == "":
		return ErrUnknown
	}
	return nil
}

func (s *Set) remove(ctx context.Context, ids ...string) error {
	for _, id := range ids {
		s.halt(ctx, id, false)
		if err := erase(ctx, s.Records, id); err != nil {
			return err
		}
	}
	s.logFailure(s.reconcile())
	return nil
}

// Refresh takes in at once what other servers have changed.
func (s *Set) Refresh() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.reconcile()
}

// List describes the sources of the whole cluster, by channel and URL.
func (s *Set) List() []Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]Status{}, s.statuses...)
}

// Outages returns a channel that is closed when a source next starts or stops
// failing. To miss none, call it before List.
func (s *Set) Outages() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.outages
}

// warning is what to tell whoever sets up a source on a channel, or "".
func (s *Set) warning(channel string) string {
	if n := len(slices.DeleteFunc(s.List(), func(st Status) bool { return st.Channel != channel })); n > 1 {
		return fmt.Sprintf("channel %s has %d sources. A subscriber with --changes compares each document with the one before, "+
			"so it would see them remove each other's items. If they are snapshots, give each source a --channel of its own", channel, n)
	}
	return ""
}

// show replaces the statuses. The caller holds mu.
func (s *Set) show(statuses []Status) {
	slices.SortFunc(statuses, func(a, b Status) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.URL, b.URL), cmp.Compare(a.ID, b.ID))
	})
	if !s.Clustered {
		for i := range statuses {
			statuses[i].Server = ""
		}
	}
	if !slices.Equal(failing(statuses), failing(s.statuses)) {
		close(s.outages)
		s.outages = make(chan struct{})
	}
	s.statuses = statuses
}

func failing(statuses []Status) (ids []string) {
	for _, s := range statuses {
		if s.FailingSince != nil {
			ids = append(ids, s.ID)
		}
	}
	return ids
}
