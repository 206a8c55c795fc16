package datadir

import (
	"maps"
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
	return d.DB.Update(func(tx *bolt.Tx) error {
		for name, changes := range batch {
			b, err := tx.CreateBucketIfNotExists([]byte(name))
			if err != nil {
				return err
			}
			// bbolt splits pages only on commit, so unsorted inserts in one
			// transaction take quadratic time.
			for _, key := range slices.Sorted(maps.Keys(changes)) {
				if value := changes[key]; value == nil {
					err = b.Delete([]byte(key))
				} else {
					err = b.Put([]byte(key), value)
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}
