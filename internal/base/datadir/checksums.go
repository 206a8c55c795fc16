package datadir

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"hash/maphash"
	"io"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// bbolt has no checksums on records, and a flipped bit in a position would skip
// documents unnoticed. So each record has one in a bucket of its own. They count
// only if the stamp names the last commit: release 1 writes without them.
const (
	checksumsBucket = "checksums" // bucket, 0, key: CRC-32 of the value
	stampKey        = "\x00"      // the number of the commit that last wrote them
)

func checksumKey(bucket string, key []byte) []byte { return append([]byte(bucket+"\x00"), key...) }

func checksum(value []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(value))
}

func stampOf(commit uint64) []byte { return binary.BigEndian.AppendUint64(nil, commit) }

// openChecksums returns their bucket, brought up to date and stamped for tx.
func openChecksums(tx *bolt.Tx) (*bolt.Bucket, error) {
	sums := tx.Bucket([]byte(checksumsBucket))
	if sums == nil || !bytes.Equal(sums.Get([]byte(stampKey)), stampOf(uint64(tx.ID()-1))) {
		var err error
		if sums, err = rebuildChecksums(tx); err != nil {
			return nil, err
		}
	}
	return sums, sums.Put([]byte(stampKey), stampOf(uint64(tx.ID())))
}

func rebuildChecksums(tx *bolt.Tx) (*bolt.Bucket, error) {
	if tx.Bucket([]byte(checksumsBucket)) != nil {
		if err := tx.DeleteBucket([]byte(checksumsBucket)); err != nil {
			return nil, err
		}
	}
	buckets := map[string]*bolt.Bucket{}
	_ = tx.ForEach(func(name []byte, b *bolt.Bucket) error { // only this function could fail it
		buckets[string(name)] = b
		return nil
	})
	sums, err := tx.CreateBucket([]byte(checksumsBucket))
	for _, name := range slices.Sorted(maps.Keys(buckets)) {
		if err == nil {
			err = buckets[name].ForEach(func(key, value []byte) error { return sums.Put(checksumKey(name, key), checksum(value)) })
		}
	}
	return sums, err
}

// findDamage says what is wrong with a database file, or returns "". It also
// returns the folder's format, if it gets that far.
func findDamage(file io.ReaderAt, size int64) (format, fault string) {
	commits := readCommits(file)
	switch {
	case size == 0:
		return "", "it is empty"
	case len(commits) < 2:
		// bbolt would go on from the other commit, which may be the older one.
		return "", "its header is damaged or cut short"
	}
	// Records are added and checksums subtracted, which needs no memory for either.
	var balance uint64
	seed, stamped := maphash.MakeSeed(), false
	w := walkTree(file, size, commits[0], func(bucket string, key, value []byte) {
		switch {
		case bucket != checksumsBucket:
			balance += maphash.Bytes(seed, append(checksumKey(bucket, key), checksum(value)...))
		case string(key) == stampKey:
			stamped = bytes.Equal(value, stampOf(commits[0].id))
		default:
			balance -= maphash.Bytes(seed, slices.Concat(key, value))
		}
		if bucket == folderBucket && string(key) == formatKey {
			format = string(value)
		}
	})
	if w.fault == "" && stamped && balance != 0 {
		return format, "a record fails its checksum"
	}
	return format, w.fault
}
