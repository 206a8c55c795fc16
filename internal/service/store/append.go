package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// inlineLimit is the largest document kept inside the database, where a whole
// group of them costs one commit.
const inlineLimit = 256 << 10

// appending is a document on its way into the log.
type appending struct {
	record
	channel, key string
	sum          []byte
	after        uint64

	// Set under Embedded.writing by whoever commits the group.
	done, repeat bool
	err          error
}

// Append implements Log.
func (e *Embedded) Append(ctx context.Context, channel, key string, write func(io.Writer) error) (Entry, error) {
	return e.AppendAfter(ctx, channel, key, AnyHead, write)
}

// AppendAfter implements Log.
func (e *Embedded) AppendAfter(ctx context.Context, channel, key string, head uint64, write func(io.Writer) error) (Entry, error) {
	s := newDraft(e.files)
	err := write(s)
	if failed := s.finish(err == nil); failed != nil {
		err = fmt.Errorf("%w: %w", ErrWrite, failed)
	}
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		s.discard()
		return Entry{}, err
	}
	a := &appending{record: record{Entry: Entry{Size: s.size}, content: s.small}, channel: channel, key: key, sum: s.sum(), after: head}
	if s.file != nil {
		a.file = filepath.Base(s.file.Name())
	}
	e.commit(a)
	if a.err != nil || a.repeat {
		s.discard()
	}
	if a.err != nil {
		return Entry{}, a.err
	}
	return a.Entry, nil
}

// commit is a group commit without a timer: those who queue while one group is
// being synced form the next, and the first of them to get the lock writes it.
func (e *Embedded) commit(a *appending) {
	e.mu.Lock()
	e.queue = append(e.queue, a)
	e.mu.Unlock()

	e.writing.Lock()
	defer e.writing.Unlock()
	if a.done {
		return
	}
	e.mu.Lock()
	group := e.queue
	e.queue = nil
	e.mu.Unlock()

	err := e.update(func(b buckets, changed map[string]Extent) error {
		for _, a := range group {
			if a.repeats(b) {
				continue
			}
			x, ok := changed[a.channel]
			if !ok {
				x = e.extent(a.channel)
			}
			if a.after != AnyHead && a.after != x.Head {
				a.err = ErrHeadMoved
				continue
			}
			x.Head++
			x.Bytes += a.Size
			changed[a.channel] = x
			a.Seq, a.Time = x.Head, time.Now()
			if err := a.put(b); err != nil {
				return err
			}
		}
		return nil
	})
	for _, a := range group {
		a.done = true
		if err != nil {
			a.err = fmt.Errorf("%w: %w", ErrWrite, err)
		}
	}
}

func (a *appending) scopedKey() []byte { return []byte(a.channel + "\x00" + a.key) }

func (a *appending) repeats(b buckets) bool {
	if a.key == "" {
		return false
	}
	v := b.keys.Get(a.scopedKey())
	if len(v) < entrySize {
		return false
	}
	a.repeat, a.Entry = true, parseEntry(v)
	if !bytes.Equal(v[entrySize:], a.sum) {
		a.err = ErrKeyReused
	}
	return true
}

func (a *appending) put(b buckets) error {
	b.documents.FillPercent = 0.9 // keys only grow
	err := b.documents.Put(documentKey(a.channel, a.Seq), a.marshal())
	if a.file != "" {
		err = errors.Join(err, b.files.Put([]byte(a.file), []byte{}))
	}
	return errors.Join(err, a.putKey(b))
}

func (a *appending) putKey(b buckets) error {
	if a.key == "" {
		return nil
	}
	return errors.Join(
		b.keys.Put(a.scopedKey(), append(a.Entry.marshal(), a.sum...)),
		b.keyAges.Put(append(numbers(uint64(a.Time.UnixNano())), a.scopedKey()...), []byte{}))
}

// A draft is the writer that Append hands out.
type draft struct {
	spool
	hash     hash.Hash
	identity []byte
}

func newDraft(dir string) *draft { return &draft{spool: spool{dir: dir}, hash: sha256.New()} }

func (d *draft) Write(p []byte) (int, error) {
	d.hash.Write(p)
	return d.spool.Write(p)
}

// sum is what a repeat of the idempotency key is compared by.
func (d *draft) sum() []byte {
	if d.identity != nil {
		return d.identity
	}
	return d.hash.Sum(nil)
}

// Identify has a repeat of an idempotency key compared by sum, and not by the
// bytes that are written, for a document that may be stored in several forms.
// Append's write calls it with the very writer that it was given.
func Identify(w io.Writer, sum [sha256.Size]byte) { w.(*draft).identity = sum[:] }

// spool holds a document in memory until it outgrows inlineLimit, then in a file.
type spool struct {
	dir   string
	small []byte
	file  *os.File
	size  int64
	err   error
}

func (s *spool) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	if s.size <= inlineLimit {
		s.small = append(s.small, p...)
		return len(p), nil
	}
	if s.file == nil && s.err == nil {
		if s.file, s.err = os.CreateTemp(s.dir, "*.twc"); s.err == nil {
			_, s.err = s.file.Write(s.small)
		}
		s.small = nil
	}
	if s.err == nil {
		_, s.err = s.file.Write(p)
	}
	if s.err != nil {
		return 0, s.err
	}
	return len(p), nil
}

// finish closes the file, syncing it if it is to be kept, and returns any
// error that the storage gave.
func (s *spool) finish(keep bool) error {
	if s.file == nil {
		return s.err
	}
	if keep && s.err == nil {
		s.err = errors.Join(s.file.Sync(), datadir.Sync(s.dir))
	}
	return errors.Join(s.err, s.file.Close())
}

func (s *spool) discard() {
	if s.file != nil {
		os.Remove(s.file.Name())
	}
}
