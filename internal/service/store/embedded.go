package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
)

// Folders within the data folder. A channel's name is escaped.
const (
	logFolder   = "log"       // CHANNEL/FIRST.seg, and CHANNEL/head
	filesFolder = "documents" // CHANNEL.SEQ.twc: a whole document above inlineLimit
)

// Embedded is a Log and Records in a data folder.
//
// Each channel's frames are in append-only segment files, so a batch costs one write
// and one sync. A large document is a file that is synced before the frame that
// names it. The database has the records and, a few seconds late, each channel's
// extent and idempotency keys; a start reads what it lacks from the segments.
type Embedded struct {
	reader
	writer
	deleter
	recordCopy
	dir           *datadir.Dir
	folder, files string
	indexes       indexes
	grown         signals // by channel, when its head moves
	// Idempotency keys from before this time, in Unix nanoseconds, are forgotten.
	forgotten atomic.Int64

	writingRecords sync.Mutex
	revision       uint64 // of the last record written

	// deleting keeps files from being removed, and saving orders checkpoints. The order of
	// locks is deleting, a channel's writing, saving or replacing, and mu.
	deleting, saving sync.Mutex
	saveSoon         wake.Signal
	saver            sync.WaitGroup

	// replacing keeps readers out while a segment's file is replaced, and replaced
	// counts how often that has happened.
	replacing sync.RWMutex
	replaced  atomic.Uint64

	mu       sync.Mutex
	channels map[string]*channelLog
	unsaved  map[*channelLog]bool
	newKeys  map[string]keyedEntry // by scopedKey: those that the database lacks
}

// A channelLog is one channel of an embedded store.
type channelLog struct {
	name, folder string

	// Embedded.mu guards these.
	floor
	head     frameInfo // the newest frame
	segments []uint64  // the first number of each, ascending
	end      int64     // where the last segment's records end
	files    []uint64  // the documents that have a file
	// rollSoon is set when the last segment has frames that retention has dropped.
	rollSoon bool

	// writing guards the rest. Whoever holds it and Embedded.deleting may also read
	// the fields above, which then cannot change.
	writing sync.Mutex
	tail    tail
	encoder encoder
}

// OpenEmbedded opens the log in dir, which must stay open until Close. It converts
// a folder of release 1, and gives it the format that dir was opened for.
func OpenEmbedded(dir *datadir.Dir) (*Embedded, error) {
	if err := upgrade(dir); err != nil {
		return nil, err
	}
	e := newEmbedded(dir, logFolder)
	if err := errors.Join(e.makeFolders(), e.loadChannels(), e.loadRecords()); err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir.Path, err)
	}
	uploads, _ := os.ReadDir(e.files) // loadChannels could read it
	for _, f := range uploads {
		if cutShort, _ := filepath.Match(spoolPattern, f.Name()); cutShort {
			os.Remove(filepath.Join(e.files, f.Name()))
		}
	}
	for _, c := range e.channels {
		e.removeUnneeded(c)
	}
	e.saver.Go(e.runCheckpoints)
	return e, nil
}

func newEmbedded(dir *datadir.Dir, folder string) *Embedded {
	e := &Embedded{dir: dir, folder: filepath.Join(dir.Path, folder), files: filepath.Join(dir.Path, filesFolder), saveSoon: wake.New(),
		channels: map[string]*channelLog{}, unsaved: map[*channelLog]bool{}, newKeys: map[string]keyedEntry{}}
	e.indexes.cache.Limit = indexBytes
	e.reader = reader{source: e, recent: newRecent()}
	e.log, e.spools = &e.reader, e.files
	e.deleter = deleter{e, &e.reader}
	e.open(e)
	return e
}

func (e *Embedded) makeFolders() error {
	return errors.Join(os.MkdirAll(e.folder, 0o700), os.MkdirAll(e.files, 0o700), datadir.Sync(e.dir.Path))
}

// Close ends the writers. Every append was durable when it returned.
func (e *Embedded) Close() error {
	e.close()
	e.saver.Wait()
	if err := e.checkpoint(); err != nil {
		logger.Warnw("cannot save the channels' extents; the next start reads them from the log", "error", err)
	}
	return nil
}

// channel makes a channel that is not there yet. The caller holds e.mu.
func (e *Embedded) channel(name string) *channelLog {
	if e.channels[name] == nil {
		folder := filepath.Join(e.folder, escape(name))
		e.channels[name] = &channelLog{name: name, folder: folder, floor: floor{needed: 1}, tail: tail{folder: folder}}
	}
	return e.channels[name]
}

func (e *Embedded) filePath(channel string, seq uint64) string {
	return filepath.Join(e.files, fmt.Sprintf("%s.%d.twc", escape(channel), seq))
}

// Wait implements Log.
func (e *Embedded) Wait(ctx context.Context, channel string, after uint64) error {
	for e.extent(channel).Head <= after {
		grown, release := e.grown.next(channel)
		if e.extent(channel).Head <= after {
			select {
			case <-grown:
			case <-ctx.Done():
				release()
				return ctx.Err()
			}
		}
		release()
	}
	return nil
}

// Extent implements Log.
func (e *Embedded) Extent(_ context.Context, channel string) (Extent, error) {
	deleted, _ := e.deletions(channel) // readers report a damaged record
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.channels[channel]; c != nil {
		return deleted.extent(c.floor, c.head), nil
	}
	return Extent{}, nil
}

// extent leaves deletions out of account.
func (e *Embedded) extent(channel string) Extent {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.channels[channel]; c != nil {
		return c.extent(c.head)
	}
	return Extent{}
}

// Channels implements Log.
func (e *Embedded) Channels(context.Context) ([]string, error) { return e.names(), nil }

func (e *Embedded) names() (names []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for name, c := range e.channels {
		if c.head.count > 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Empty reports whether the store has no document and no record.
func (e *Embedded) Empty() bool { return len(e.names()) == 0 && len(e.all()) == 0 }

// Numbers in the database are big-endian, so that keys sort.
func number(v []byte) uint64 { return binary.BigEndian.Uint64(v) }

func numbers(ns ...uint64) []byte {
	v := make([]byte, 0, 8*len(ns))
	for _, n := range ns {
		v = binary.BigEndian.AppendUint64(v, n)
	}
	return v
}
