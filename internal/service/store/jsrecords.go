package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// A mirror replays the stream of records, which keeps the last message of each:
// its value, or the word that it was deleted. A revision is a message's number.
type mirror struct {
	recordCopy
	records *stream
	stale   wake.Signal
	begun   atomic.Uint64 // counts the replays

	// replaying guards the rest.
	replaying contextLock
	finished  uint64           // the last replay that reached the end
	last      uint64           // the last message replayed
	inPieces  map[string]label // by subject
}

func (m *mirror) init(records *stream) {
	m.records, m.stale, m.replaying, m.inPieces = records, wake.New(), make(contextLock, 1), map[string]label{}
}

func (j *JetStream) followRecords(ctx context.Context) {
	for {
		select {
		case <-j.stale:
		case <-time.After(recheck):
		case <-ctx.Done():
			return
		}
		_ = j.sync(ctx) // readers get the error for themselves
	}
}

// sync takes in every write so far. Callers that wait together share one replay.
func (j *JetStream) sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	before := j.begun.Load()
	if err := j.replaying.lock(ctx); err != nil {
		return err
	}
	defer j.replaying.unlock()
	if j.finished > before {
		return nil
	}
	return j.replay(ctx)
}

// shortReplay is how many messages are fetched one by one before replay looks
// whether loading all records side by side would be quicker.
const shortReplay = 8

func (j *JetStream) replay(ctx context.Context) error {
	for number, steps := j.begun.Add(1), 1; ; steps++ {
		if steps == shortReplay {
			if err := j.reload(ctx); err != nil {
				return err
			}
		}
		m, err := j.records.find(ctx, firstAfter(j.last, ">"))
		if err != nil {
			return err
		} else if m == nil {
			j.finished = number
			return nil
		} else if err := j.replayMessage(ctx, m); err != nil {
			return err
		}
	}
}

func (j *JetStream) replayMessage(ctx context.Context, m *message) error {
	value, err := io.ReadAll(io.LimitReader(j.content(ctx, j.records, m), MaxRecord))
	if err == nil {
		j.apply(m.subject, m.label, Record{value, m.at})
	} else if !errors.Is(err, ErrGone) { // then a later message has replaced it
		return err
	}
	j.last = m.at
	return nil
}

// reload catches up by asking for the last message of every record at once.
func (j *JetStream) reload(ctx context.Context) error {
	state, err := j.records.subjects(ctx, recordSubject+">")
	if err != nil || state.LastSeq <= j.last || (state.LastSeq-j.last)*requestsAtOnce < state.Msgs {
		return err
	}
	subjects := slices.Collect(maps.Keys(state.Subjects))
	messages := make([]*message, len(subjects))
	fetching, failed := errgroup.WithContext(ctx)
	fetching.SetLimit(requestsAtOnce)
	for i, subject := range subjects {
		fetching.Go(func() error {
			return j.window.run(failed, int64(state.Bytes/max(state.Msgs, 1)), func() (err error) {
				messages[i], err = j.records.find(failed, lastOf(subject))
				return err
			})
		})
	}
	if err := fetching.Wait(); err != nil {
		return err
	}
	// What was written after the listing is left to replay, which keeps the order.
	messages = slices.DeleteFunc(messages, func(m *message) bool { return m == nil || m.at <= j.last || m.at > state.LastSeq })
	slices.SortFunc(messages, func(a, b *message) int { return cmp.Compare(a.at, b.at) })
	for _, m := range messages {
		if err := j.replayMessage(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

func (m *mirror) apply(subject string, l label, r Record) {
	if delete(m.inPieces, subject); l.pieces > 0 {
		m.inPieces[subject] = l
	}
	if l.deleted {
		r = Record{}
	}
	kind, name, _ := strings.Cut(strings.TrimPrefix(subject, recordSubject), ".")
	m.set(unescape(kind), unescape(name), r)
}

func (j *JetStream) recordWrites(ctx context.Context) (writes []string, err error) {
	if err := j.replaying.lock(ctx); err != nil {
		return nil, err
	}
	defer j.replaying.unlock()
	err = j.replay(ctx)
	for _, l := range j.inPieces {
		writes = append(writes, l.write)
	}
	return writes, err
}

// Get implements Records.
func (j *JetStream) Get(ctx context.Context, kind, name string) (Record, error) {
	if err := j.sync(ctx); err != nil {
		return Record{}, err
	}
	return j.get(kind, name), nil
}

// List implements Records.
func (j *JetStream) List(ctx context.Context, kind string) (map[string]Record, error) {
	if err := j.sync(ctx); err != nil {
		return nil, err
	}
	return j.list(kind), nil
}

// Put implements Records.
func (j *JetStream) Put(ctx context.Context, kind, name string, value []byte, revision uint64) (uint64, error) {
	if len(value) > MaxRecord {
		return 0, errLargeRecord
	}
	return j.replace(ctx, kind, name, label{frameInfo: frameInfo{size: int64(len(value))}}, bytes.Clone(value), revision)
}

// Delete implements Records.
func (j *JetStream) Delete(ctx context.Context, kind, name string, revision uint64) error {
	_, err := j.replace(ctx, kind, name, label{deleted: true}, nil, revision)
	return err
}

func (j *JetStream) replace(ctx context.Context, kind, name string, l label, value []byte, revision uint64) (stored uint64, err error) {
	l.write, l.time = newWrite(), time.Now()
	content, err := j.upload(ctx, j.records, &l, bytes.NewReader(value))
	if err != nil {
		return 0, err
	}
	unneeded := l
	defer func() {
		if !errors.Is(err, ErrUnavailable) {
			j.discard(ctx, j.records, unneeded)
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := j.replaying.lock(ctx); err != nil {
		return 0, err
	}
	defer j.replaying.unlock()
	for subject := recordSubject + escape(kind) + "." + escape(name); ; wake.Sleep(ctx, rand.N(5*time.Millisecond)) {
		if err := j.replay(ctx); err != nil {
			return 0, err
		}
		if current := j.get(kind, name).Revision; revision != AnyRevision && revision != current {
			return 0, ErrConflict
		} else if l.deleted && current == 0 {
			return 0, nil
		}
		if err := j.records.commit(ctx, l.message(subject, content), l.write, j.last); errors.Is(err, errOvertaken) {
			continue
		} else if err != nil {
			return 0, err
		}
		j.last++
		unneeded = j.inPieces[subject]
		j.apply(subject, l, Record{value, j.last})
		return j.last, nil
	}
}
