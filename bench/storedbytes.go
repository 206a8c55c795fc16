package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/release1"
)

const (
	snapshotArchives = "snapshots/*.tar.xz"
	storedVersions   = 30
)

// storedBytes measures what the first versions of each feed take in the log.
func (b *bench) storedBytes() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	archives, _ := filepath.Glob(filepath.Join(b.data, snapshotArchives)) // the pattern is valid
	table("Bytes a version in the log", "feed", "versions", "release 1, by status", "now, by status", "now, in files", "files to release 1")
	logSum := 0.0
	for _, archive := range archives {
		dir, err := os.MkdirTemp(b.scratch, "stored-")
		if err != nil {
			return err
		} else if err := prepare("tar", "-xf", archive, "-C", dir); err != nil {
			return err
		}
		files, _ := filepath.Glob(filepath.Join(dir, "*", "*.xml"))
		files = files[:min(len(files), storedVersions)]
		if len(files) == 0 {
			return fmt.Errorf("%s has no versions", archive)
		}
		data := filepath.Join(dir, "now")
		before, failedBefore := storeAll(old, filepath.Join(dir, "before"), files)
		now, failedNow := storeAll(b.twigcast(), data, files)
		inFiles, unread := fileBytes(filepath.Join(data, "log"), filepath.Join(data, "documents"))
		if err := errors.Join(failedBefore, failedNow, unread); err != nil {
			return err
		}
		n, ratio := int64(len(files)), float64(inFiles)/float64(before)
		logSum += math.Log(ratio)
		row(strings.TrimSuffix(filepath.Base(archive), ".tar.xz"), fmt.Sprint(n), fmt.Sprint(before/n), fmt.Sprint(now/n), fmt.Sprint(inFiles/n), fmt.Sprintf("%.3fx", ratio))
	}
	row("geometric mean", "", "", "", "", fmt.Sprintf("%.3fx", math.Exp(logSum/float64(len(archives)))))
	return nil
}

// storeAll publishes files one at a time to a new server, stops it, and returns the
// bytes that its status gave.
func storeAll(program, data string, files []string) (bytes int64, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	n := node{Cmd: exec.Command(program, "server", "--data", data, "--listen", "/ip4/127.0.0.1/tcp/0", "--log-level", "error")}
	if err := n.Start(); err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, n.Process.Signal(os.Interrupt), n.Wait()) }()
	for n.client, err = api.Local(data); err != nil; n.client, err = api.Local(data) {
		if !wake.Sleep(ctx, 20*time.Millisecond) {
			return 0, err
		}
	}
	for _, file := range files {
		if err := prepare(program, "publish", "--data", data, file); err != nil {
			return 0, err
		}
	}
	st, err := n.status(ctx)
	if err != nil {
		return 0, err
	} else if len(st.Channels) != 1 || int(st.Channels[0].Documents) != len(files) {
		return 0, fmt.Errorf("after %d documents the server has %+v", len(files), st.Channels)
	}
	return st.Channels[0].Bytes, nil
}

func fileBytes(folders ...string) (bytes int64, err error) {
	for _, folder := range folders {
		err = errors.Join(err, filepath.WalkDir(folder, func(_ string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				bytes += info.Size()
			} else if errors.Is(err, fs.ErrNotExist) { // retention has just removed it
				return nil
			}
			return err
		}))
	}
	return bytes, err
}
