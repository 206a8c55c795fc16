package datadir

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

const (
	draftName = ".state.db-new"
	// damagedPrefix starts the name under which Repair keeps a damaged database.
	damagedPrefix = DatabaseFile + ".damaged-"
	// draftBatchBytes bounds the memory of filling a draft.
	draftBatchBytes = 4 << 20
)

// A draft is a new database that is being filled, to take the place of the old.
type draft struct {
	*Dir
	batch Batch
	bytes int
	err   error
}

func newDraft(path string) (*draft, error) {
	d := &draft{Dir: &Dir{Path: path}, batch: Batch{}}
	if err := os.RemoveAll(filepath.Join(path, draftName)); err != nil {
		return nil, err
	}
	return d, d.openDatabase(draftName)
}

func (d *draft) put(bucket string, key, value []byte) {
	const perRecord = 100
	d.batch.Set(bucket, string(key), append([]byte{}, value...))
	if d.bytes += perRecord + len(value); d.bytes > draftBatchBytes {
		d.flush()
	}
}

func (d *draft) flush() {
	if d.err == nil {
		d.err = d.Apply(d.batch)
	}
	d.batch, d.bytes = Batch{}, 0
}

// finish removes the draft if it fails.
func (d *draft) finish(format string, err error) error {
	d.put(folderBucket, []byte(formatKey), []byte(format))
	d.flush()
	if err = errors.Join(err, d.err); err != nil {
		return errors.Join(err, d.Close(), os.Remove(filepath.Join(d.Path, draftName)))
	}
	return nil
}

// Outdated reports whether the folder has one of the older formats given to Open.
func (d *Dir) Outdated() bool { return d.outdated }

// Upgrade gives the folder the format that Open was asked for. In one step it
// replaces the database by a compact copy, which lacks some buckets and has the
// records of add. Nothing else may be using d.
func (d *Dir) Upgrade(without []string, add Batch) error {
	next, err := newDraft(d.Path)
	if err != nil {
		return err
	}
	err = d.transact(false, func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
			if string(name) == checksumsBucket || slices.Contains(without, string(name)) {
				return nil
			}
			return b.ForEach(func(key, value []byte) error {
				next.put(string(name), key, value)
				return next.err
			})
		})
	})
	for bucket, records := range add {
		for key, value := range records {
			next.put(bucket, []byte(key), value)
		}
	}
	if err := next.finish(d.format, err); err != nil {
		return err
	}
	// Renaming while the old file is locked leaves no moment for another process to
	// open it. Windows renames only closed files, and so fails if one has.
	rename := func() error { return os.Rename(filepath.Join(d.Path, draftName), filepath.Join(d.Path, DatabaseFile)) }
	if err := next.Close(); err != nil {
		return err
	}
	err = rename()
	_ = d.Close() // nothing was written to it
	if err != nil {
		err = rename()
	}
	d.outdated = d.outdated && err != nil
	if err = errors.Join(err, Sync(d.Path)); err != nil {
		return err
	}
	reopened := &Dir{Path: d.Path}
	if err := reopened.openDatabase(DatabaseFile); err != nil {
		return describe(d.Path, err)
	}
	d.DB, d.file, d.pageSize = reopened.DB, reopened.file, reopened.pageSize
	d.noteFormat(d.format)
	return nil
}

// Salvage is what Repair did.
type Salvage struct {
	// Kept counts the records of the new database, by bucket.
	Kept map[string]int
	// Damaged has the buckets that are known to have lost records. With Partial,
	// any bucket may have, and the last changes may be missing.
	Damaged []string
	Partial bool
	// Original is where the damaged file now is, or "" if there was none.
	Original string
}

// Repair replaces a damaged database by one with the records that are intact. It
// has the format of the old one or, if that is lost, the one given.
func Repair(path, format string) (Salvage, error) {
	next, err := newDraft(path)
	if err != nil {
		return Salvage{}, describe(path, err)
	}
	s := Salvage{Kept: map[string]int{}, Partial: true}
	err = withDatabaseFile(path, func(file *os.File, size int64) error {
		s.Original = filepath.Join(path, damagedPrefix+time.Now().UTC().Format("20060102T150405.000"))
		s.copyIntact(file, size, func(bucket string, key, value []byte) {
			if bucket != folderBucket {
				s.Kept[bucket]++
				next.put(bucket, key, value)
			} else if owner, _, _ := strings.Cut(format, " "); isFormatOf(owner, string(value)) {
				format = string(value)
			}
		})
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err := next.finish(format, err); err != nil {
		return Salvage{}, describe(path, err)
	}
	// With a link, a crash at any point leaves a state.db to repair again.
	database := filepath.Join(path, DatabaseFile)
	if err = next.Close(); err == nil && s.Original != "" && os.Link(database, s.Original) != nil {
		err = os.Rename(database, s.Original)
	}
	if err == nil {
		err = os.Rename(filepath.Join(path, draftName), database)
	}
	return s, errors.Join(err, Sync(path))
}

func isFormatOf(owner, format string) bool {
	version, ok := strings.CutPrefix(format, owner+" ")
	return ok && version != "" && strings.Trim(version, "0123456789") == ""
}

// copyIntact takes the newer commit, unless nothing is left of that.
func (s *Salvage) copyIntact(file *os.File, size int64, keep func(bucket string, key, value []byte)) {
	commits := readCommits(file)
	for age, c := range commits {
		sums, records := map[string][]byte{}, 0
		w := walkTree(file, size, c, func(bucket string, key, value []byte) {
			if bucket == checksumsBucket {
				sums[string(key)] = bytes.Clone(value)
			} else {
				records++
			}
		})
		if records == 0 {
			continue
		}
		stamped := bytes.Equal(sums[stampKey], stampOf(c.id))
		delete(sums, stampKey)
		walkTree(file, size, c, func(bucket string, key, value []byte) {
			name := string(checksumKey(bucket, key))
			sum, listed := sums[name]
			switch {
			case bucket == checksumsBucket:
			case len(name) > bolt.MaxKeySize:
				w.damaged[bucket] = true
			case !stamped || bytes.Equal(sum, checksum(value)) || !listed && w.damaged[checksumsBucket]:
				delete(sums, name)
				keep(bucket, key, value)
			default:
				w.damaged[bucket] = true
			}
		})
		for name := range sums {
			if bucket, _, _ := strings.Cut(name, "\x00"); stamped {
				w.damaged[bucket] = true
			}
		}
		s.Partial = age > 0 || len(commits) < 2 || w.damaged[""]
		for _, own := range []string{"", checksumsBucket, folderBucket} {
			delete(w.damaged, own)
		}
		s.Damaged = slices.Sorted(maps.Keys(w.damaged))
		return
	}
}
