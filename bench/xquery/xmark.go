package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/archive/workload"
)

// xmark times XMark's queries as whole processes, beside Saxon, and compares the answers.
func (b *bench) xmark() error {
	file, err := b.unzipped(b.xmarkFile)
	if err != nil {
		return err
	}
	fmt.Println("| query | bytes | Saxon, ms | Twigcast, ms | Saxon ÷ Twigcast | the same in CPU time |")
	fmt.Println(strings.Repeat("| --- ", 6) + "|")
	theirs := workload.XMark("")
	for i, ours := range workload.XMark(`collection("auction")`) {
		commands := [2][]string{workload.Saxon(theirs[i], file), {b.program, "xquery", "--collection", "auction=" + file, "-e", ours}}
		var answers [2][]byte
		var wall, cpu [2][]time.Duration
		for range b.runs {
			for j, args := range commands {
				cmd, start := exec.Command(args[0], args[1:]...), time.Now()
				cmd.Stderr = os.Stderr
				if answers[j], err = cmd.Output(); err != nil {
					return fmt.Errorf("query %d: %s: %w", i+1, args[0], err)
				}
				wall[j], cpu[j] = append(wall[j], time.Since(start)), append(cpu[j], cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime())
			}
			if !bytes.Equal(answers[0], bytes.TrimSuffix(answers[1], []byte("\n"))) {
				return fmt.Errorf("query %d: the answer is not Saxon's", i+1)
			}
		}
		fmt.Printf("| Q%d | %d | %.0f | %.0f | %.1f | %.1f |\n", i+1, len(answers[1]), medianMs(wall[0]), medianMs(wall[1]),
			medianMs(wall[0])/medianMs(wall[1]), medianMs(cpu[0])/medianMs(cpu[1]))
	}
	return nil
}

func medianMs(times []time.Duration) float64 {
	return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
}

// unzipped returns the name of a file, or of a plain copy if it is gzipped.
func (b *bench) unzipped(name string) (string, error) {
	data, err := os.ReadFile(name)
	if err != nil || !strings.HasSuffix(name, ".gz") {
		return name, err
	}
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return "", err
	} else if data, err = io.ReadAll(r); err != nil {
		return "", err
	}
	name = filepath.Join(b.folder, "auction.xml")
	return name, os.WriteFile(name, data, 0o600)
}
