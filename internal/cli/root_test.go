package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

func eachCommand(all []*cobra.Command, visit func(*cobra.Command)) {
	for _, cmd := range all {
		visit(cmd)
		eachCommand(cmd.Commands(), visit)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	eachCommand(commands(), func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, "twigcast "+cmd.CommandPath()) {
			t.Errorf("%s has the summary %q and the example %q", cmd.CommandPath(), cmd.Short, cmd.Example)
		}
	})
}

func TestManualNamesOnlyWhatExists(t *testing.T) {
	root := testenv.Root(t)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatal("no manual", err)
	}
	top := &cobra.Command{}
	top.AddCommand(commands()...)
	links := regexp.MustCompile(`\]\(([^):#]+)[)#]`)
	lines, flags := regexp.MustCompile("(?m)(?:^|[ `(])twigcast [a-z][^`|\n]*"), regexp.MustCompile(` --([a-z-]+)`)
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, link := range links.FindAllStringSubmatch(string(text), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s: %v", filepath.Base(page), err)
			}
		}
		for _, flag := range flags.FindAllStringSubmatch(strings.Join(lines.FindAllString(string(text), -1), "\n"), -1) {
			if !anyHasFlag(top, flag[1]) {
				t.Errorf("%s: no command has --%s", filepath.Base(page), flag[1])
			}
		}
	}
}
