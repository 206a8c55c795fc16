package store

import (
	"archive/zip"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

func TestGoldenEmbeddedFolder(t *testing.T) {
	const golden = "testdata/embedded-v1.zip"
	inAFile := strings.Repeat("<large/>", 40_000)
	open := func(folder string) (*Embedded, *datadir.Dir) {
		dir := must(datadir.Open(folder, "test"))
		return must(OpenEmbedded(dir)), dir
	}
	if *update {
		log, dir := open(t.TempDir())
		mustPut(t, log, "a", "dropped", "one", 1)
		mustPut(t, log, "a", "kept", "two", 2)
		mustPut(t, log, "a", "", inAFile, 3)
		check(t, log.Trim(t.Context(), "a", Retention{Count: 2}, time.Now()))
		must(log.Put(t.Context(), "things", "a", []byte("value"), 0))
		file := must(os.Create(golden))
		archive := zip.NewWriter(file)
		check(t, errors.Join(dir.Close(), archive.AddFS(os.DirFS(dir.Path)), archive.Close(), file.Close()))
	}
	archive, folder := must(zip.OpenReader(golden)), t.TempDir()
	check(t, errors.Join(os.CopyFS(folder, archive), archive.Close()))
	log, dir := open(folder)
	defer dir.Close()
	expectExtent(t, log, "a", Extent{Dropped: 1, Head: 3, Bytes: int64(3 + len(inAFile))})
	expect(t, log, "a", 2, "two")
	expect(t, log, "a", 3, inAFile)
	mustPut(t, log, "a", "dropped", "one", 1)
	mustPut(t, log, "a", "kept", "two", 2)
	if r := must(log.Get(t.Context(), "things", "a")); string(r.Value) != "value" || len(must(os.ReadDir(log.files))) != 1 {
		t.Errorf("got the record %q", r.Value)
	}
}
