package store

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

func (e *Embedded) loadRecords(dir *datadir.Dir) error {
	return dir.Each(recordsBucket, func(key, v []byte) error {
		kind, name, ok := strings.Cut(string(key), "\x00")
		if !ok || len(v) < 8 {
			return fmt.Errorf("record %q is damaged", key)
		}
		e.set(kind, name, Record{bytes.Clone(v[8:]), number(v)})
		e.revision = max(e.revision, number(v))
		return nil
	})
}

// Get implements Records.
func (e *Embedded) Get(_ context.Context, kind, name string) (Record, error) {
	return e.get(kind, name), nil
}

// List implements Records.
func (e *Embedded) List(_ context.Context, kind string) (map[string]Record, error) {
	return e.list(kind), nil
}

// Put implements Records.
func (e *Embedded) Put(_ context.Context, kind, name string, value []byte, revision uint64) (uint64, error) {
	if len(value) > MaxRecord {
		return 0, errLargeRecord
	}
	return e.replace(kind, name, revision, func(b *bolt.Bucket, key []byte) (Record, error) {
		// The bucket's counter remembers the revisions of deleted records too.
		e.revision = max(e.revision, b.Sequence()) + 1
		if err := b.SetSequence(e.revision); err != nil {
			return Record{}, err
		}
		v := append(numbers(e.revision), value...)
		return Record{v[8:], e.revision}, b.Put(key, v)
	})
}

// Delete implements Records.
func (e *Embedded) Delete(_ context.Context, kind, name string, revision uint64) error {
	_, err := e.replace(kind, name, revision, func(b *bolt.Bucket, key []byte) (Record, error) { return Record{}, b.Delete(key) })
	return err
}

func (e *Embedded) replace(kind, name string, revision uint64, change func(b *bolt.Bucket, key []byte) (Record, error)) (uint64, error) {
	e.writing.Lock()
	defer e.writing.Unlock()
	if revision != AnyRevision && revision != e.get(kind, name).Revision {
		return 0, ErrConflict
	}
	var r Record
	err := e.db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists([]byte(recordsBucket))
		if err == nil {
			r, err = change(b, []byte(kind+"\x00"+name))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	e.set(kind, name, r)
	return r.Revision, nil
}
