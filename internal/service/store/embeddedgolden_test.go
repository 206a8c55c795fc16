package store

import (
	"archive/zip"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

func unzip(t *testing.T, golden string) (folder string) {
	archive, folder := must(zip.OpenReader(golden)), t.TempDir()
	check(t, errors.Join(os.CopyFS(folder, archive), archive.Close()))
	return folder
}

var inAFile = strings.Repeat("<large/>", 40_000)

func expectRelease1Folder(t *testing.T, folder string) {
	t.Helper()
	log, closeLog := embedded(folder)(t)
	defer closeLog()
	expectExtent(t, log, "a", Extent{Dropped: 1, Head: 3, Bytes: int64(3 + len(inAFile))})
	expect(t, log, "a", 2, "two")
	expect(t, log, "a", 3, inAFile)
	mustPut(t, log, "a", "dropped", "one", 1)
	mustPut(t, log, "a", "kept", "two", 2)
	if r := must(log.Get(t.Context(), "things", "a")); string(r.Value) != "value" || len(must(os.ReadDir(filepath.Join(folder, filesFolder)))) != 1 {
		t.Errorf("got the record %q", r.Value)
	}
}

// Release 1 wrote this file, and nothing may write it again.
const release1Folder = "testdata/embedded-v1.zip"

func TestRelease1FolderIsConverted(t *testing.T) {
	folder := unzip(t, release1Folder)
	expectRelease1Folder(t, folder)
	expectRelease1Folder(t, folder)
}

func TestInterruptedConversionGoesOn(t *testing.T) {
	for name, upTo := range map[string]func(oldLog) error{
		"before the database is replaced": func(old oldLog) error {
			e := newEmbedded(old.dir, newLogFolder)
			return errors.Join(e.makeFolders(), old.copyTo(e, datadir.Batch{}))
		},
		"after it": oldLog.convert,
	} {
		t.Run(name, func(t *testing.T) {
			dir := must(datadir.Open(unzip(t, release1Folder), "test"))
			check(t, errors.Join(upTo(must(readOldLog(dir))), dir.Close()))
			expectRelease1Folder(t, dir.Path)
		})
	}
}

func TestOldDatabaseDoesNotReplaceANewerLog(t *testing.T) {
	folder := unzip(t, release1Folder)
	database := filepath.Join(folder, datadir.DatabaseFile)
	old := must(os.ReadFile(database))
	expectRelease1Folder(t, folder)
	check(t, os.WriteFile(database, old, 0o600))
	dir := must(datadir.Open(folder, "test"))
	defer dir.Close()
	_, err := OpenEmbedded(dir)
	wantError(t, err, "is newer than the database")
}

// goldenTexts has whole documents, deltas, and messages with and without a dictionary.
func goldenTexts() []string { return slices.Concat(versions(4), messages(12)) }

func fillGoldenFrames(t *testing.T, log Log) {
	texts := goldenTexts()
	publish(t, log, "Frames.1", texts[:14]...)
	publish(t, log, "Frames.1", texts[14])
	must(log.AppendBatch(t.Context(), "Frames.1", []Pending{keyed("key", texts[15])}))
	check(t, log.Trim(t.Context(), "Frames.1", Retention{Count: 14}, time.Now()))
}

func expectGoldenFrames(t *testing.T, log Log) {
	texts := goldenTexts()
	if x := must(log.Extent(t.Context(), "Frames.1")); x.Dropped != 2 {
		t.Errorf("the extent is %+v", x)
	}
	expectAll(t, log, "Frames.1", 2, texts[2:])
	if again := must(log.AppendBatch(t.Context(), "Frames.1", []Pending{keyed("key", texts[15])})); again[0].Seq != 16 {
		t.Errorf("the key gives %+v", again)
	}
}

func TestGoldenSegments(t *testing.T) {
	const golden = "testdata/embedded-v2.zip"
	if *update {
		path := t.TempDir()
		log, closeLog := embedded(path)(t)
		fillGoldenFrames(t, log)
		mustPut(t, log, "a", "", inAFile, 1)
		closeLog()
		file := must(os.Create(golden))
		archive := zip.NewWriter(file)
		check(t, errors.Join(archive.AddFS(os.DirFS(path)), archive.Close(), file.Close()))
	}
	log, _ := embedded(unzip(t, golden))(t)
	expectGoldenFrames(t, log)
	expect(t, log, "a", 1, inAFile)
}
