// Package release1 builds the program of the first release from git history, so
// that tests and benchmarks can set today's program beside it.
package release1

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

const (
	// Commit is release 1.
	Commit = "8cf91cb592ab34a9906bb5f7edda489d8d163f6d"
	// Variable may name a program that was already built from Commit.
	Variable = "TWIGCAST_TEST_RELEASE1"
)

// Program returns the path of release 1's program. The first call on a machine
// builds it into the user's cache folder, and needs a clone with its history at
// the folder repository.
func Program(repository string) (string, error) {
	if given := os.Getenv(Variable); given != "" {
		return exec.LookPath(given)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "twigcast")
	program := filepath.Join(cache, strings.Join([]string{Commit[:12], runtime.Version(), runtime.GOOS, runtime.GOARCH}, "-"))
	if runtime.GOOS == "windows" {
		program += ".exe"
	}
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	// The program is renamed into place, so that a test running at the same
	// time never finds half of it.
	source, err := os.MkdirTemp(cache, "build")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	if err := CheckOut(repository, source); err != nil {
		return "", fmt.Errorf("release 1 is not in this clone's history: %w", err)
	}
	if _, err := run(source, "go", "build", "-buildvcs=false", "-o", "program", "./cmd/twigcast"); err != nil {
		return "", fmt.Errorf("building release 1: %w", err)
	}
	return program, os.Rename(filepath.Join(source, "program"), program)
}

// CheckOut writes release 1's source into a folder.
func CheckOut(repository, dir string) error {
	archive, err := run(repository, "git", "archive", "--format=zip", "-0", Commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

func run(dir, program string, args ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // as releases are built
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w: %s", program, args[0], err, strings.TrimSpace(stderr.String()))
	}
	return out, nil
}
