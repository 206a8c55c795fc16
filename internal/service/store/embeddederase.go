package store

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// draftSegment, in a channel's folder, is a segment that is being written anew.
const draftSegment = "segment.tmp"

func (e *Embedded) sync(context.Context) error { return nil }

func (e *Embedded) revisionOf(channel string) uint64 {
	return e.get(DeletionsKind, channel).Revision + e.replaced.Load()
}

func (e *Embedded) held(_ context.Context, channel string) (first, head uint64, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	c := e.channels[channel]
	if c == nil {
		return 0, 0, nil
	} else if len(c.segments) == 0 {
		return c.needed, c.head.last(), nil
	}
	return min(c.needed, c.segments[0]), c.head.last(), nil
}

func (e *Embedded) fence(_ context.Context, channel string, _ bool) (label, error) {
	c, head := e.lockChannel(channel)
	defer c.writing.Unlock()
	c.encoder = encoder{}
	return label{frameInfo: head}, nil
}

// eraseDocument writes anew each segment that has a part of the document's run. It goes
// from the last to the first, and makes each independent of those before it. So a crash
// between two leaves every document readable.
func (e *Embedded) eraseDocument(ctx context.Context, channel string, seq uint64) (map[uint64]int64, error) {
	e.deleting.Lock()
	defer e.deleting.Unlock()
	c, _ := e.lockChannel(channel)
	defer c.writing.Unlock()
	// The document's key must outlive its frame, or a publisher's retry would bring it back.
	if err := e.checkpoint(); err != nil {
		return nil, err
	}
	freed := map[uint64]int64{}
	for i, first := range slices.Backward(c.segments) {
		if first < seq+maxRunDocuments && c.limit(i) > seq {
			if err := e.eraseInSegment(ctx, c, i, seq, freed); err != nil {
				return nil, err
			}
		}
	}
	delete(freed, c.head.first) // the channel's total comes from that frame itself
	return freed, e.removeFiles(c, func(file uint64) bool { return file == seq })
}

// eraseInSegment always rewrites the segment that the document belongs in, since a
// damaged record there may hold it.
func (e *Embedded) eraseInSegment(ctx context.Context, c *channelLog, segment int, seq uint64, freed map[uint64]int64) error {
	records, err := c.readSegment(segment)
	if err != nil {
		return err
	}
	r := recoder{decoder: decoder{reader: &e.reader, ctx: ctx, channel: c.name}, deleted: seq, spools: e.files}
	defer r.close()
	var recoded []outgoing
	for i, old := range records {
		if !old.dependsOn(seq) {
			continue
		}
		out, err := r.recode(old.frame)
		if err != nil {
			return err
		}
		recoded, records[i] = append(recoded, out), segmentRecord{frame: out.frame, inFile: out.inFile()}
		freed[old.first] = old.size - out.size
	}
	if len(recoded) == 0 && c.segments[segment] > seq {
		return nil
	}
	placed, err := e.placeFiles(c.name, recoded)
	e.mu.Lock()
	c.files = append(c.files, placed...)
	e.mu.Unlock()
	if err != nil {
		return err
	}
	return e.replaceSegment(c, segment, c.segments[segment], records)
}

func (e *Embedded) eraseChannel(_ context.Context, channel string, d deletionRecord) error {
	e.deleting.Lock()
	defer e.deleting.Unlock()
	c, _ := e.lockChannel(channel)
	defer c.writing.Unlock()
	records := []segmentRecord{{frame: frame{frameInfo: d.tombstone()}}}
	next, _ := slices.BinarySearch(c.segments, d.Through+1)
	if next > 0 {
		old, err := c.readSegment(next - 1)
		if err != nil {
			return err
		}
		records = append(records, slices.DeleteFunc(old, func(r segmentRecord) bool { return r.first <= d.Through })...)
	}
	if c.needed <= d.Through {
		if err := e.replaceSegment(c, next-1, d.Through, records); err != nil {
			return err
		}
		e.mu.Lock()
		c.floor, e.unsaved[c] = floorAt(records[0].frameInfo), true
		e.mu.Unlock()
	}
	if err := e.checkpoint(); err != nil {
		return err
	}
	for len(c.segments) > 1 && c.segments[1] <= d.Through {
		if err := remove(segmentPath(c.folder, c.segments[0])); err != nil {
			return err
		}
		e.mu.Lock()
		e.indexes.forget(c.name, c.segments[0])
		c.segments = c.segments[1:]
		e.mu.Unlock()
	}
	return errors.Join(datadir.Sync(c.folder), e.removeFiles(c, func(file uint64) bool { return file <= d.Through }))
}

// tombstone is the frame that keeps a deleted channel's last number.
func (d deletionRecord) tombstone() frameInfo {
	return frameInfo{form: formDeleted, first: d.Through, count: 1, run: d.Through, time: time.Now().Round(0), before: d.Total}
}

// readSegment returns the intact records of a segment, given its index.
func (c *channelLog) readSegment(segment int) (records []segmentRecord, err error) {
	first, last := c.segments[segment], min(c.limit(segment)-1, c.head.last())
	data, err := readRange(segmentPath(c.folder, first), 0, math.MaxInt64)
	scanRecords(data, 0, first, func(r segmentRecord) {
		if r.last() <= last {
			records = append(records, r)
		}
	})
	return records, err
}

// replaceSegment stores records as the segment that starts with a number. That is the
// one with the given index, or else a new one right after it.
func (e *Embedded) replaceSegment(c *channelLog, segment int, first uint64, records []segmentRecord) error {
	var data []byte
	for _, r := range records {
		data = appendRecord(data, 0, r.frame, r.inFile)
	}
	draft := filepath.Join(c.folder, draftSegment)
	defer os.Remove(draft)
	if err := errors.Join(os.MkdirAll(c.folder, 0o700), remove(draft), datadir.Create(draft, bytes.NewReader(data))); err != nil {
		return err
	}
	c.tail.closeSegment()
	e.replacing.Lock()
	defer e.replacing.Unlock()
	if err := os.Rename(draft, segmentPath(c.folder, first)); err != nil {
		return err
	}
	e.replaced.Add(1)
	e.indexes.forget(c.name, first)
	e.mu.Lock()
	if segment == len(c.segments)-1 {
		c.end, c.tail.first = int64(len(data)), 0
		if n := len(records); n > 0 && records[n-1].last() == c.head.last() {
			c.head, e.unsaved[c] = records[n-1].frameInfo, true
			c.tail.first, c.tail.end = first, c.end
		}
	}
	if segment < 0 || c.segments[segment] != first {
		c.segments = slices.Insert(c.segments, segment+1, first)
	}
	e.mu.Unlock()
	return datadir.Sync(c.folder)
}

// removeFiles removes the files of some large documents.
func (e *Embedded) removeFiles(c *channelLog, unwanted func(seq uint64) bool) error {
	for _, seq := range c.files {
		if unwanted(seq) {
			if err := remove(e.filePath(c.name, seq)); err != nil {
				return err
			}
		}
	}
	e.mu.Lock()
	c.files = slices.DeleteFunc(c.files, unwanted)
	e.mu.Unlock()
	return datadir.Sync(e.files)
}

// remove takes a file that is missing for removed.
func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
