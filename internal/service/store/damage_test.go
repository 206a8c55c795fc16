package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// crashCopy returns the folder as a kill would leave it.
func crashCopy(t *testing.T, log backend) string {
	e, folder := log.(*Embedded), t.TempDir()
	e.saving.Lock()
	defer e.saving.Unlock()
	check(t, os.CopyFS(folder, os.DirFS(e.dir.Path)))
	return folder
}

func lastSegment(folder string) string {
	return slices.Max(must(filepath.Glob(filepath.Join(folder, logFolder, "a", "*"+segmentSuffix))))
}

func recordsIn(segment string) (records []segmentRecord) {
	scanRecords(must(os.ReadFile(segment)), 0, 1, func(r segmentRecord) { records = append(records, r) })
	return records
}

func flip(t *testing.T, path string, offset int64) { flipBit(t, path, offset, 0x10) }

func flipBit(t *testing.T, path string, offset int64, bit byte) {
	data := must(os.ReadFile(path))
	data[offset] ^= bit
	check(t, os.WriteFile(path, data, 0o600))
}

func checkFolder(t *testing.T, folder string) Findings {
	dir := must(datadir.Open(folder, "test"))
	defer dir.Close()
	return must(Check(t.Context(), dir))
}

func TestTornTailIsCutOff(t *testing.T) {
	log, _ := embedded(t.TempDir())(t)
	texts := messages(5)
	must(log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[0]), {Doc: parse(texts[1])}}))
	acknowledged := crashCopy(t, log)
	publish(t, log, "a", texts[2], texts[3])
	segment := lastSegment(log.(*Embedded).dir.Path)
	data, torn := must(os.ReadFile(segment)), recordsIn(segment)[1]
	for _, end := range []int64{torn.start + 1, torn.start + recordHeaderSize, torn.end - 1} {
		for _, zeros := range []int{0, 5000} {
			folder := t.TempDir()
			check(t, os.CopyFS(folder, os.DirFS(acknowledged)))
			check(t, os.WriteFile(lastSegment(folder), append(bytes.Clone(data[:end]), bytes.Repeat([]byte{0xa5 * byte(end&1)}, zeros)...), 0o600))
			if end == torn.end-1 && zeros > 0 && data[end] == 0xa5*byte(end&1) {
				continue // the filling completes the record
			}
			log, closeLog := embedded(folder)(t)
			if again := must(log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[0]), {Doc: parse(texts[4])}})); again[0].Seq != 1 || again[1].Seq != 3 {
				t.Fatalf("after a crash at byte %d, got %+v", end, again)
			}
			closeLog()
			log, _ = embedded(folder)(t)
			expectAll(t, log, "a", 0, []string{texts[0], texts[1], texts[4]})
		}
	}
}

// Whichever record is damaged, and even after a kill: the loss ends with its run,
// Check names exactly what readers lose, and no number is used again.
func TestDamagedRecordLosesAtMostItsRun(t *testing.T) {
	log, _ := embedded(t.TempDir())(t)
	texts := slices.Concat(versions(maxRunDocuments+2), messages(maxRunDocuments+4))
	for _, text := range texts {
		publish(t, log, "a", text)
	}
	records := recordsIn(lastSegment(log.(*Embedded).dir.Path))
	for _, c := range []struct{ record, lastLost int }{{1, 32}, {20, 32}, {34, 34}, {35, 66}, {40, 40}, {70, 70}} {
		r := records[c.record-1]
		for _, offset := range []int64{r.start + 5, r.end - 1} {
			folder, want := crashCopy(t, log), slices.Clone(texts)
			flip(t, lastSegment(folder), offset)
			clear(want[c.record-1 : c.lastLost])
			if found := checkFolder(t, folder); len(found.Losses) != 1 || found.Losses[0].First != uint64(c.record) ||
				found.Losses[0].Last != uint64(c.lastLost) || int(found.Intact) != len(texts)-(c.lastLost-c.record+1) {
				t.Errorf("damage to record %d is found as %+v", c.record, found)
			}
			damaged, closeLog := embedded(folder)(t)
			publish(t, damaged, "a", "<next/>")
			if got := readAll(t, damaged, "a", 0, 50); !slices.Equal(got, append(want, "<next/>")) {
				t.Errorf("damage to record %d loses other documents than up to %d", c.record, c.lastLost)
			}
			check(t, damaged.Trim(t.Context(), "a", Retention{Count: 1}, time.Now()))
			expectAll(t, damaged, "a", uint64(len(texts)), []string{"<next/>"})
			closeLog()
		}
	}
}

