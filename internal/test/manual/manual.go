// Package manual reads the pages of the manual, for the tests that check its
// links and run its commands.
package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

// A Page is a Markdown file, divided into code and everything else.
type Page struct {
	Name     string // from the repository's root, with slashes
	Prose    string // all that is outside the fenced blocks
	Headings []string
	Blocks   []Block
}

// A Block is fenced code.
type Block struct {
	Line     int    // of the opening fence
	Note     string // the text of an HTML comment on the line before the fence
	Language string
	Text     string
}

var (
	heading = regexp.MustCompile(`^#+ (.*)`)
	comment = regexp.MustCompile(`^<!-- (.*) -->`)
)

// Read reads the page with a name such as "docs/guides/watch.md".
func Read(t testing.TB, name string) Page {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(testenv.Root(t), name))
	if err != nil {
		t.Fatal(err)
	}
	page := Page{Name: name}
	var open *Block
	var note string
	for i, line := range strings.Split(strings.ReplaceAll(string(content), "\r\n", "\n"), "\n") {
		language, isFence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case isFence && open == nil:
			open = &Block{Line: i + 1, Note: note, Language: language}
		case isFence:
			page.Blocks = append(page.Blocks, *open)
			open = nil
		case open != nil:
			open.Text += line + "\n"
		default:
			page.Prose += line + "\n"
			if match := heading.FindStringSubmatch(line); match != nil {
				page.Headings = append(page.Headings, match[1])
			}
		}
		note = ""
		if match := comment.FindStringSubmatch(line); match != nil {
			note = match[1]
		}
	}
	if open != nil {
		t.Fatalf("%s:%d: the block is never closed", name, open.Line)
	}
	return page
}

// Find returns the names of the pages that match a pattern such as "docs/*/*.md".
// It fails the test if there are none.
func Find(t testing.TB, pattern string) []string {
	t.Helper()
	names, err := fs.Glob(os.DirFS(testenv.Root(t)), pattern)
	if len(names) == 0 {
		t.Fatalf("no page matches %s (error: %v)", pattern, err)
	}
	return names
}

// All returns the names of all pages, with the README and the notes for contributors.
func All(t testing.TB) []string {
	t.Helper()
	return slices.Concat(Find(t, "*.md"), Find(t, "docs/*.md"), Find(t, "docs/*/*.md"))
}
