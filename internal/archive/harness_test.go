package archive_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/workload"
	"github.com/twigcast/twigcast/internal/cli"
	"github.com/twigcast/twigcast/internal/cli/clitest"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// shared holds the sites that most tests use, which are started on first use.
var shared struct {
	folder string
	mu     sync.Mutex
	sites  map[string][]*workload.Site
}

// TestMain lets the test binary stand in for twigcast, so that sites are processes.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && !strings.HasPrefix(os.Args[1], "-") {
		os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	}
	folder, err := os.MkdirTemp("", "archive")
	if err != nil {
		panic(err)
	}
	shared.folder, shared.sites = folder, map[string][]*workload.Site{}
	defer os.RemoveAll(folder)
	m.Run()
	for _, sites := range shared.sites {
		for _, s := range sites {
			s.Stop()
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sitesOf returns n shared sites of a driver.
func sitesOf(t *testing.T, driver string, n int) []*workload.Site {
	t.Helper()
	if driver == "basex" {
		testenv.Program(t, "basexserver")
	}
	shared.mu.Lock()
	defer shared.mu.Unlock()
	for len(shared.sites[driver]) < n {
		folder := filepath.Join(shared.folder, fmt.Sprint(driver, len(shared.sites[driver])))
		var s *workload.Site
		var err error
		if driver == "basex" {
			s, err = workload.StartBaseX(folder, "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
		} else {
			s, err = workload.StartTwigcast(must(os.Executable()), folder)
		}
		if err != nil {
			t.Fatal(err)
		}
		shared.sites[driver] = append(shared.sites[driver], s)
	}
	return shared.sites[driver][:n]
}

// onBothDrivers runs a test with up to n sites. BaseX has two, each a JVM.
func onBothDrivers(t *testing.T, n int, test func(t *testing.T, sites []*workload.Site)) {
	t.Run("twigcast", func(t *testing.T) { test(t, sitesOf(t, "twigcast", n)) })
	t.Run("basex", func(t *testing.T) { test(t, sitesOf(t, "basex", min(n, 2))) })
}

// ownSite starts a server that the test may stop.
func ownSite(t *testing.T, folder string, flags ...string) *workload.Site {
	s := must(workload.StartTwigcast(must(os.Executable()), folder, flags...))
	t.Cleanup(s.Stop)
	return s
}

func twigcast(args ...string) clitest.Outcome { return clitest.Run("", args...) }

func statsOf(t *testing.T, o clitest.Outcome) (stats archive.Stats) {
	t.Helper()
	if err := json.Unmarshal([]byte(o.Errors), &stats); err != nil {
		t.Fatalf("no statistics in %q", o.Errors)
	}
	return stats
}

func writeFile(t *testing.T, name string, content []byte) string {
	t.Helper()
	if err := os.WriteFile(name, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

// folderOf writes documents, whose names are in their order.
func folderOf(t *testing.T, documents ...string) (folder string, files []string) {
	folder = t.TempDir()
	for i, document := range documents {
		files = append(files, writeFile(t, filepath.Join(folder, fmt.Sprintf("%04d.xml", i)), []byte(document)))
	}
	return folder, files
}

func catalogOf(t *testing.T, collection string, design []workload.Fragment, sites []*workload.Site) string {
	return writeFile(t, filepath.Join(t.TempDir(), "catalog.toml"), workload.Catalog(collection, design, sites))
}

func load(catalog, collection string, inputs ...string) clitest.Outcome {
	return twigcast(append([]string{"archive", "load", "--catalog", catalog, "--collection", collection}, inputs...)...)
}

func ask(catalog, query string, flags ...string) clitest.Outcome {
	return twigcast(append([]string{"xquery", "--catalog", catalog, "-e", query}, flags...)...)
}

func loaded(n int) string { return fmt.Sprintf("%d loaded, 0 already there, 0 refused\n", n) }