func TestMissingAndDamagedFilesAreLostDocuments(t *testing.T) {
	log, closeLog := embedded(t.TempDir())(t)
	texts := []string{"<a/>", noise(1, 300_000), "<b/>"}
	publish(t, log, "a", texts...)
	closeLog()
	const file = "documents/a.2.twc"
	for name, c := range map[string]struct {
		damage func(folder string) error
		lost   []int
	}{
		"a missing file":  {func(folder string) error { return os.Remove(filepath.Join(folder, file)) }, []int{1}},
		"a short file":    {func(folder string) error { return os.Truncate(filepath.Join(folder, file), 1000) }, []int{1}},
		"a wrong magic":   {func(folder string) error { flip(t, filepath.Join(folder, file), 1); return nil }, []int{1}},
		"a wrong version": {func(folder string) error { flip(t, filepath.Join(folder, file), 4); return nil }, []int{1}},
		"a wrong length":  {func(folder string) error { flipBit(t, filepath.Join(folder, file), 8, 0x80); return nil }, []int{1}},
		"a wrong byte":    {func(folder string) error { flip(t, filepath.Join(folder, file), 9999); return nil }, []int{1}},
		"an empty log":    {func(folder string) error { return os.Truncate(lastSegment(folder), 0) }, []int{0, 1, 2}},
		"no log":          {func(folder string) error { return os.RemoveAll(filepath.Join(folder, logFolder)) }, []int{0, 1, 2}},
	} {
		t.Run(name, func(t *testing.T) {
			folder, want := crashCopy(t, log), append(slices.Clone(texts), "<c/>")
			check(t, c.damage(folder))
			for _, i := range c.lost {
				want[i] = ""
			}
			damaged, _ := embedded(folder)(t)
			publish(t, damaged, "a", "<c/>")
			expectAll(t, damaged, "a", 0, want)
			snapshot := filepath.Join(folder, ".snapshot")
			check(t, damaged.(*Embedded).Snapshot(snapshot))
			if found := checkFolder(t, snapshot); len(found.Losses) != 1 || found.Losses[0].First != uint64(c.lost[0]+1) || int(found.Intact) != 4-len(c.lost) {
				t.Errorf("the snapshot has %+v", found)
			}
		})
	}
}

func TestLogOutlivesItsDatabase(t *testing.T) {
	path := t.TempDir()
	log, closeLog := embedded(path)(t)
	texts := slices.Concat(versions(3), []string{noise(1, 300_000)}, messages(3))
	publish(t, log, "a", texts[:6]...)
	must(log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[6])}))
	closeLog()
	check(t, os.Remove(filepath.Join(path, datadir.DatabaseFile)))
	if _, err := datadir.Open(path, "test"); !errors.As(err, new(*datadir.DamageError)) {
		t.Fatalf("got %v", err)
	}
	must(datadir.Repair(path, "test"))
	log, _ = embedded(path)(t)
	expectAll(t, log, "a", 0, texts)
	if again := must(log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[6])})); again[0].Seq != 7 {
		t.Errorf("the key gives %+v", again)
	}
}

func diskUse(folder string) (bytes int64) {
	_ = filepath.WalkDir(folder, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			bytes += must(entry.Info()).Size()
		}
		return err
	})
	return bytes
}

func TestRetentionFreesTheDiskAndKeepsKeys(t *testing.T) {
	log, _ := embedded(t.TempDir())(t)
	e, text := log.(*Embedded), large[:100_000]
	for seq := range uint64(100) {
		mustPut(t, log, "a", fmt.Sprint(seq), text, seq+1)
		if seq > 60 {
			check(t, log.Trim(t.Context(), "a", Retention{Count: 3}, time.Now()))
		}
	}
	if used := diskUse(e.folder); used > 8*int64(len(text))+zerosAhead {
		t.Errorf("three documents take %d bytes", used)
	}
	if indexed, left := e.indexes.cache.Len(), len(e.channels["a"].segments); indexed > left {
		t.Errorf("%d segments have an index in memory, and %d are left", indexed, left)
	}
	again, _ := embedded(crashCopy(t, log))(t)
	mustPut(t, again, "a", "0", text, 1)
	mustPut(t, again, "a", "99", text, 100)
	check(t, errors.Join(log.Trim(t.Context(), "a", Retention{}, time.Now().Add(2*KeyLifetime)), e.checkpoint(), e.removeOldKeys()))
	check(t, e.dir.Each(keysBucket, func(key, _ []byte) error { return fmt.Errorf("the key %q is left", key) }))
}

func TestFailedWriteUsesNoNumber(t *testing.T) {
	log, _ := embedded(t.TempDir())(t)
	e, texts := log.(*Embedded), versions(3)
	publish(t, log, "a", texts[0])
	e.channels["a"].tail.file.Close() // the next write fails
	if _, err := log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[1])}); !errors.Is(err, ErrWrite) {
		t.Fatalf("got %v", err)
	}
	must(log.AppendBatch(t.Context(), "a", []Pending{keyed("k", texts[2])}))
	again, _ := embedded(crashCopy(t, log))(t)
	expectAll(t, again, "a", 0, []string{texts[0], texts[2]})
}
