package store

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
)

// trimStep bounds one transaction, so that trimming never holds up appends long.
const trimStep = 4096

// Trim implements Log.
func (e *Embedded) Trim(ctx context.Context, channel string, keep Retention, now time.Time) error {
	for {
		more, err := e.trimSome(channel, keep, now)
		if err != nil || !more {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

func (e *Embedded) trimSome(channel string, keep Retention, now time.Time) (more bool, err error) {
	e.writing.Lock()
	defer e.writing.Unlock()

	// Look before writing: most calls find nothing, and a commit costs two syncs.
	x := e.extent(channel)
	var drop []record
	var stale [][]byte
	err = e.db.View(func(tx *bolt.Tx) error {
		for x.Dropped+1 < x.Head && len(drop) < trimStep {
			r, err := parseRecord(tx.Bucket([]byte(documentsBucket)).Get(documentKey(channel, x.Dropped+1)))
			if err != nil {
				return err
			}
			if !keep.exceeded(x, now.Sub(r.Time)) {
				break
			}
			drop = append(drop, record{Entry: r.Entry, file: r.file})
			x.Dropped++
			x.Bytes -= r.Size
		}
		stale = staleKeys(tx, now)
		return nil
	})
	if err != nil || len(drop)+len(stale) == 0 {
		return false, err
	}
	err = e.update(func(b buckets, changed map[string]Extent) (err error) {
		for _, r := range drop {
			changed[channel] = x
			err = errors.Join(err, b.documents.Delete(documentKey(channel, r.Seq)))
			if r.file != "" {
				err = errors.Join(err, b.files.Delete([]byte(r.file)))
			}
		}
		for _, k := range stale {
			err = errors.Join(err, b.keyAges.Delete(k), b.keys.Delete(k[8:]))
		}
		return err
	})
	if err != nil {
		return false, err
	}
	for _, r := range drop {
		if r.file != "" {
			os.Remove(filepath.Join(e.files, r.file)) // or else at the next start
		}
	}
	return len(drop) == trimStep || len(stale) == trimStep, nil
}

func (r Retention) exceeded(x Extent, oldest time.Duration) bool {
	return r.Age > 0 && oldest > r.Age || r.Count > 0 && x.Head-x.Dropped > r.Count || r.Bytes > 0 && x.Bytes > r.Bytes
}

func staleKeys(tx *bolt.Tx, now time.Time) (stale [][]byte) {
	ages := tx.Bucket([]byte(keyAgesBucket))
	if ages == nil {
		return nil
	}
	limit := numbers(uint64(now.Add(-KeyLifetime).UnixNano()))
	c := ages.Cursor()
	for k, _ := c.First(); len(k) > 8 && bytes.Compare(k, limit) < 0 && len(stale) < trimStep; k, _ = c.Next() {
		stale = append(stale, bytes.Clone(k))
	}
	return stale
}
