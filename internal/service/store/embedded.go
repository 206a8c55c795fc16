package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
)

// Buckets. Numbers are big-endian, so that keys sort.
const (
	extentsBucket   = "extents"   // channel: dropped, head, bytes
	documentsBucket = "documents" // channel, 0, seq: a record
	filesBucket     = "files"     // name of each file that a record refers to
	keysBucket      = "keys"      // channel, 0, key: entry, SHA-256 of the content
	keyAgesBucket   = "key-ages"  // time, channel, 0, key
	recordsBucket   = "records"   // kind, 0, name: revision, value
)

// Embedded is a Log and Records in a data folder. The database alone says what exists:
// small documents lie in it, and a large one is a file that is synced before
// the record that names it. A crash thus leaves at most a file without a
// record, which the next start removes.
type Embedded struct {
	db    *bolt.DB
	files string

	// writing is held for a whole write transaction and its effect on extents.
	// It is taken before mu.
	writing  sync.Mutex
	revision uint64 // of the last record written
	shelf
	grown signals // by channel, when its head moves

	mu      sync.Mutex
	queue   []*appending
	extents map[string]Extent
}

// OpenEmbedded opens the log in dir, which must stay open until Close.
func OpenEmbedded(dir *datadir.Dir) (*Embedded, error) {
	e := &Embedded{db: dir.DB, files: filepath.Join(dir.Path, "documents"), extents: map[string]Extent{}}
	if err := os.MkdirAll(e.files, 0o700); err != nil {
		return nil, err
	}
	err := dir.Each(extentsBucket, func(channel, v []byte) error {
		if len(v) != 24 {
			return fmt.Errorf("the extent of channel %q is damaged", channel)
		}
		e.extents[string(channel)] = Extent{number(v), number(v[8:]), int64(number(v[16:]))}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return e, errors.Join(e.loadRecords(dir), e.removeOrphans(dir), datadir.Sync(dir.Path))
}

func (e *Embedded) removeOrphans(dir *datadir.Dir) error {
	named := map[string]bool{}
	if err := dir.Each(filesBucket, func(name, _ []byte) error { named[string(name)] = true; return nil }); err != nil {
		return err
	}
	files, err := os.ReadDir(e.files)
	for _, f := range files {
		if !named[f.Name()] {
			err = errors.Join(err, os.Remove(filepath.Join(e.files, f.Name())))
		}
	}
	return err
}

// Close does nothing: every append was durable when it returned.
func (e *Embedded) Close() error { return nil }

// Open implements Log.
func (e *Embedded) Open(_ context.Context, channel string, seq uint64) (io.ReadCloser, Entry, error) {
	var r record
	err := e.db.View(func(tx *bolt.Tx) (err error) {
		var v []byte
		if b := tx.Bucket([]byte(documentsBucket)); b != nil {
			v = b.Get(documentKey(channel, seq))
		}
		if v == nil {
			return ErrGone
		}
		r, err = parseRecord(bytes.Clone(v))
		return err
	})
	if err != nil {
		return nil, Entry{}, err
	}
	if r.file == "" {
		return io.NopCloser(bytes.NewReader(r.content)), r.Entry, nil
	}
	f, err := os.Open(filepath.Join(e.files, r.file))
	if err == nil {
		return f, r.Entry, nil
	}
	if errors.Is(err, fs.ErrNotExist) && seq <= e.extent(channel).Dropped {
		err = ErrGone
	} else if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: %w", codec.ErrCorrupt, err)
	}
	return nil, Entry{}, err
}

// Wait implements Log.
func (e *Embedded) Wait(ctx context.Context, channel string, after uint64) error {
	for {
		grown := e.grown.next(channel)
		if e.extent(channel).Head > after {
			return nil
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Extent implements Log.
func (e *Embedded) Extent(_ context.Context, channel string) (Extent, error) {
	return e.extent(channel), nil
}

func (e *Embedded) extent(channel string) Extent {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.extents[channel]
}

// Channels implements Log.
func (e *Embedded) Channels(context.Context) ([]string, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Sorted(maps.Keys(e.extents)), nil
}

// buckets are those of the log, inside a write transaction.
type buckets struct{ extents, documents, files, keys, keyAges *bolt.Bucket }

// update runs change in a transaction and, once that is durable, publishes the
// extents that change recorded. The caller holds e.writing.
func (e *Embedded) update(change func(buckets, map[string]Extent) error) error {
	changed := map[string]Extent{}
	err := e.db.Update(func(tx *bolt.Tx) (err error) {
		open := func(name string) *bolt.Bucket {
			b, failed := tx.CreateBucketIfNotExists([]byte(name))
			err = errors.Join(err, failed)
			return b
		}
		b := buckets{open(extentsBucket), open(documentsBucket), open(filesBucket), open(keysBucket), open(keyAgesBucket)}
		if err != nil {
			return err
		}
		err = change(b, changed)
		for channel, x := range changed {
			err = errors.Join(err, b.extents.Put([]byte(channel), numbers(x.Dropped, x.Head, uint64(x.Bytes))))
		}
		return err
	})
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for channel, x := range changed {
		e.extents[channel] = x
		e.grown.raise(channel)
	}
	return nil
}

// record is a stored document: its entry, then 0 and the content, or 1 and the
// name of the file that holds it.
type record struct {
	Entry
	content []byte
	file    string
}

const entrySize = 24

func (e Entry) marshal() []byte { return numbers(e.Seq, uint64(e.Size), uint64(e.Time.UnixNano())) }

func parseEntry(v []byte) Entry {
	return Entry{number(v), int64(number(v[8:])), time.Unix(0, int64(number(v[16:])))}
}

func (r record) marshal() []byte {
	if r.file != "" {
		return append(append(r.Entry.marshal(), 1), r.file...)
	}
	return append(append(r.Entry.marshal(), 0), r.content...)
}

func parseRecord(v []byte) (record, error) {
	if len(v) <= entrySize {
		return record{}, errors.New("a document's record is damaged")
	}
	if v[entrySize] == 1 {
		return record{Entry: parseEntry(v), file: string(v[entrySize+1:])}, nil
	}
	return record{Entry: parseEntry(v), content: v[entrySize+1:]}, nil
}

func documentKey(channel string, seq uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(channel+"\x00"), seq)
}

func number(v []byte) uint64 { return binary.BigEndian.Uint64(v) }

func numbers(ns ...uint64) []byte {
	var v []byte
	for _, n := range ns {
		v = binary.BigEndian.AppendUint64(v, n)
	}
	return v
}
