package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// A mirror replays the stream of records, which keeps the last message of each:
// its value, or the word that it was deleted. A revision is a message's number.
type mirror struct {
	shelf
	records *stream
	stale   wake.Signal
	begun   atomic.Uint64 // counts the replays

	// replaying guards the rest.
	replaying turn
	finished  uint64           // the last replay that reached the end
	last      uint64           // the last message replayed
	inPieces  map[string]label // by subject
}

func (m *mirror) init(records *stream) {
	m.records, m.stale, m.replaying, m.inPieces = records, wake.New(), make(turn, 1), map[string]label{}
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
	if err := j.replaying.take(ctx); err != nil {
		return err
	}
	defer j.replaying.give()
	if j.finished > before {
		return nil
	}
	return j.replay(ctx)
}

func (j *JetStream) replay(ctx context.Context) error {
	for number := j.begun.Add(1); ; {
		m, err := j.records.find(ctx, firstAfter(j.last, ">"))
		if err != nil {
			return err
		} else if m == nil {
			j.finished = number
			return nil
		}
		value, err := io.ReadAll(io.LimitReader(j.content(ctx, j.records, m), MaxRecord))
		if err == nil {
			j.apply(m.subject, m.label, Record{value, m.at})
		} else if !errors.Is(err, ErrGone) { // then a later message has replaced it
			return err
		}
		j.last = m.at
	}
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
	if err := j.replaying.take(ctx); err != nil {
		return nil, err
	}
	defer j.replaying.give()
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
	return j.replace(ctx, kind, name, label{Entry: Entry{Size: int64(len(value))}}, bytes.Clone(value), revision)
}

// Delete implements Records.
func (j *JetStream) Delete(ctx context.Context, kind, name string, revision uint64) error {
	_, err := j.replace(ctx, kind, name, label{deleted: true}, nil, revision)
	return err
}

func (j *JetStream) replace(ctx context.Context, kind, name string, l label, value []byte, revision uint64) (stored uint64, err error) {
	l.write, l.Time = newWrite(), time.Now()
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
	if err := j.replaying.take(ctx); err != nil {
		return 0, err
	}
	defer j.replaying.give()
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
