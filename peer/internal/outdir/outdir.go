// Package outdir writes results to files, each exactly once across crashes.
//
// A file is first staged: written and synced under a name that starts with a
// dot. The caller then stores its position, which is the moment of commitment,
// and only then is the file renamed into place. After a crash, the stored
// position says of each staged file whether to rename or to remove it. So a
// file never appears twice, even if its reader has moved it away in between.
package outdir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Dir is an output folder, for one goroutine at a time.
type Dir struct {
	path   string
	staged []file
}

type file struct {
	id  wire.ID
	seq uint64
	ext string
}

func (f file) name() string       { return fmt.Sprintf("%012d.%s", f.seq, f.ext) }
func (f file) stagedName() string { return "." + f.id.String() + "." + f.name() }

func parseStaged(name string) (f file, ok bool) {
	parts := strings.Split(name, ".")
	if len(parts) != 4 || parts[0] != "" {
		return f, false
	}
	id, badID := wire.ParseID(parts[1])
	seq, badSeq := strconv.ParseUint(parts[2], 10, 64)
	return file{id, seq, parts[3]}, badID == nil && badSeq == nil
}

// Open creates the folder if need be, and settles what a crash left staged.
// position gives a subscription's stored position, or false for one that is
// unknown, whose files may be another peer's.
func Open(path string, position func(wire.ID) (uint64, bool)) (*Dir, error) {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(path)
	d := &Dir{path: path}
	for _, entry := range entries {
		f, ok := parseStaged(entry.Name())
		if !ok {
			continue
		}
		switch committed, known := position(f.id); {
		case known && f.seq <= committed:
			d.staged = append(d.staged, f)
		case known:
			err = errors.Join(err, os.Remove(filepath.Join(path, entry.Name())))
		}
	}
	return d, errors.Join(err, d.Reveal())
}

// Stage writes a file that stays hidden until Reveal.
func (d *Dir) Stage(id wire.ID, seq uint64, ext string, write func(io.Writer) error) error {
	f := file{id, seq, ext}
	if err := os.MkdirAll(filepath.Join(d.path, id.String()), 0o777); err != nil {
		return err
	}
	out, err := os.Create(filepath.Join(d.path, f.stagedName()))
	if err != nil {
		return err
	}
	if err = errors.Join(write(out), out.Close()); err != nil {
		os.Remove(out.Name())
		return err
	}
	d.staged = append(d.staged, f)
	return nil
}

// fewFiles is how many are synced one by one. For more, one sync of the whole file
// system is quicker, even though it takes other programs' writes along.
const fewFiles = 8

// Sync makes the staged files durable. Call it before storing positions.
func (d *Dir) Sync() error {
	if len(d.staged) == 0 {
		return nil
	}
	if len(d.staged) > fewFiles {
		if done, err := syncFileSystem(d.path); done {
			return err
		}
	}
	for _, f := range d.staged {
		out, err := os.OpenFile(filepath.Join(d.path, f.stagedName()), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		if err := errors.Join(out.Sync(), out.Close()); err != nil {
			return err
		}
	}
	return datadir.Sync(d.path)
}

// Reveal renames the staged files into place, in order. Call it once their
// positions are stored. It syncs nothing: Open repeats a rename that was lost.
func (d *Dir) Reveal() error {
	for ; len(d.staged) > 0; d.staged = d.staged[1:] {
		f := d.staged[0]
		folder := filepath.Join(d.path, f.id.String())
		if err := os.MkdirAll(folder, 0o777); err != nil {
			return err
		}
		if err := os.Rename(filepath.Join(d.path, f.stagedName()), filepath.Join(folder, f.name())); err != nil {
			return err
		}
	}
	return nil
}
