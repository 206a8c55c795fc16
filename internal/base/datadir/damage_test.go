package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample has a bucket within the root page, one with a branch, and a long value.
func sample() Batch {
	batch := Batch{"small": {"a": []byte("one"), "b": {}}, "long": {"text": bytes.Repeat([]byte("long "), 2000)}}
	for i := range 200 {
		batch.Set("many", fmt.Sprintf("key %03d", i), fmt.Appendf(nil, "%040d", i))
	}
	return batch
}

// sampleFile returns a database with the sample, written as now or as by release 1.
func sampleFile(t *testing.T, release1 bool) []byte {
	path := t.TempDir()
	if !release1 {
		dir := must(Open(path, "peer 1"))
		check(t, errors.Join(dir.Apply(sample()), dir.Close()))
		return must(os.ReadFile(filepath.Join(path, DatabaseFile)))
	}
	db := must(bolt.Open(filepath.Join(path, DatabaseFile), 0o600, nil))
	for _, batch := range []Batch{{folderBucket: {formatKey: []byte("peer 1")}}, sample()} {
		check(t, db.Update(func(tx *bolt.Tx) (err error) {
			for name, records := range batch {
				for key, value := range records {
					err = errors.Join(err, must(tx.CreateBucketIfNotExists([]byte(name))).Put([]byte(key), value))
				}
			}
			return err
		}))
	}
	check(t, db.Close())
	return must(os.ReadFile(filepath.Join(path, DatabaseFile)))
}

// compare counts the sample's records that a folder has, and the records that differ.
func compare(t *testing.T, dir *Dir) (right, wrong int) {
	for name, records := range sample() {
		check(t, dir.Each(name, func(key, value []byte) error {
			if want, ok := records[string(key)]; ok && bytes.Equal(want, value) {
				right++
			} else {
				wrong++
			}
			return nil
		}))
	}
	return right, wrong
}

const sampleRecords = 203

func TestLostDatabaseIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		files   map[string]string
		refused bool
	}{
		"missing":                          {map[string]string{formatFile: "peer 1"}, true},
		"missing from release 1's server":  {map[string]string{"documents/1.twc": "x"}, true},
		"emptied":                          {map[string]string{DatabaseFile: "", "identity.key": "x"}, true},
		"not a database":                   {map[string]string{DatabaseFile: strings.Repeat("x", 20_000)}, true},
		"a new folder that was given keys": {map[string]string{"identity.key": "x", "admin.token": "x"}, false},
		"a first start that was cut short": {map[string]string{DatabaseFile: ""}, false},
	} {
		path := t.TempDir()
		for file, text := range c.files {
			check(t, os.MkdirAll(filepath.Dir(filepath.Join(path, file)), 0o700))
			check(t, os.WriteFile(filepath.Join(path, file), []byte(text), 0o600))
		}
		dir, err := Open(path, "peer 1")
		if !c.refused {
			check(t, err)
			dir.Close()
			continue
		}
		if !errors.As(err, new(*DamageError)) || !strings.Contains(err.Error(), DatabaseFile) || !strings.Contains(err.Error(), "check --repair") {
			t.Errorf("%s: got %v", name, err)
		}
		for file := range maps.Keys(c.files) {
			if got := must(os.ReadFile(filepath.Join(path, file))); string(got) != c.files[file] || len(must(os.ReadDir(path))) != len(c.files) {
				t.Errorf("%s: the folder was changed", name)
			}
		}
		must(Repair(path, "peer 1"))
		check(t, must(Open(path, "peer 1")).Close())
	}
}

