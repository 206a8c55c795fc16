package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Data flows one way. What a package reaches through internal/ counts too.
func TestPackagesImportOnlyThoseBelow(t *testing.T) {
	const module = "github.com/twigcast/twigcast/"
	may := map[string][]string{
		"codec":  {},
		"sxp":    {},
		"sqit":   {"codec", "sxp"},
		"server": {"codec", "sxp", "sqit"},
		"peer":   {"codec", "sxp", "sqit"},
		"sim":    {"codec", "sxp", "sqit", "server", "peer"},
	}
	out, err := exec.Command("go", "list", "-f", "{{.ImportPath}} {{len .CgoFiles}} {{join .Deps \" \"}}", module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	top := func(path string) string {
		folder, _, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
		return folder
	}
	seen := map[string]bool{}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		path, folder := words[0], top(words[0])
		allowed, public := may[folder]
		if seen[folder] = true; !public && folder != "internal" && folder != "cmd" {
			t.Errorf("%s is in none of the project's folders", path)
		}
		if words[1] != "0" {
			t.Errorf("%s uses cgo", path)
		}
		for _, imported := range words[2:] {
			if _, ours := may[top(imported)]; public && ours && top(imported) != folder && !slices.Contains(allowed, top(imported)) {
				t.Errorf("%s imports %s", path, imported)
			}
		}
	}
	for folder := range may {
		if !seen[folder] {
			t.Errorf("%s is missing", folder)
		}
	}
}
