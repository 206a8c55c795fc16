package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// Settle is the usual time for which a file must not change before it is read.
const Settle = 500 * time.Millisecond

// A Watcher publishes each file that appears or changes in a folder, oldest
// first, and leaves it there. It looks at the folder again and again, which also
// works on network file systems, where notifications do not.
type Watcher struct {
	Target
	dir     string
	settle  time.Duration
	records map[string]record
	seen    map[string]string // by name: the stamp at the last look
	failing map[string]string // by name: the last error that was logged
}

// Watch checks the folder and loads what was published from it before.
func Watch(dir string, settle time.Duration, target Target) (*Watcher, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if _, err := os.ReadDir(dir); err != nil {
		return nil, fmt.Errorf("cannot watch: %w", err)
	}
	w := &Watcher{Target: target, dir: dir, settle: settle, failing: map[string]string{}}
	w.records, err = target.load(dir)
	return w, err
}

// Run watches until the context ends.
func (w *Watcher) Run(ctx context.Context) {
	for ok := true; ok; ok = wake.Sleep(ctx, w.settle) {
		w.note("", w.look(ctx))
	}
}

// note logs an error once, and not at every look.
func (w *Watcher) note(name string, err error) {
	if err == nil || errors.Is(err, context.Canceled) {
		delete(w.failing, name)
	} else if w.failing[name] != err.Error() {
		w.failing[name] = err.Error()
		log.Errorw("not published", "from", filepath.Join(w.dir, name), "error", err)
	}
}

// isDraft knows the names that editors and downloaders write under.
func isDraft(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") ||
		slices.Contains([]string{".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp"}, strings.ToLower(filepath.Ext(name)))
}

func stamp(info fs.FileInfo) string { return fmt.Sprint(info.Size(), " ", info.ModTime().UnixNano()) }

func (w *Watcher) look(ctx context.Context) error {
	entries, err := os.ReadDir(w.dir)
	if err != nil {
		return err
	}
	var settled []fs.FileInfo
	now := map[string]string{}
	for _, entry := range entries {
		// A link is not followed: whoever may drop files here must not thereby be
		// able to publish any file that the server can read.
		info, err := entry.Info()
		if err != nil || !info.Mode().IsRegular() || isDraft(entry.Name()) {
			continue
		}
		name := entry.Name()
		if now[name] = stamp(info); now[name] == w.seen[name] && now[name] != w.records[name].Stamp && info.Size() > 0 {
			settled = append(settled, info)
		}
	}
	w.seen = now
	slices.SortFunc(settled, func(a, b fs.FileInfo) int {
		return cmp.Or(a.ModTime().Compare(b.ModTime()), strings.Compare(a.Name(), b.Name()))
	})
	for _, info := range settled {
		w.note(info.Name(), w.take(ctx, info))
	}
	for name := range w.records {
		if now[name] == "" {
			delete(w.records, name)
			delete(w.failing, name)
			err = errors.Join(err, w.save(w.dir, name, nil))
		}
	}
	return err
}

func (w *Watcher) take(ctx context.Context, info fs.FileInfo) error {
	path := filepath.Join(w.dir, info.Name())
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if opened, err := file.Stat(); err != nil || !os.SameFile(info, opened) || stamp(opened) != stamp(info) || beingWritten(file) {
		return err
	}
	last, next := w.records[info.Name()], record{Stamp: stamp(info)}
	switch err = w.offer(ctx, path, file, last, &next); {
	case refused(err): // wait for it to change
		last.Stamp = next.Stamp
		w.records[info.Name()] = last
	case err == nil:
		w.records[info.Name()] = next
		err = w.save(w.dir, info.Name(), &next)
	}
	return err
}