// Damage is either harmless or refused, and what Repair keeps was really stored.
func TestFlippedBitsAndTruncation(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, release1 := range []bool{false, true} {
		intact, refused, salvaged := sampleFile(t, release1), 0, 0
		pages := int(readCommits(bytes.NewReader(intact))[0].pages)
		for round := range 80 {
			path, data := t.TempDir(), bytes.Clone(intact)
			// Most flips go to the start of a page, where its structure is.
			at := random.IntN(pages)*os.Getpagesize() + random.IntN([]int{16, 100, 400, os.Getpagesize()}[round%4])
			if round%10 == 0 {
				data = data[:at+1]
			} else {
				data[at] ^= 1 << random.IntN(8)
			}
			check(t, os.WriteFile(filepath.Join(path, DatabaseFile), data, 0o600))
			dir, err := Open(path, "peer 1")
			if release1 && err != nil && strings.Contains(err.Error(), "it has format") {
				continue
			}
			damaged := errors.As(err, new(*DamageError))
			if damaged {
				refused++
				if s := must(Repair(path, "peer 1")); !bytes.Equal(must(os.ReadFile(s.Original)), data) {
					t.Fatal("the damaged file was not kept")
				}
				dir, err = Open(path, "peer 1")
			}
			check(t, err)
			right, wrong := compare(t, dir)
			if !release1 && (wrong > 0 || !damaged && right != sampleRecords) {
				t.Errorf("after damage at byte %d, %d records are right and %d wrong", at, right, wrong)
			}
			if damaged {
				salvaged += right
			}
			check(t, errors.Join(dir.Apply(sample()), dir.Close()))
			must(Inspect(path))
		}
		if refused < 15 || salvaged < refused*sampleRecords/2 {
			t.Errorf("%d files were refused, and %d records salvaged from them", refused, salvaged)
		}
	}
}

func TestFileThatIsCutWhileOpenGivesErrors(t *testing.T) {
	for _, pages := range []int{0, 2} {
		dir := must(Open(t.TempDir(), "peer 1"))
		check(t, dir.Apply(sample()))
		// A backup has bbolt open a second file, which must not be taken for the database.
		check(t, dir.DB.View(func(tx *bolt.Tx) error { return tx.CopyFile(filepath.Join(t.TempDir(), "copy"), 0o600) }))
		if err := os.Truncate(filepath.Join(dir.Path, DatabaseFile), int64(pages*os.Getpagesize())); err != nil {
			t.Skipf("this system protects an open file: %v", err)
		}
		_, err := dir.Get("many", "key 100")
		if !errors.As(err, new(*DamageError)) || !errors.As(dir.Apply(sample()), new(*DamageError)) {
			t.Errorf("got %v", err)
		}
		check(t, dir.Close())
	}
}

func TestCommitDoesNotWriteTheFreePages(t *testing.T) {
	dir := must(Open(t.TempDir(), "peer 1"))
	defer dir.Close()
	check(t, dir.Apply(Batch{"a": {"large": make([]byte, 24<<20)}}))
	check(t, dir.Apply(Batch{"a": {"large": nil}}))
	before := dir.DB.Stats()
	check(t, dir.Apply(Batch{"a": {"tiny": {1}}}))
	after := dir.DB.Stats()
	if written := after.TxStats.GetPageCount() - before.TxStats.GetPageCount(); written > 2 {
		t.Errorf("a tiny commit wrote %d pages", written)
	}
}

func TestUpgrade(t *testing.T) {
	path := t.TempDir()
	check(t, os.WriteFile(filepath.Join(path, DatabaseFile), sampleFile(t, true), 0o600))
	dir := must(Open(path, "peer 2", "peer 1"))
	if !dir.Outdated() {
		t.Fatal("the folder does not count as outdated")
	}
	check(t, dir.Upgrade([]string{"long"}, Batch{"small": {"c": {1}}}))
	if _, err := Open(path, "peer 2"); !errors.Is(err, ErrInUse) {
		t.Errorf("the upgraded folder is not locked: %v", err)
	}
	if right, wrong := compare(t, dir); right != sampleRecords-1 || wrong != 1 || dir.Outdated() {
		t.Errorf("%d records were kept and %d added", right, wrong)
	}
	check(t, dir.Close())
	if _, err := Open(path, "peer 1"); err == nil || !strings.Contains(err.Error(), `format "peer 2"`) {
		t.Errorf("an older program gets %v", err)
	}
}
