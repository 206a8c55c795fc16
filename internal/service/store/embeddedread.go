package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"sort"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/cache"
)

// indexBytes bounds the memory of the segments' indexes.
const indexBytes = 16 << 20

// indexes says where frames lie in the segments that were read lately. An index is
// made by reading its segment, and is never stored.
type indexes struct {
	mu    sync.Mutex
	cache cache.Cache[documentID, *segmentIndex]
}

type segmentIndex struct {
	mu      sync.Mutex
	scanned int64 // the offset up to which it has looked
	places  []place
}

type place struct {
	frameInfo
	start, end int64
}

// A segmentView is a segment as it was at one moment.
type segmentView struct {
	channel, path string
	// It holds the documents from first to last, in the bytes up to end.
	first, last uint64
	end         int64
}

// view returns the segment in which a document would lie, or ErrGone. Where the
// files are missing, the view has no path.
func (e *Embedded) view(channel string, seq uint64) (segmentView, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	c := e.channels[channel]
	if c == nil || seq < c.needed || seq > c.head.last() {
		return segmentView{}, ErrGone
	}
	next := sort.Search(len(c.segments), func(i int) bool { return c.segments[i] > seq })
	v := segmentView{channel: channel, first: seq, last: c.head.last(), end: c.end}
	if next < len(c.segments) {
		v.last, v.end = c.segments[next]-1, math.MaxInt64
	}
	if next > 0 {
		v.first, v.path = c.segments[next-1], segmentPath(c.folder, c.segments[next-1])
	}
	return v, nil
}

// forget drops the index of a segment that is being removed.
func (x *indexes) forget(channel string, first uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.cache.Delete(documentID{channel, first})
}

// places returns where a segment's intact frames lie, from the one with seq or after it.
func (x *indexes) places(v segmentView, seq uint64) ([]place, error) {
	if v.path == "" {
		return nil, nil
	}
	id := documentID{v.channel, v.first}
	x.mu.Lock()
	index, known := x.cache.Get(id)
	if !known {
		index = new(segmentIndex)
		x.cache.Put(id, index, 0)
	}
	x.mu.Unlock()

	index.mu.Lock()
	defer index.mu.Unlock()
	if index.scanned < v.end {
		data, err := readRange(v.path, index.scanned, v.end)
		if err != nil {
			return nil, err
		}
		next := v.first
		if n := len(index.places); n > 0 {
			next = index.places[n-1].last() + 1
		}
		scanRecords(data, index.scanned, next, func(r segmentRecord) {
			if r.last() <= v.last {
				index.places = append(index.places, place{r.frameInfo, r.start, r.end})
			}
		})
		index.scanned = v.end
		const perIndex, perPlace = 200, 100
		x.mu.Lock()
		x.cache.Put(id, index, int64(perIndex+perPlace*cap(index.places)))
		x.mu.Unlock()
	}
	// Another reader may have had a later view.
	from := sort.Search(len(index.places), func(i int) bool { return index.places[i].last() >= seq })
	to := sort.Search(len(index.places), func(i int) bool { return index.places[i].first > v.last })
	return index.places[from:to], nil
}

// readRange returns what a file has between two offsets: nothing if it is missing.
func readRange(path string, from, to int64) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, max(0, min(to, info.Size())-from))
	n, err := file.ReadAt(data, from)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:n], err
}

// locate returns the places of the consecutive intact frames from the one with
// seq. If that frame is not intact, it returns one that stands for the gap.
func (e *Embedded) locate(channel string, seq uint64) (segmentView, []place, error) {
	v, err := e.view(channel, seq)
	if err != nil {
		return v, nil, err
	}
	places, err := e.indexes.places(v, seq)
	switch {
	case err != nil:
		return v, nil, err
	case len(places) == 0:
		places = []place{{frameInfo: lostFrame(seq, v.last).frameInfo}}
	case places[0].first > seq:
		gap := lostFrame(seq, places[0].first-1)
		gap.time, gap.before = places[0].time, places[0].before
		places = []place{{frameInfo: gap.frameInfo}}
	}
	return v, places, nil
}

func (e *Embedded) bounds(_ context.Context, channel string, _ uint64) (dropped, head uint64, err error) {
	x := e.extent(channel)
	return x.Dropped, x.Head, nil
}

func (e *Embedded) frames(_ context.Context, channel string, seq uint64, documents int) ([]frame, error) {
	e.replacing.RLock()
	defer e.replacing.RUnlock()
	v, places, err := e.locate(channel, seq)
	if err != nil {
		return nil, err
	}
	n := 1
	for n < len(places) && places[n].first == places[n-1].last()+1 &&
		places[n].first-seq < uint64(documents) && places[n].end-places[0].start <= fetchBytes {
		n++
	}
	var data []byte
	if places[0].end > 0 {
		if data, err = readRange(v.path, places[0].start, places[n-1].end); err != nil {
			return nil, err
		}
	}
	frames := make([]frame, n)
	for i, p := range places[:n] {
		record, ok := parseRecord(data[min(p.start-places[0].start, int64(len(data))):], p.start)
		if !ok || record.first != p.first || record.count != p.count {
			record = segmentRecord{frame: lostFrame(p.first, p.last())}
			record.time, record.before = p.time, p.before
		}
		if frames[i] = record.frame; record.inFile {
			frames[i].open = func() (io.ReadCloser, error) { return e.openFile(channel, p.frameInfo) }
		}
	}
	if frames[0].form == formLost {
		if _, err := e.view(channel, seq); err != nil {
			return nil, err // retention has removed the segment meanwhile
		}
	}
	return frames, nil
}

func (e *Embedded) openFile(channel string, f frameInfo) (io.ReadCloser, error) {
	r, err := openTWC(e.filePath(channel, f.first), f.size)
	if _, dropped := e.view(channel, f.first); err != nil && dropped != nil {
		return nil, dropped
	}
	return r, err
}

// openTWC takes a file that is missing, or has another size, for damaged.
func openTWC(path string, size int64) (io.ReadCloser, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", codec.ErrCorrupt, err)
	} else if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Size() != size {
		err = damaged("%s has %d bytes in place of %d", path, info.Size(), size)
	}
	// The codec would take a damaged version for that of a later program.
	var head [5]byte
	if n, _ := file.ReadAt(head[:], 0); n == len(head) && codec.IsCompressed(head[:]) && (head[4] == 0 || head[4] > codec.LatestVersion) {
		err = damaged("%s has an unknown version", path)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
