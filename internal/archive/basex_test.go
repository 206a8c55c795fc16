package archive_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/workload"
)

// BaseX keeps the file upd.basex in a database for the time of an update, so that
// is what a kill leaves behind.
func TestAnUnfinishedUpdateInBaseXIsRefused(t *testing.T) {
	sites := sitesOf(t, "basex", 1)
	file := catalogOf(t, "killed", workload.Horizontal(1), sites)
	folder, files := folderOf(t, item("CD"), item("DVD"))
	load(file, "killed", files[0]).Want(t, 0, loaded(1))
	database := "archive.killed." + must(catalog.Read(file)).Collections["killed"].Layers[0].Fragments[0].Store.ID
	marker := writeFile(t, filepath.Join(sites[0].Folder, "data", database, "upd.basex"), nil)

	const query = `collection("killed")/Item/string(Section)`
	load(file, "killed", files[1]).Want(t, 1, "", "nothing was changed", "RESTORE "+database, "DROP DB "+database)
	ask(file, query).Want(t, 1, "", "mid-update", "RESTORE "+database)
	if err := os.Remove(marker); err != nil {
		t.Fatal(err)
	}
	ask(file, query).Want(t, 0, "CD\n")

	// The advice works.
	writeFile(t, marker, nil)
	if err := sites[0].Drop(database); err != nil {
		t.Fatal(err)
	}
	load(file, "killed", folder).Want(t, 0, loaded(2))
	ask(file, query).Want(t, 0, "CD\nDVD\n")
}

func TestBaseXIsNotGivenMoreNamespacesThanItHolds(t *testing.T) {
	file := catalogOf(t, "spaces", workload.Horizontal(1), sitesOf(t, "basex", 1))
	withSpaces := func(from, to int) string {
		xml := "<Item>"
		for i := from; i < to; i++ {
			xml += fmt.Sprintf(`<e xmlns="urn:%d"/>`, i)
		}
		return xml + "</Item>"
	}
	_, files := folderOf(t, withSpaces(0, 200), withSpaces(100, 255), withSpaces(255, 256))
	load(file, "spaces", files[0]).Want(t, 0, loaded(1))
	load(file, "spaces", files[1]).Want(t, 0, loaded(1))
	load(file, "spaces", files[2]).Want(t, 1, "", "256 distinct namespaces")
	ask(file, `collection("spaces")/Item/n:e`, "-N", "n=urn:254").Want(t, 0, `<e xmlns="urn:254"/>`+"\n")
}
