package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"math"
	"time"

	varints "github.com/twigcast/twigcast/internal/base/stream"
)

// A segment file is a channel's frames, one record after another:
//
//	magic     0xff, "TL", and the version 2
//	length    of the body, 4 bytes, little-endian
//	checksum  CRC-32C of the record's offset in the file (8 bytes) and the body
//	body      as varints: the form, plus 8 if the payload is a file in documents/;
//	          first, count, first-run, the time in Unix nanoseconds, size, before
//	          and the number of keys; for each key, seq-first, a length, the key
//	          and its SHA-256; then the payload
//
// After a damaged record, reading goes on at the next magic that starts an intact
// one. The offset in the checksum keeps a payload from passing for a record.
const (
	recordMagic      = "\xffTL\x02"
	recordHeaderSize = 12
	inFileFlag       = 8
)

// A segmentRecord is a frame as it lies in a segment.
type segmentRecord struct {
	frame
	inFile     bool
	start, end int64
}

func recordChecksum(offset int64, body []byte) uint32 {
	castagnoli := crc32.MakeTable(crc32.Castagnoli) // made once, on first use
	return crc32.Update(crc32.Checksum(binary.LittleEndian.AppendUint64(nil, uint64(offset)), castagnoli), castagnoli, body)
}

// appendRecord adds a frame to data, which will be written at offset.
func appendRecord(data []byte, offset int64, f frame, inFile bool) []byte {
	start, kind, nanoseconds := len(data), uint64(f.form), uint64(0)
	if inFile {
		kind |= inFileFlag
	}
	if !f.time.IsZero() {
		nanoseconds = uint64(f.time.UnixNano())
	}
	data = append(append(data, recordMagic...), make([]byte, recordHeaderSize-len(recordMagic))...)
	for _, n := range [...]uint64{kind, f.first, f.count, f.first - f.run, nanoseconds, uint64(f.size), uint64(f.before), uint64(len(f.keys))} {
		data = binary.AppendUvarint(data, n)
	}
	for _, k := range f.keys {
		data = binary.AppendUvarint(binary.AppendUvarint(data, k.seq-f.first), uint64(len(k.key)))
		var sum [sha256.Size]byte
		copy(sum[:], k.sum)
		data = append(append(data, k.key...), sum[:]...)
	}
	if !inFile {
		data = append(data, f.payload...)
	}
	body := data[start+recordHeaderSize:]
	binary.LittleEndian.PutUint32(data[start+4:], uint32(len(body)))
	binary.LittleEndian.PutUint32(data[start+8:], recordChecksum(offset+int64(start), body))
	return data
}

// parseRecord reads the record at the start of data, which lay at offset.
func parseRecord(data []byte, offset int64) (record segmentRecord, ok bool) {
	if len(data) < recordHeaderSize || string(data[:len(recordMagic)]) != recordMagic {
		return record, false
	}
	length := int64(binary.LittleEndian.Uint32(data[4:]))
	if length > int64(len(data)-recordHeaderSize) {
		return record, false
	}
	body := data[recordHeaderSize:][:length]
	if binary.LittleEndian.Uint32(data[8:]) != recordChecksum(offset, body) {
		return record, false
	}
	record, ok = parseBody(body)
	record.start, record.end = offset, offset+recordHeaderSize+length
	return record, ok
}

func parseBody(body []byte) (record segmentRecord, ok bool) {
	r, f := varints.NewReader(body), &record.frame
	kind := r.Int(math.MaxUint8)
	f.form, record.inFile = form(kind&^inFileFlag), kind&inFileFlag != 0
	f.first, f.count = r.Uint(), r.Uint()
	f.run = f.first - r.Uint()
	f.time = time.Unix(0, int64(r.Uint()))
	f.size, f.before = int64(r.Uint()), int64(r.Uint())
	for range r.Int(maxRunDocuments) {
		k := frameKey{seq: f.first + uint64(r.Int(int(min(f.count, maxRunDocuments))-1))}
		k.key, k.sum = string(r.Bytes(r.Int(r.Len()))), r.Bytes(sha256.Size)
		f.keys = append(f.keys, k)
	}
	f.payload = r.Rest()
	fits := int64(len(f.payload)) == f.size
	if record.inFile {
		fits = f.form == formWhole && len(f.payload) == 0
	}
	return record, !r.Failed() && f.valid() && fits
}

// scanRecords visits the intact records in data, which lay at offset, as long as
// their documents ascend from number next.
func scanRecords(data []byte, offset int64, next uint64, visit func(segmentRecord)) {
	for at := 0; at < len(data); {
		if record, ok := parseRecord(data[at:], offset+int64(at)); ok && record.first >= next {
			visit(record)
			at, next = int(record.end-offset), record.last()+1
			continue
		}
		skipped := bytes.Index(data[at+1:], []byte(recordMagic))
		if skipped < 0 {
			return
		}
		at += 1 + skipped
	}
}
