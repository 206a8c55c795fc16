package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"sync/atomic"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A .twc file is the magic and a version, then frames: a length, a packed block
// and a checksum. The checksum runs over the whole file so far, so a frame
// cannot be dropped or moved; an empty frame ends the file.
const (
	magic = "\x89TWC"
	// Version is the format version of a file that needs nothing newer.
	Version = 1
	// LatestVersion is the newest format version that this package reads and writes.
	// It adds lists of numbers, and fragments that share a dictionary.
	LatestVersion = 2
)

// IsCompressed reports whether data that starts with head is a .twc file.
func IsCompressed(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

// A frameWriter gives a file the version that its first frame needs.
type frameWriter struct {
	w       io.Writer
	sum     uint32
	version byte // 0 until the first frame
}

func (f *frameWriter) write(packed []byte) error {
	frame := make([]byte, 0, len(packed)+32)
	if f.version == 0 {
		f.version = Version
		if needsVersion2(packed) {
			f.version = LatestVersion
		}
		frame = append(append(frame, magic...), f.version)
	}
	frame = append(binary.LittleEndian.AppendUint32(frame, uint32(len(packed))), packed...)
	f.sum = crc32.Update(f.sum, crc32.IEEETable, frame)
	_, err := f.w.Write(binary.LittleEndian.AppendUint32(frame, f.sum))
	return err
}

// A blockPacker packs the blocks of a file that is not cut, several at once. The
// version comes before the first of them, so that one settles it for all.
type blockPacker struct {
	frames   *frameWriter
	level    Level
	version1 atomic.Bool
}

func (p *blockPacker) pack(b *Block) []byte {
	if p.version1.Load() {
		return b.Pack(p.level, nil)
	}
	return b.PackLatest(p.level)
}

// write takes the blocks in order, each with what pack gave for it.
func (p *blockPacker) write(b *Block, packed []byte) error {
	if p.frames.version == Version && needsVersion2(packed) {
		packed = b.Pack(p.level, nil)
	}
	err := p.frames.write(packed)
	p.version1.Store(p.frames.version == Version)
	return err
}

type frameReader struct {
	r      *bufio.Reader
	sum    uint32
	offset int64
}

// readBlocks hands take a way to unpack each block of a file, but for the
// fragments that sift, which may be nil, passes over.
func readBlocks(r *bufio.Reader, limits Limits, sift func(*Fragment) (bool, error), take func(open func() (*Block, error)) error) error {
	var directory *Directory
	var shared dictionary
	frames, taken := 0, false
	err := readFrames(r, limits, func(packed []byte) (err error) {
		frames++
		if frames == 1 && packed[0]&^version2 == methodDirectory {
			directory, err = unpackDirectory(packed, limits)
			return err
		}
		if directory == nil {
			return take(func() (*Block, error) { return Unpack(packed, nil, limits) })
		}
		f, err := directory.fragment(frames-2, packed, shared, limits)
		if err != nil {
			return err
		}
		shared = shared.after(f)
		wanted := sift == nil
		if !wanted {
			wanted, err = sift(f)
		}
		if err != nil || !wanted {
			return err
		}
		taken = true
		return take(f.open)
	})
	switch {
	case err != nil || directory == nil:
		return err
	case frames-1 < len(directory.Headers):
		return corruptf("the file has fewer fragments than its directory")
	case !taken:
		return take(func() (*Block, error) { return directory.emptyBlock(), nil })
	}
	return nil
}

// readFrames hands each packed block to take once its checksum has been checked.
func readFrames(r *bufio.Reader, limits Limits, take func(packed []byte) error) error {
	f := frameReader{r: r}
	head, err := f.read(len(magic)+1, true)
	if err != nil {
		return err
	}
	version := head[len(magic)]
	if version < Version || version > LatestVersion {
		return fmt.Errorf("the file has format version %d, and this program reads versions %d and %d", version, Version, LatestVersion)
	}
	for blocks := 0; ; blocks++ {
		packed, err := f.frame(limits)
		if err != nil {
			return err
		}
		if version == Version && needsVersion2(packed) {
			return corruptf("the block before byte %d is not of the file's version", f.offset)
		}
		if len(packed) > 0 {
			if err := take(packed); err != nil {
				return err
			}
			continue
		}
		if blocks == 0 {
			return corruptf("the file has no blocks")
		}
		if _, err = r.ReadByte(); err == nil {
			return corruptf("more data follows the end at byte %d", f.offset)
		} else if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}
}

// maxPayload bounds a block's bytes, packed or not.
func maxPayload(limits Limits) int {
	return int(min(2*int64(xmlscan.MaxWeight(limits.Node)), 1<<31-1))
}

func (f *frameReader) frame(limits Limits) ([]byte, error) {
	start := f.offset
	head, err := f.read(4, true)
	if err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(head)
	if size > math.MaxInt32 { // beyond any limits
		return nil, corruptf("the block at byte %d has a wrong length", start)
	} else if int64(size) > int64(maxPayload(limits)) {
		return nil, fmt.Errorf("the block at byte %d is damaged, or %w", start, errNodeLimit(limits))
	}
	packed, err := f.read(int(size), true)
	if err != nil {
		return nil, err
	}
	sum, err := f.read(4, false)
	if err == nil && binary.LittleEndian.Uint32(sum) != f.sum {
		err = corruptf("the block at byte %d fails its checksum", start)
	}
	return packed, err
}

// read allocates as data arrives, so a false length costs little.
func (f *frameReader) read(size int, summed bool) ([]byte, error) {
	var data []byte
	for len(data) < size {
		have := len(data)
		data = append(data, make([]byte, min(size-have, max(have, xmlscan.DefaultBatch)))...)
		n, err := io.ReadFull(f.r, data[have:])
		f.offset += int64(n)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, corruptf("the file is cut short at byte %d", f.offset)
		} else if err != nil {
			return nil, err
		}
	}
	if summed {
		f.sum = crc32.Update(f.sum, crc32.IEEETable, data)
	}
	return data, nil
}
