package source

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// In a cluster, a server claims a source by writing its own ID into the source's
// state, on the condition that nobody else has written meanwhile. The claim holds
// while the server keeps rewriting its heartbeat record. The others time that by
// their own clocks, so no two clocks need agree. A server that cannot write its
// heartbeat stops polling before the others take over.

const (
	// A claim lapses after so many pings without a heartbeat.
	leasePings, shortestLease = 10, 3 * time.Second
	// saveEvery is how often a server on its own stores a mere success.
	saveEvery = time.Minute
	// unusedLife is how long the history outlasts a source's flag.
	unusedLife = 30 * 24 * time.Hour
)

type claims struct {
	lastBeat time.Time            // this server's
	seen     map[string]heartbeat // the others'
	lastErr  string
}

// A heartbeat is a revision, 0 for none, and when this server first saw it.
type heartbeat struct {
	revision uint64
	since    time.Time
}

// running is a source that this server has claimed.
type running struct {
	source Source
	stop   context.CancelFunc
	done   chan struct{}
	status Status

	saved    Status
	savedAt  time.Time
	revision uint64
}

func (s *Set) lease() time.Duration { return max(leasePings*s.Ping, shortestLease) }

func (s *Set) run() {
	defer close(s.stopped)
	for s.ctx.Err() == nil {
		s.changing.Lock()
		s.logFailure(s.reconcile())
		s.changing.Unlock()
		select {
		case <-s.stale:
		case <-time.After(s.lease() / leasePings):
		case <-s.ctx.Done():
		}
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for id := range s.running {
		s.halt(ctx, id, false)
	}
	if !s.claims.lastBeat.IsZero() {
		_ = s.Records.Delete(ctx, recordKind, heartbeatRecord+s.Server, store.AnyRevision) // or the others wait for it to lapse
	}
}

func (s *Set) logFailure(err error) {
	text := ""
	if err != nil && s.ctx.Err() == nil {
		text = err.Error()
	}
	if text != "" && text != s.claims.lastErr {
		log.Errorw("cannot manage the sources", "error", err)
	}
	s.claims.lastErr = text
}

// reconcile makes the workers match the sources and the claims. The caller holds changing.
func (s *Set) reconcile() (err error) {
	ctx, cancel := context.WithTimeout(s.ctx, s.lease()/3)
	defer cancel()
	if s.Clustered && time.Since(s.claims.lastBeat) > s.lease()/2 {
		for _, r := range s.running {
			r.stop()
		}
		for id := range s.running {
			s.halt(ctx, id, false)
		}
	}
	stored, err := readRecords(ctx, s.Records)
	if err != nil || s.ctx.Err() != nil {
		return err
	}
	wanted := map[string]Source{}
	for id, d := range stored.definitions {
		if d.Server == "" || d.Server == s.Server || !s.Clustered {
			wanted[id] = d.Source
		}
	}
	maps.Copy(wanted, s.configured)
	err = s.beat(ctx, len(s.running) > 0)
	for id, r := range s.running {
		source, isWanted := wanted[id]
		if st := stored.states[id]; st.Status.Server != s.Server || !isWanted || !reflect.DeepEqual(source, r.source) {
			s.halt(ctx, id, !isWanted)
			st.Status, st.revision = r.saved, r.revision
			if stored.states[id].Status.Server == s.Server {
				stored.states[id] = st
			}
		} else {
			r.revision = st.revision
			err = errors.Join(err, s.saveHealth(ctx, r))
		}
	}
	for id, source := range wanted {
		if st := stored.states[id]; s.running[id] == nil && !s.isAlive(st.Status.Server, stored) {
			err = errors.Join(err, s.claim(ctx, id, source, st))
		}
	}
	return errors.Join(err, s.survey(ctx, stored, wanted))
}

// beat renews this server's claims, if it needs any and that is due.
func (s *Set) beat(ctx context.Context, needed bool) error {
	now := time.Now()
	if !s.Clustered || !needed || now.Sub(s.claims.lastBeat) < s.lease()/5 {
		return nil
	}
	_, err := s.Records.Put(ctx, recordKind, heartbeatRecord+s.Server, []byte("{}"), store.AnyRevision)
	if err == nil {
		s.claims.lastBeat = now
	}
	return err
}

// isAlive reports whether another server's claims hold.
func (s *Set) isAlive(server string, stored records) bool {
	return s.Clustered && server != "" && server != s.Server && s.silence(server, stored) < s.lease() && stored.heartbeats[server] != 0
}

// silence is how long a server's heartbeat has stayed the same, or absent.
func (s *Set) silence(server string, stored records) time.Duration {
	if s.claims.seen == nil {
		s.claims.seen = map[string]heartbeat{}
	}
	if last, ok := s.claims.seen[server]; !ok || last.revision != stored.heartbeats[server] {
		s.claims.seen[server] = heartbeat{stored.heartbeats[server], time.Now()}
	}
	return time.Since(s.claims.seen[server].since)
}

func (s *Set) claim(ctx context.Context, id string, source Source, st state) error {
	if err := s.beat(ctx, true); err != nil {
		return err
	}
	if st.revision == 0 {
		if err := s.importRelease1(ctx, id, source); err != nil {
			return err
		}
	}
	status := st.Status
	status.ID, status.Channel, status.URL, status.Server = id, source.Channel, source.shown(), s.Server
	revision, err := saveState(ctx, s.Records, status, st.revision)
	if errors.Is(err, store.ErrConflict) {
		return nil // another server was quicker
	} else if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(s.ctx)
	r := &running{source: source, stop: stop, done: make(chan struct{}), status: status, saved: status, savedAt: time.Now(), revision: revision}
	s.running[id] = r
	w := &worker{Options: &s.Options, source: source, status: status}
	go func() {
		defer close(r.done)
		w.run(ctx, func(status Status) { s.polled(r, status) })
	}()
	return nil
}

// polled shows a worker's status at once, and leaves storing it to reconcile.
func (s *Set) polled(r *running, status Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if (status.FailingSince == nil) != (r.status.FailingSince == nil) {
		s.stale.Raise()
	}
	r.status = status
	s.show(append(slices.DeleteFunc(slices.Clone(s.statuses), func(old Status) bool { return old.ID == status.ID }), status))
}

// saveHealth stores news at once, and a repeat of the last outcome now and then.
func (s *Set) saveHealth(ctx context.Context, r *running) error {
	s.mu.Lock()
	status := r.status
	s.mu.Unlock()
	news, every := status, saveEvery
	news.LastErrorTime = r.saved.LastErrorTime
	if r.saved.LastSuccess != nil {
		news.LastSuccess = r.saved.LastSuccess
	}
	if s.Clustered {
		every = s.lease()
	}
	if status == r.saved || news == r.saved && time.Since(r.savedAt) < every {
		return nil
	}
	revision, err := saveState(ctx, s.Records, status, r.revision)
	if err == nil {
		r.saved, r.savedAt, r.revision = status, time.Now(), revision
	}
	return err
}

// halt stops a source's worker, if there is one, and stores its health. The claim
// stays unless it is released, so that the others notice a source that nobody polls.
func (s *Set) halt(ctx context.Context, id string, release bool) {
	r := s.running[id]
	if r == nil {
		return
	}
	r.stop()
	<-r.done
	delete(s.running, id)
	if release {
		r.status.Server = ""
	}
	r.savedAt = time.Time{}
	_ = s.saveHealth(ctx, r) // a conflict says that the source has been taken over or removed
}

// survey works out every source's status, and clears away what no source needs.
func (s *Set) survey(ctx context.Context, stored records, wanted map[string]Source) (err error) {
	statuses := map[string]Status{}
	for id, d := range stored.definitions {
		statuses[id] = Status{ID: id, Channel: d.Source.Channel, URL: d.Source.shown()}
	}
	for id, source := range wanted {
		statuses[id] = Status{ID: id, Channel: source.Channel, URL: source.shown()}
	}
	for id, st := range stored.states {
		_, isKnown := statuses[id]
		switch owner := st.Status.Server; {
		case s.Clustered && owner != "" && owner != s.Server:
			if s.silence(owner, stored) >= 2*s.lease() { // and nobody has taken over
				st.Status.LastError, st.Status.FailingSince = "the server that polls it has stopped", &st.Saved
			}
			statuses[id] = st.Status
		case isKnown:
			statuses[id] = st.Status
		case owner != "" && s.configured != nil: // its flag has gone since the last run
			st.Status.Server = ""
			_, failed := saveState(ctx, s.Records, st.Status, st.revision)
			err = errors.Join(err, failed)
		case owner == "" && time.Since(st.Saved) > unusedLife:
			err = errors.Join(err, erase(ctx, s.Records, id))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, r := range s.running {
		statuses[id] = r.status
	}
	s.show(slices.Collect(maps.Values(statuses)))
	return err
}
