package codec

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// maxDirectoryRatio bounds how far a directory is compressed, so that its memory
// follows its length in the file.
const maxDirectoryRatio = 8

// pack returns the directory's frame, and the most bytes that it takes, packed or not.
// In version 2 it has the roles and is compressed, and zeros fill it up to the ratio.
func (d *Directory) pack(version int) (frame []byte, size int) {
	var w stream.Writer
	d.write(&w)
	if version == Version {
		return append([]byte{methodDirectory}, w.Bytes()...), 1 + w.Len()
	}
	d.writeRoles(&w)
	coded := entropy.Zstd(nil, w.Bytes(), w.Breaks(), entropy.Careful, nil)
	frame = binary.AppendUvarint([]byte{methodDirectory + version2}, uint64(w.Len()))
	frame = append(binary.AppendUvarint(frame, uint64(len(coded))), coded...)
	frame = append(frame, make([]byte, max(0, w.Len()/maxDirectoryRatio-len(frame)))...)
	return frame, max(len(frame), w.Len())
}

// unpackDirectory reads what pack wrote.
func unpackDirectory(frame []byte, limits Limits) (*Directory, error) {
	r := stream.NewReader(frame[1:])
	if needsVersion2(frame) {
		size := r.Int(min(maxDirectoryRatio*(len(frame)+1), maxPayload(limits)))
		raw, err := entropy.Unzstd(r.Bytes(r.Int(r.Len())), size, nil)
		if err != nil {
			return nil, corruptf("the directory of fragments does not decompress: %v", err)
		}
		r = stream.NewReader(raw)
	}
	d, err := readDirectory(r, limits)
	if err != nil {
		return nil, err
	}
	if needsVersion2(frame) {
		d.readRoles(r)
	}
	if r.Failed() || r.Len() > 0 || len(d.Headers) == 0 {
		return nil, corruptf("the directory of fragments is invalid")
	}
	d.Packed = len(frame)
	return d, nil
}

func (d *Directory) write(w *stream.Writer) {
	w.Int(d.MaxSize)
	w.Int(int(d.Detail))
	w.Int(len(d.Paths))
	writePaths(w, d.Paths)
	for id, s := range d.Stats {
		w.Int(d.Paths[id].Count)
		w.Int(s.Size)
		w.Int(s.Runs)
	}
	w.Break()
	w.Int(len(d.Headers))
	for i := range d.Headers {
		d.writeHeader(w, i)
	}
}

func (d *Directory) writeHeader(w *stream.Writer, i int) {
	h := &d.Headers[i]
	w.Int(h.Size)
	w.Int(h.Subtrees)
	if i > 0 {
		w.Int(int(h.Within))
		w.Int(h.minDepth - 1)
		for _, since := range h.Since[1:] {
			w.Int(i - 1 - since)
		}
	}
	count := 0
	for ranges := (rangeCursor{rest: h.ranges}); len(ranges.rest) > 0; count++ {
		ranges.next(d)
	}
	w.Int(count)
	w.Raw(h.ranges)
	w.Int(len(h.summary.paths))
	at := PathID(0)
	for _, path := range h.summary.paths {
		w.Int(int(path - at))
		at = path
	}
	if at > 0 {
		w.Int(len(h.summary.bits) - 1)
		w.Raw(h.summary.bits)
	}
}

func readDirectory(r *stream.Reader, limits Limits) (*Directory, error) {
	d := &Directory{MaxSize: r.Int(math.MaxInt32), Detail: Detail(r.Int(int(PrefixLevel)))}
	var err error
	if d.Paths, err = readPaths(r, r.Int(r.Len()), limits); err != nil {
		return nil, err
	}
	if d.MaxSize < MinFragmentSize || !d.linkPaths() {
		r.Fail()
	}
	d.Stats = make([]PathStats, len(d.Paths))
	for id := range d.Paths {
		d.Paths[id].Count = r.Int(math.MaxInt)
		d.Stats[id] = PathStats{r.Int(math.MaxInt), r.Int(math.MaxInt)}
	}
	const leastHeader = 4 // bytes
	n := r.Int(r.Len() / leastHeader)
	d.Headers = make([]Header, 0, n)
	for len(d.Headers) < n && !r.Failed() {
		d.Headers = append(d.Headers, d.readHeader(r))
	}
	return d, nil
}

