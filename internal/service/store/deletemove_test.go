package store

import (
	"archive/zip"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

// fillDeletions leaves every kind of frame and record that deleting makes.
func fillDeletions(t *testing.T, log Log) {
	for _, text := range goldenTexts()[:7] {
		publish(t, log, "a", text)
	}
	publish(t, log, "gone", messages(3)...)
	check(t, errors.Join(log.DeleteDocument(t.Context(), "a", 2), log.DeleteDocument(t.Context(), "a", 5), log.DeleteDocument(t.Context(), "a", 7), log.DeleteChannel(t.Context(), "gone")))
}

func expectDeletions(t *testing.T, log Log) {
	want := goldenTexts()[:7]
	want[1], want[4], want[6] = "", "", ""
	expectStored(t, log, want)
	expectExtent(t, log, "gone", Extent{3, 3, 0})
	mustPut(t, log, "a", "", "eight", 8)
	mustPut(t, log, "gone", "", "four", 4)
}

func TestDeletionsMoveBetweenTheStores(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	folder, _ := embedded(t.TempDir())(t)
	shared := openJS(t, natstest.Start(t, "").URL)
	fillDeletions(t, folder)
	fillDeletions(t, shared)
	imported := openJS(t, natstest.Start(t, "").URL)
	check(t, imported.Import(ctx, folder.(*Embedded), "own"))
	exported, _ := embedded(t.TempDir())(t)
	check(t, shared.Export(ctx, exported.(*Embedded), "own"))
	snapshot := filepath.Join(t.TempDir(), "snapshot")
	check(t, folder.(*Embedded).Snapshot(snapshot))
	restored, _ := embedded(snapshot)(t)
	if found := must(Check(ctx, restored.(*Embedded).dir)); found.Intact != 4 || len(found.Losses)+len(found.Strays) > 0 {
		t.Errorf("the check finds %+v", found)
	}
	for _, log := range []Log{imported, exported, restored} {
		expectExtent(t, log, "a", must(folder.Extent(ctx, "a")))
		expectDeletions(t, log)
	}
}

func TestGoldenDeletions(t *testing.T) {
	const inFolder, inJetStream = "testdata/deletions-embedded-v1.zip", "testdata/deletions-jetstream-v1.json"
	t.Run("embedded", func(t *testing.T) {
		if *update {
			path := t.TempDir()
			log, closeLog := embedded(path)(t)
			fillDeletions(t, log)
			closeLog()
			file := must(os.Create(inFolder))
			archive := zip.NewWriter(file)
			check(t, errors.Join(archive.AddFS(os.DirFS(path)), archive.Close(), file.Close()))
		}
		log, _ := embedded(unzip(t, inFolder))(t)
		expectDeletions(t, log)
	})
	t.Run("jetstream", func(t *testing.T) {
		if *update {
			log := openJS(t, natstest.Start(t, "").URL)
			fillDeletions(t, log)
			check(t, os.WriteFile(inJetStream, dumpStreams(t, log, logStream("a"), logStream("gone"), recordStream, pieceStream), 0o644))
		}
		log := openJS(t, loadStreams(t, inJetStream))
		check(t, log.removeOrphanPieces(t.Context(), time.Now().Add(2*orphanAge)))
		expectDeletions(t, log)
	})
}
