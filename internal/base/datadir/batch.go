package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Batch is a set of changes: values by bucket and key. A nil value deletes.
type Batch map[string]map[string][]byte

// Set records one change.
func (b Batch) Set(bucket, key string, value []byte) {
	if b[bucket] == nil {
		b[bucket] = map[string][]byte{}
	}
	b[bucket][key] = value
}

// Apply makes all of a batch durable, or none of it.
func (d *Dir) Apply(batch Batch) error {
	if len(batch) == 0 {
		return nil
	}
	return d.usingReserve(func() error { return d.transact(true, batch.write) })
}

func (b Batch) write(tx *bolt.Tx) error {
	sums, err := openChecksums(tx)
	if err != nil {
		return err
	}
	// bbolt splits pages only on commit, so unsorted inserts in one transaction
	// take quadratic time.
	for _, name := range slices.Sorted(maps.Keys(b)) {
		bucket, err := tx.CreateBucketIfNotExists([]byte(name))
		if err != nil {
			return err
		}
		for _, text := range slices.Sorted(maps.Keys(b[name])) {
			key, value := []byte(text), b[name][text]
			if value == nil {
				err = errors.Join(bucket.Delete(key), sums.Delete(checksumKey(name, key)))
			} else {
				err = errors.Join(bucket.Put(key, value), sums.Put(checksumKey(name, key), checksum(value)))
			}
			if err != nil {
				return err
			}
		}
	}
	return tx.Commit()
}

// Each visits a bucket in key order. A missing bucket is empty. The slices are
// valid only during the call.
func (d *Dir) Each(bucket string, visit func(key, value []byte) error) error {
	return d.transact(false, func(tx *bolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			return b.ForEach(visit)
		}
		return nil
	})
}

// Get returns a copy of a value, or nil.
func (d *Dir) Get(bucket, key string) (value []byte, err error) {
	err = d.transact(false, func(tx *bolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			value = bytes.Clone(b.Get([]byte(key)))
		}
		return nil
	})
	return value, err
}

// transact turns bbolt's panics on a file that was damaged while open into errors.
func (d *Dir) transact(writable bool, work func(*bolt.Tx) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	// bbolt reads the header while it holds locks, which a panic would leave held.
	if info, err := d.file.Stat(); err == nil && info.Size() < 2*d.pageSize {
		return &DamageError{d.Path, "it is cut short"}
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = &DamageError{d.Path, fmt.Sprintf("reading it failed (%v)", cause)}
		}
	}()
	tx, err := d.DB.Begin(writable)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it does nothing after a commit
	return work(tx)
}
