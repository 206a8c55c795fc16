// Release builds static archives for every system, and Debian packages.
//
//	go run ./internal/release [-version 1.2.3] [-out dist] [-targets linux/amd64,...]
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

// nfpm writes the Debian packages. It is run as a program, which keeps its many
// dependencies out of this module.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

// entry is a file in an archive.
type entry struct {
	name string
	mode int64
	data []byte
}

type release struct {
	version, out string
	date         time.Time // the commit's, so that a build can be repeated bit for bit
	manual       []entry
	sums         bytes.Buffer
}

func main() {
	log.SetFlags(0)
	var r release
	flag.StringVar(&r.version, "version", "", "the version (default 0.0.0+ and the commit)")
	flag.StringVar(&r.out, "out", "dist", "the folder to write to")
	targets := flag.String("targets", allTargets, "the systems to build for")
	flag.Parse()
	if err := r.run(strings.Split(*targets, ",")); err != nil {
		log.Fatal(err)
	}
}

func (r *release) run(targets []string) error {
	out, err := exec.Command("git", "log", "-1", "--format=%h %ct").Output()
	commit, stamp, _ := strings.Cut(strings.TrimSpace(string(out)), " ")
	seconds, badStamp := strconv.ParseInt(stamp, 10, 64)
	if err = errors.Join(err, badStamp); err != nil {
		return fmt.Errorf("run this at the top of a git checkout: %w", err)
	}
	if r.date = time.Unix(seconds, 0).UTC(); r.version == "" {
		r.version = "0.0.0+" + commit
	}
	if r.version = strings.TrimPrefix(r.version, "v"); !regexp.MustCompile(`^[0-9][0-9A-Za-z.+~]*$`).MatchString(r.version) {
		return fmt.Errorf("the version %q must start with a digit and hold only letters, digits and . + ~", r.version)
	}
	if err := errors.Join(r.readManual(), os.MkdirAll(r.out, 0o755)); err != nil {
		return err
	}
	for _, target := range targets {
		system, arch, _ := strings.Cut(target, "/")
		if err := r.build(system, arch); err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
	}
	return os.WriteFile(filepath.Join(r.out, "SHA256SUMS"), r.sums.Bytes(), 0o644)
}

func (r *release) readManual() error {
	for _, top := range []string{"README.md", "docs"} {
		err := fs.WalkDir(os.DirFS("."), top, func(name string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() {
				return err
			}
			data, err := os.ReadFile(name)
			r.manual = append(r.manual, entry{name, 0o644, data})
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func under(folder string, entries ...entry) (moved []entry) {
	for _, e := range entries {
		moved = append(moved, entry{folder + e.name, e.mode, e.data})
	}
	return moved
}

func (r *release) build(system, arch string) error {
	built := filepath.Join(r.out, ".twigcast")
	defer os.Remove(built)
	cmd := exec.Command("go", "build", "-trimpath", "-o", built,
		"-ldflags", "-s -w -X github.com/twigcast/twigcast/internal/cli.releaseVersion="+r.version, "./cmd/twigcast")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	if err := cmd.Run(); err != nil {
		return err
	}
	data, err := os.ReadFile(built)
	if err != nil {
		return err
	}
	program, base := entry{"twigcast", 0o755, data}, fmt.Sprintf("twigcast_%s_%s_%s", r.version, system, arch)
	if system == "windows" {
		program.name += ".exe"
		return r.write(base+".zip", r.zip, under(base+"/", append(r.manual, program)...))
	}
	if err := r.write(base+".tar.gz", r.tarball, under(base+"/", append(r.manual, program)...)); err != nil || system != "linux" {
		return err
	}
	return r.deb(arch, built)
}

// deb packs a built program as debian/nfpm.yaml describes.
func (r *release) deb(arch, program string) error {
	name := fmt.Sprintf("twigcast_%s_%s.deb", r.version, arch)
	cmd := exec.Command("go", "run", nfpm, "package", "--config", "internal/release/debian/nfpm.yaml", "--target", filepath.Join(r.out, name))
	cmd.Env = append(os.Environ(), "VERSION="+r.version, "ARCH="+arch, "PROGRAM="+program, fmt.Sprint("SOURCE_DATE_EPOCH=", r.date.Unix()))
	if said, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("nfpm: %w: %s", err, said)
	}
	data, err := os.ReadFile(filepath.Join(r.out, name))
	if err == nil {
		r.list(name, data)
	}
	return err
}

// list adds a finished file to the checksums, and prints its path.
func (r *release) list(name string, data []byte) {
	fmt.Fprintf(&r.sums, "%x  %s\n", sha256.Sum256(data), name)
	fmt.Println(filepath.Join(r.out, name))
}

func (r *release) write(name string, pack func([]entry) ([]byte, error), entries []entry) error {
	data, err := pack(entries)
	if err != nil {
		return err
	}
	r.list(name, data)
	return os.WriteFile(filepath.Join(r.out, name), data, 0o644)
}

func (r *release) tarball(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	w := tar.NewWriter(z)
	for _, e := range entries {
		if err := w.WriteHeader(&tar.Header{Name: e.name, Mode: e.mode, Size: int64(len(e.data)), ModTime: r.date, Format: tar.FormatGNU}); err != nil {
			return nil, err
		}
		if _, err := w.Write(e.data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(w.Close(), z.Close())
	return packed.Bytes(), err
}

func (r *release) zip(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, e := range entries {
		file, err := w.CreateHeader(&zip.FileHeader{Name: e.name, Method: zip.Deflate, Modified: r.date})
		if err != nil {
			return nil, err
		}
		if _, err := file.Write(e.data); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return packed.Bytes(), err
}
