package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/twigcast/twigcast/"

// layers lists the project's folders from the bottom up, as docs/internals/architecture.md
// draws them. A package belongs to the folder that its path starts with.
var layers = [][]string{
	{"internal/base"},
	{"internal/syntax"},
	{"codec", "sxp"},
	{"internal/query"},
	{"sqit"},
	{"internal/overlay", "internal/service", "internal/lab"},
	{"internal/archive", "internal/feed"},
	{"server", "peer", "sim"},
	{"cmd/twigcast", "internal/cli", "internal/test", "internal/release"},
}

// folderOf returns the folder and layer of a package, or the layer -1.
func folderOf(path string) (folder string, layer int) {
	for layer, folders := range layers {
		for _, folder := range folders {
			if strings.HasPrefix(path+"/", module+folder+"/") {
				return folder, layer
			}
		}
	}
	return "", -1
}

// A package imports from its own folder and from lower layers. The folders of the
// top layer may also use one another. Tests may import anything.
func TestPackagesImportOnlyThoseBelow(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{len .CgoFiles}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		path, cgoFiles, imports := words[0], words[1], words[2:]
		folder, layer := folderOf(path)
		seen[folder] = true
		if layer < 0 {
			t.Errorf("%s is in none of the project's layers", path)
		}
		if cgoFiles != "0" {
			t.Errorf("%s uses cgo", path)
		}
		for _, imported := range imports {
			otherFolder, otherLayer := folderOf(imported)
			if otherFolder != folder && otherLayer >= layer && layer < len(layers)-1 {
				t.Errorf("%s, in layer %d, imports %s, in layer %d", path, layer, imported, otherLayer)
			}
		}
	}
	for _, folder := range slices.Concat(layers...) {
		if !seen[folder] {
			t.Errorf("%s is missing", folder)
		}
	}
}
