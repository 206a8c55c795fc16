package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// Release 1 kept the log in these buckets. Its keys and records are as they are now.
const (
	oldExtentsBucket   = "extents"   // channel: dropped, head, bytes
	oldDocumentsBucket = "documents" // channel, 0, seq: an entry, then 0 and the .twc, or 1 and a file's name
	oldFilesBucket     = "files"     // the name of each such file in documents/

	// renamedBucket has the old names of the files that have been given new ones.
	renamedBucket = "renamed-files"
	// newLogFolder is the log while it is being converted.
	newLogFolder = ".log-new"
)

// An oldLog is the log of release 1.
type oldLog struct {
	dir     *datadir.Dir
	extents map[string]Extent
}

// readOldLog returns no channels for a folder that has been converted. Damage may
// have taken an extent or some documents, so each makes up for the other.
func readOldLog(dir *datadir.Dir) (oldLog, error) {
	old := oldLog{dir, map[string]Extent{}}
	err := dir.Each(oldExtentsBucket, func(channel, v []byte) error {
		if len(v) == 24 && number(v) < number(v[8:]) && int64(number(v[8:])) > 0 {
			old.extents[string(channel)] = Extent{Dropped: number(v), Head: number(v[8:])}
		}
		return nil
	})
	return old, errors.Join(err, old.eachRecord(func(channel string, entry Entry, _ []byte) error {
		x, ok := old.extents[channel]
		if !ok || entry.Seq <= x.Dropped {
			x.Dropped = entry.Seq - 1
		}
		old.extents[channel] = Extent{Dropped: x.Dropped, Head: max(x.Head, entry.Seq)}
		return nil
	}))
}

// eachRecord passes over records that contradict their keys.
func (old oldLog) eachRecord(visit func(channel string, entry Entry, rest []byte) error) error {
	return old.dir.Each(oldDocumentsBucket, func(key, v []byte) error {
		channel, seq, _ := bytes.Cut(key, []byte{0})
		if len(seq) != 8 || len(v) <= entrySize || number(seq) != number(v) || int64(number(seq)) <= 0 {
			return nil
		}
		return visit(string(channel), parseEntry(v), v[entrySize:])
	})
}

// eachFrame visits each channel's documents in order, and the gaps among them. file
// is the path of a document that has one.
func (old oldLog) eachFrame(visit func(channel string, f frame, file string) error) error {
	heads := map[string]frameInfo{}
	fillTo := func(channel string, seq uint64) error {
		first := max(heads[channel].last(), old.extents[channel].Dropped) + 1
		if first > seq {
			return nil
		}
		gap := lostFrame(first, seq)
		gap.before = heads[channel].total()
		return visit(channel, gap, "")
	}
	err := old.eachRecord(func(channel string, entry Entry, rest []byte) error {
		f, file := frame{frameInfo: frameInfo{formWhole, entry.Seq, 1, entry.Seq, entry.Time, entry.Size, heads[channel].total()}}, ""
		switch name := string(rest[1:min(len(rest), 256)]); {
		case rest[0] == 0 && entry.Size == int64(len(rest)-1) && entry.Size <= inlineLimit:
			f.payload = bytes.Clone(rest[1:])
		case rest[0] == 1 && entry.Size > inlineLimit && filepath.IsLocal(name):
			file = filepath.Join(old.dir.Path, filesFolder, name)
			f.open = func() (io.ReadCloser, error) { return openTWC(file, entry.Size) }
		default:
			return nil
		}
		if err := fillTo(channel, entry.Seq-1); err != nil {
			return err
		}
		heads[channel] = f.frameInfo
		return visit(channel, f, file)
	})
	for _, channel := range slices.Sorted(maps.Keys(old.extents)) {
		if err == nil {
			err = fillTo(channel, old.extents[channel].Head)
		}
	}
	return err
}

// upgrade converts a folder of release 1. Until the database is replaced, which is
// one step, release 1 can still use the folder. What follows is repeated after a crash.
func upgrade(dir *datadir.Dir) error {
	old, err := readOldLog(dir)
	if err == nil && (len(old.extents) > 0 || dir.Outdated()) {
		logger.Infow("converting the data folder from release 1's format", "folder", dir.Path, "channels", len(old.extents))
		err = old.convert()
	}
	if err == nil {
		err = finishUpgrade(dir)
	}
	if err != nil {
		return fmt.Errorf("cannot convert data folder %s from release 1's format, which needs room for a copy of %s: %w", dir.Path, datadir.DatabaseFile, err)
	}
	return nil
}

func (old oldLog) convert() error {
	e := newEmbedded(old.dir, newLogFolder)
	defer e.close()
	if existing, _ := os.ReadDir(filepath.Join(old.dir.Path, logFolder)); len(existing) > 0 && len(old.extents) > 0 {
		return fmt.Errorf("%s/ is newer than the database: put the right one back, or move %[1]s/ away", logFolder)
	}
	if err := errors.Join(os.RemoveAll(e.folder), e.makeFolders()); err != nil {
		return err
	}
	add := datadir.Batch{}
	if err := old.copyTo(e, add); err != nil {
		return errors.Join(err, os.RemoveAll(e.folder))
	}
	for name, c := range e.channels {
		add.Set(checkpointsBucket, name, c.marshal())
	}
	err := old.dir.Upgrade([]string{oldExtentsBucket, oldDocumentsBucket, oldFilesBucket}, add)
	if err != nil && old.dir.Outdated() {
		err = errors.Join(err, os.RemoveAll(e.folder))
	}
	return err
}

func (old oldLog) copyTo(e *Embedded, add datadir.Batch) error {
	k := &copier{to: e}
	finish := func() error {
		if k.channel == "" {
			return nil
		}
		dropped := old.extents[k.channel].Dropped
		return k.finish(floor{dropped: dropped, needed: dropped + 1})
	}
	err := old.eachFrame(func(channel string, f frame, file string) error {
		if channel != k.channel {
			if err := finish(); err != nil {
				return err
			}
			k.channel = channel
		}
		if file != "" {
			path := e.filePath(channel, f.first)
			os.Remove(path) // an earlier attempt's
			if err := link(file, path); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			add.Set(renamedBucket, filepath.Base(file), []byte{})
		}
		return k.addReady(outgoing{frame: f})
	})
	return errors.Join(err, finish(), datadir.Sync(e.files))
}

// finishUpgrade puts the new log in its place, and removes the files' old names.
func finishUpgrade(dir *datadir.Dir) error {
	converted, log := filepath.Join(dir.Path, newLogFolder), filepath.Join(dir.Path, logFolder)
	if entries, err := os.ReadDir(converted); err == nil && len(entries) == 0 {
		os.Remove(converted)
	} else if err == nil {
		os.Remove(log) // if it is there and empty
		if err := errors.Join(os.Rename(converted, log), datadir.Sync(dir.Path)); err != nil {
			return err
		}
	}
	removed := datadir.Batch{}
	err := dir.Each(renamedBucket, func(name, _ []byte) error {
		removed.Set(renamedBucket, string(name), nil)
		os.Remove(filepath.Join(dir.Path, filesFolder, string(name)))
		return nil
	})
	return errors.Join(err, dir.Apply(removed))
}