func (d *Directory) readHeader(r *stream.Reader) Header {
	h, last := Header{Size: r.Int(d.MaxSize), Subtrees: r.Int(d.MaxSize), minDepth: 1}, len(d.Paths)-1
	if i := len(d.Headers); i > 0 {
		h.Within = PathID(r.Int(last))
		depth := d.Paths[h.Within].Depth
		h.Since = make([]int, 1, depth+1)
		h.minDepth += r.Int(depth)
		for len(h.Since) <= depth && !r.Failed() {
			h.Since = append(h.Since, i-1-r.Int(i-1-h.Since[len(h.Since)-1]))
		}
		if !r.Failed() && !d.continuesPrevious(&h) {
			r.Fail()
		}
	}
	h.ranges = d.readRanges(r)
	at, summarised := 0, r.Int(r.Len())
	h.summary.paths = make([]PathID, 0, summarised)
	for n := summarised; n > 0 && !r.Failed(); n-- {
		at += r.Int(last - at)
		h.summary.paths = append(h.summary.paths, PathID(at))
	}
	if summarised > 0 {
		h.summary.bits = r.Bytes(r.Int(r.Len()) + 1)
	}
	return h
}

// continuesPrevious reports whether each node that a new header starts inside began in the
// fragment before, or is one that that fragment started inside.
func (d *Directory) continuesPrevious(h *Header) bool {
	previous := len(d.Headers) - 1
	before, path := &d.Headers[previous], h.Within
	for path != 0 && h.Since[d.Paths[path].Depth] == previous {
		path = d.Paths[path].Parent
	}
	kept := d.Paths[path].Depth + 1
	return path == 0 || path <= before.Within && before.Within < d.subtreeEnd[path] && slices.Equal(h.Since[:kept], before.Since[:kept])
}

// encodeRanges returns some ranges, in order, as a header holds them.
func (d *Directory) encodeRanges(ranges []pathRange) []byte {
	var w stream.Writer
	at := PathID(0)
	for _, r := range ranges {
		w.Int(int(r.from - at))
		at = r.from
		switch d.Detail {
		case AllPaths:
			w.Int(int(r.to - r.from - 1))
			at = r.to
		case PrefixLevel:
			w.Int(int(r.depth) - d.Paths[r.from].Depth)
		}
	}
	return w.Bytes()
}

// readRanges checks a header's ranges, and returns them still encoded.
func (d *Directory) readRanges(r *stream.Reader) []byte {
	n := r.Int(r.Len())
	encoded, at, last := r.Rest(), 0, len(d.Paths)-1
	for ; n > 0 && !r.Failed(); n-- {
		at += r.Int(last - at)
		switch d.Detail {
		case AllPaths:
			at += r.Int(last-at) + 1
		case PrefixLevel:
			r.Int(MaxDepthLimit)
		}
	}
	return encoded[:len(encoded)-r.Len()]
}

// A rangeCursor decodes ranges that are known to be valid.
type rangeCursor struct {
	rest []byte
	at   PathID
}

func (c *rangeCursor) number() uint32 {
	n, size := uint64(c.rest[0]), 1
	if n >= 0x80 {
		n, size = binary.Uvarint(c.rest)
	}
	c.rest = c.rest[size:]
	return uint32(n)
}

func (c *rangeCursor) next(d *Directory) pathRange {
	c.at += PathID(c.number())
	r := pathRange{c.at, d.subtreeEnd[c.at], math.MaxInt32}
	switch d.Detail {
	case AllPaths:
		c.at += PathID(c.number()) + 1
		r.to = c.at
	case PrefixLevel:
		r.depth = int32(d.Paths[c.at].Depth) + int32(c.number())
	}
	return r
}
