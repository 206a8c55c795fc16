package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

var (
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
	mention     = regexp.MustCompile(`\bdocs/[\w/-]+\.\w+(#[\w-]+)?`)
)

// anchorOf makes a heading into an anchor, as GitHub does.
func anchorOf(heading string) string {
	return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}

// linksOf returns a page's relative links, as paths from the repository's root.
func linksOf(page Page) (targets []string) {
	for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(page.Prose, ""), -1) {
		switch target := match[1]; {
		case strings.HasPrefix(target, "#"):
			targets = append(targets, page.Name+target)
		case !strings.Contains(target, "://"):
			targets = append(targets, path.Join(path.Dir(page.Name), target))
		}
	}
	return targets
}

// checkTarget reports a target, FILE or FILE#ANCHOR, that does not exist.
func checkTarget(t *testing.T, from, target string) {
	t.Helper()
	file, anchor, hasAnchor := strings.Cut(target, "#")
	if _, err := fs.Stat(os.DirFS(testenv.Root(t)), file); err != nil {
		t.Errorf("%s names %s, which does not exist", from, file)
		return
	}
	if hasAnchor && !slices.ContainsFunc(Read(t, file).Headings, func(h string) bool { return anchorOf(h) == anchor }) {
		t.Errorf("%s names %s, but that page has no such heading", from, target)
	}
}

func TestEveryLinkResolves(t *testing.T) {
	for _, name := range All(t) {
		for _, target := range linksOf(Read(t, name)) {
			checkTarget(t, name, target)
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	listed := linksOf(Read(t, "docs/README.md"))
	for _, name := range Find(t, "docs/*/*.md") {
		if !slices.Contains(listed, name) {
			t.Errorf("the index does not list %s", name)
		}
	}
}

func TestEveryPageThatTheSourceNamesExists(t *testing.T) {
	root, mentions := os.DirFS(testenv.Root(t)), 0
	err := fs.WalkDir(root, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !slices.Contains([]string{".go", ".proto"}, path.Ext(name)) {
			return err
		}
		source, err := fs.ReadFile(root, name)
		for _, target := range mention.FindAllString(string(source), -1) {
			mentions++
			checkTarget(t, name, target)
		}
		return err
	})
	if err != nil || mentions == 0 {
		t.Fatalf("found %d mentions (error: %v)", mentions, err)
	}
}
