package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/server"
)

// smallDevice measures the memory of a peer's process while it takes its share
// of a 100 MB document, with a limit on fragments and without.
func (b *bench) smallDevice() error {
	document := b.file("device.xml")
	if err := prepare(b.twigcast(), "generate", "auction", "--size", "100MB", "-o", document); err != nil {
		return err
	}
	table("A peer's share of a 100 MB document", "query", "its result", "--max-fragment", "idle memory", "at most, over that", "time", "on the wire")
	for _, xpath := range []string{"/site", "//item"} {
		var first [sha256.Size]byte
		for i, flags := range [][]string{{"--max-fragment", "20KB"}, {"--max-children", "0"}} {
			d, err := b.takeShare(document, xpath, flags)
			if err != nil {
				return err
			} else if i == 0 {
				first = d.sum
			} else if d.sum != first {
				return fmt.Errorf("the results of %s differ", xpath)
			}
			row("`"+xpath+"`", fmt.Sprintf("%.0f MB", d.result/1e6), []string{"20KB", "none"}[i], fmt.Sprintf("%.0f MB", d.idle/1e6),
				fmt.Sprintf("%.1f MB", (d.peak-d.idle)/1e6), duration(d.time), fmt.Sprintf("%.1f MB", d.sent/1e6))
		}
	}
	return nil
}

type share struct {
	idle, peak, result, sent float64 // bytes
	time                     time.Duration
	sum                      [sha256.Size]byte
}

func (b *bench) takeShare(document, xpath string, flags []string) (d share, err error) {
	dir, err := os.MkdirTemp(b.scratch, "")
	if err != nil {
		return d, err
	}
	defer os.RemoveAll(dir)
	s, err := server.Start(server.Config{Data: filepath.Join(dir, "server")})
	if err != nil {
		return d, err
	}
	defer s.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 5*b.timeout)
	defer cancel()
	peer := exec.CommandContext(ctx, b.twigcast(), append([]string{"peer", "--server", s.Addrs()[0], "-e", xpath, "--out", filepath.Join(dir, "out")}, flags...)...)
	if err := peer.Start(); err != nil {
		return d, err
	}
	defer func() { cancel(); _ = peer.Wait() }() // it is killed
	await := func(acked uint64) error {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			st, err := s.Status(ctx)
			if d.sent = float64(st.BytesSent); err != nil || len(st.Subscriptions) > 0 && st.Subscriptions[0].AckedSeq == acked {
				return err
			}
		}
		return errors.New("the peer did not answer in time")
	}
	if err := await(0); err != nil {
		return d, err
	}
	if d.idle, err = memoryOf(peer.Process.Pid, "VmRSS"); err != nil {
		return d, err
	}
	in, err := os.Open(document)
	if err != nil {
		return d, err
	}
	defer in.Close()
	if _, err := s.Publish(ctx, "default", "", in); err != nil {
		return d, err
	}
	start := time.Now()
	if err := await(1); err != nil {
		return d, err
	}
	d.time = time.Since(start)
	if d.peak, err = memoryOf(peer.Process.Pid, "VmHWM"); err != nil {
		return d, err
	}
	files, _ := filepath.Glob(filepath.Join(dir, "out/*/*.xml")) // the pattern is well-formed
	if len(files) != 1 {
		return d, fmt.Errorf("the peer wrote %d files", len(files))
	}
	out, err := os.Open(files[0])
	if err != nil {
		return d, err
	}
	defer out.Close()
	sum := sha256.New()
	size, err := io.Copy(sum, out)
	d.result, d.sum = float64(size), [sha256.Size]byte(sum.Sum(nil))
	return d, err
}

// memoryOf reads one of Linux's figures for a process, in bytes.
func memoryOf(pid int, name string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	found := regexp.MustCompile(name + `:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		return 0, errors.Join(err, fmt.Errorf("process %d has no %s", pid, name))
	}
	kilobytes, err := strconv.ParseFloat(string(found[1]), 64)
	return 1024 * kilobytes, err
}
