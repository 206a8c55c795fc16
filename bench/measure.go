package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// prepare runs a command whose time does not count.
func prepare(args ...string) error {
	if out, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return nil
}

// A job is a command to be timed as a whole process.
type job struct {
	name string
	args []string

	samples  []sample
	output   string // the file with what it printed
	timedOut bool
	peak     float64 // megabytes
}

type sample struct{ wall, cpu time.Duration }

// patience is the time after which a job is not run again.
const patience = 8 * time.Second

// race runs the jobs in turns, so that a change in the machine's load meets all.
func (b *bench) race(jobs ...*job) error {
	for range b.runs {
		for i, j := range jobs {
			spent := time.Duration(0)
			for _, s := range j.samples {
				spent += s.wall
			}
			if j.timedOut || spent > patience {
				continue
			}
			j.output = b.file(fmt.Sprint("output-", i))
			if err := b.once(j); err != nil {
				return fmt.Errorf("%s: %w", j.name, err)
			}
		}
	}
	return nil
}

// once runs a job. The first run is under GNU time, for the peak memory: Go starts
// a child without copying its memory, and the kernel would then report this
// program's peak as the child's. The others are not, since it adds some milliseconds.
func (b *bench) once(j *job) error {
	out, err := os.Create(j.output)
	if err != nil {
		return err
	}
	defer out.Close()
	ctx, cancel := context.WithTimeout(context.Background(), b.timeout)
	defer cancel()
	args, first := j.args, len(j.samples) == 0
	if first {
		args = append([]string{"/usr/bin/time", "-f", "%M"}, args...)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = out, &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	start := time.Now()
	err = cmd.Run()
	wall := time.Since(start)
	if j.timedOut = ctx.Err() != nil; j.timedOut {
		return nil
	}
	if err != nil {
		return fmt.Errorf("%w: %s", err, &stderr)
	}
	j.samples = append(j.samples, sample{wall, cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()})
	if !first {
		return nil
	}
	words := strings.Fields(stderr.String())
	kilobytes, err := strconv.ParseFloat(words[len(words)-1], 64)
	j.peak = kilobytes * 1024 / 1e6
	return err
}

func (j *job) median() sample {
	slices.SortFunc(j.samples, func(a, b sample) int { return cmp.Compare(a.wall, b.wall) })
	return j.samples[len(j.samples)/2]
}

// cost is a job's wall time, CPU time and peak memory, as cells.
func (j *job) cost() []string {
	return []string{duration(j.median().wall), duration(j.median().cpu), fmt.Sprintf("%.0f MB", j.peak)}
}

func duration(d time.Duration) string {
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case d >= 10*time.Millisecond:
		return fmt.Sprintf("%.0f ms", d.Seconds()*1e3)
	}
	return fmt.Sprintf("%.2f ms", d.Seconds()*1e3)
}

func geometricMean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += math.Log(v)
	}
	return math.Exp(sum / float64(len(values)))
}

// unzipped copies a gzipped file into the scratch folder.
func (b *bench) unzipped(from, name string) (string, error) {
	in, err := os.Open(from)
	if err != nil {
		return "", err
	}
	defer in.Close()
	z, err := gzip.NewReader(in)
	if err != nil {
		return "", err
	}
	out, err := os.Create(b.file(name))
	if err != nil {
		return "", err
	}
	_, err = io.Copy(out, z)
	return out.Name(), errors.Join(err, out.Close())
}

func sizeOf(name string) (float64, error) {
	info, err := os.Stat(name)
	if err != nil {
		return 0, err
	}
	return float64(info.Size()), nil
}
