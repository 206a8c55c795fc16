package store

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

const (
	recordsBucket = "records" // kind, 0, name: revision, value
	// countersBucket remembers the last revision, though its record may be deleted.
	countersBucket, revisionCounter = "counters", "revision"
)

func (e *Embedded) loadRecords() error {
	last, err := e.dir.Get(countersBucket, revisionCounter)
	if err != nil {
		return err
	} else if len(last) == 8 {
		e.revision = number(last)
	}
	return e.dir.Each(recordsBucket, func(key, v []byte) error {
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
	return e.replace(kind, name, revision, append([]byte{}, value...))
}

// Delete implements Records.
func (e *Embedded) Delete(_ context.Context, kind, name string, revision uint64) error {
	_, err := e.replace(kind, name, revision, nil)
	return err
}

// replace deletes when the value is nil.
func (e *Embedded) replace(kind, name string, revision uint64, value []byte) (uint64, error) {
	e.writingRecords.Lock()
	defer e.writingRecords.Unlock()
	if revision != AnyRevision && revision != e.get(kind, name).Revision {
		return 0, ErrConflict
	}
	var r Record
	var stored []byte
	if value != nil {
		e.revision++
		r, stored = Record{value, e.revision}, append(numbers(e.revision), value...)
	}
	err := e.dir.Apply(datadir.Batch{recordsBucket: {kind + "\x00" + name: stored}, countersBucket: {revisionCounter: numbers(e.revision)}})
	if err != nil {
		return 0, err
	}
	e.set(kind, name, r)
	return r.Revision, nil
}
