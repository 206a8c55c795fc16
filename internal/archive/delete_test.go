package archive_test

import (
	"encoding/json"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/workload"
)

func TestCollectionIsLoadedAgainAfterItsChannelsAreDeleted(t *testing.T) {
	site := ownSite(t, t.TempDir())
	file := catalogOf(t, "shop", workload.Horizontal(2), []*workload.Site{site})
	const count = `count(collection("shop")/Item/Section)`
	folder, _ := folderOf(t, item("CD"), item("CD"), item("DVD"))
	load(file, "shop", folder).Want(t, 0, loaded(3))
	ask(file, count).Want(t, 0, "3\n")

	var channels []struct{ Name string }
	if err := json.Unmarshal([]byte(twigcast("channels", "--json", "--data", site.Folder).Out), &channels); err != nil {
		t.Fatal(err)
	}
	for _, c := range channels {
		twigcast("channels", "delete", c.Name, "--data", site.Folder).Want(t, 0, "")
	}
	ask(file, count).Want(t, 1, "", "load")
	folder, _ = folderOf(t, item("CD"), item("DVD"))
	load(file, "shop", folder).Want(t, 0, loaded(2))
	ask(file, count).Want(t, 0, "2\n")
}
