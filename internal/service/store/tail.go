package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

const (
	segmentSuffix = ".seg"
	// headFile has a channel's newest number and its CRC-32. It is written after each
	// sync and is not synced itself, so it is never ahead. It tells a last record that
	// was acknowledged and then damaged from one that a crash tore.
	headFile = "head"

	// A busy tail writes zeros ahead of its records. A sync then seldom has to
	// record a new length or new blocks, and is quicker by about a third.
	busyWrites, zerosAhead = 16, 256 << 10
)

var zeros [zerosAhead]byte

func segmentPath(folder string, first uint64) string {
	return filepath.Join(folder, fmt.Sprintf("%020d%s", first, segmentSuffix))
}

// A tail appends to a channel's newest segment.
type tail struct {
	folder string
	// first names the segment, or is 0 if the next write must start one. Its records
	// end at end.
	first uint64
	end   int64

	// While the channel is busy:
	file, head *os.File
	length     int64 // of the file, with the zeros
	writes     int
	records    []byte
}

// start begins a segment. A file of that name holds nothing that was acknowledged.
func (t *tail) start(first uint64) error {
	t.closeSegment()
	t.first = 0
	if err := os.MkdirAll(t.folder, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(segmentPath(t.folder, first), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(datadir.Sync(t.folder), datadir.Sync(filepath.Dir(t.folder))); err != nil {
		return errors.Join(err, file.Close())
	}
	t.file, t.first, t.end, t.length = file, first, 0, 0
	return nil
}

// resume opens the segment again, without what a crash left after its records. It
// reports false if the file is no longer as it was left.
func (t *tail) resume() bool {
	if t.file != nil {
		return true
	}
	file, err := os.OpenFile(segmentPath(t.folder, t.first), os.O_WRONLY, 0)
	if err != nil {
		return false
	}
	info, err := file.Stat()
	if err != nil || info.Size() < t.end || info.Size() > t.end && file.Truncate(t.end) != nil {
		file.Close()
		return false
	}
	t.file, t.length = file, t.end
	return true
}

// add gathers a frame for the next flush.
func (t *tail) add(f frame, inFile bool) { t.records = appendRecord(t.records, t.end, f, inFile) }

// flush makes the gathered frames durable, or takes them back.
func (t *tail) flush(head uint64) error {
	records := t.records
	t.records = records[:0]
	end := t.end + int64(len(records))
	_, err := t.file.WriteAt(records, t.end)
	if t.writes++; err == nil && end > t.length {
		t.length = end
		if t.writes > busyWrites {
			n, _ := t.file.WriteAt(zeros[:], end) // a full disk only costs speed
			t.length += int64(n)
		}
	}
	if err == nil {
		err = syncData(t.file)
	}
	if err != nil {
		// What cannot be cut off is overruled by a segment that starts with the same number.
		if t.length = t.end; errors.Join(t.file.Truncate(t.end), syncData(t.file)) != nil {
			t.first = 0
		}
		return err
	}
	t.end = end
	t.noteHead(head)
	return nil
}

// noteHead may fail: the database gets the head too, a little later.
func (t *tail) noteHead(head uint64) {
	if t.head == nil {
		t.head, _ = os.OpenFile(filepath.Join(t.folder, headFile), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if t.head != nil {
		note := numbers(head)
		_, _ = t.head.WriteAt(binary.BigEndian.AppendUint32(note, crc32.ChecksumIEEE(note)), 0)
	}
}

// notedHead returns 0 if there is no intact note.
func notedHead(folder string) uint64 {
	note, _ := os.ReadFile(filepath.Join(folder, headFile))
	if len(note) != 12 || binary.BigEndian.Uint32(note[8:]) != crc32.ChecksumIEEE(note[:8]) {
		return 0
	}
	return number(note)
}

func (t *tail) closeSegment() {
	if t.file != nil {
		if t.length > t.end {
			_ = t.file.Truncate(t.end) // zeros that stay do no harm
		}
		t.file.Close()
		t.file = nil
	}
}

// rest closes the files until the next write.
func (t *tail) rest() {
	t.closeSegment()
	if t.head != nil {
		t.head.Close()
	}
	t.head, t.writes, t.records = nil, 0, nil
}
