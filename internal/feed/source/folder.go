package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/unpack"
)

// A watcher publishes each file that appears or changes in a folder, oldest first,
// or one file whenever it changes. It looks again and again, which also works on
// network file systems, where notifications do not.
type watcher struct {
	*worker
	pause   func(context.Context) bool // between two looks; false if the context has ended
	refused map[string]refusedFile     // by item
}

// A refusedFile is not read again until it changes.
type refusedFile struct {
	stamp string
	err   error
}

type file struct {
	path string
	fs.FileInfo
}

func newWatcher(w *worker) *watcher {
	return &watcher{w, func(ctx context.Context) bool { return wake.Sleep(ctx, Settle) }, map[string]refusedFile{}}
}

func (w *watcher) close() {}

func stamp(info fs.FileInfo) string { return fmt.Sprint(info.Size(), " ", info.ModTime().UnixNano()) }

// fileItem names a file in a way that JSON can hold.
func fileItem(name string) string {
	if !utf8.ValidString(name) {
		return fmt.Sprintf("file/%x/", name)
	}
	return "file/" + name
}

// list returns the files by item.
func (w *watcher) list() (map[string]file, error) {
	info, err := os.Stat(w.source.URL)
	if err != nil {
		return nil, err
	}
	// The files of a folder need not be of one kind, as the versions of one file are.
	if w.mixedRoots = info.IsDir(); info.Mode().IsRegular() {
		return map[string]file{fileItem(""): {w.source.URL, info}}, nil
	}
	entries, err := os.ReadDir(w.source.URL)
	files := map[string]file{}
	for _, entry := range entries {
		// A link is not followed: whoever may drop files here must not thereby be
		// able to publish any file that the server can read.
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() && !unpack.IsDraft(entry.Name()) {
			files[fileItem(entry.Name())] = file{filepath.Join(w.source.URL, entry.Name()), info}
		}
	}
	return files, err
}

// due returns the items whose files have changed since they were read, oldest first.
func (w *watcher) due(files map[string]file) (names []string) {
	for name, f := range files {
		if now := stamp(f); f.Size() > 0 && now != w.history.get(name).Stamp && now != w.refused[name].stamp {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, func(a, b string) int {
		return cmp.Or(files[a].ModTime().Compare(files[b].ModTime()), strings.Compare(a, b))
	})
	return names
}

// poll looks twice when something has changed, to give its writer time.
func (w *watcher) poll(ctx context.Context) (failure error) {
	before, err := w.list()
	files := before
	if err == nil && len(w.due(before)) > 0 {
		if !w.pause(ctx) {
			return ctx.Err()
		}
		files, err = w.list()
	}
	if err != nil {
		return err
	}
	for _, name := range w.due(files) {
		earlier, wasThere := before[name]
		if !wasThere {
			continue
		}
		err := w.take(ctx, name, files[name], stamp(earlier) == stamp(files[name]))
		if ctx.Err() != nil || errors.As(err, new(storageError)) {
			return err
		} else if err != nil {
			w.problems = append(w.problems, err)
		}
	}
	for name := range w.history.all() {
		if _, exists := files[name]; !exists {
			w.history.forget(name)
		}
	}
	maps.DeleteFunc(w.refused, func(name string, _ refusedFile) bool { return files[name].FileInfo == nil })
	for _, name := range slices.Sorted(maps.Keys(w.refused)) {
		w.problems = append(w.problems, w.refused[name].err)
	}
	if !w.mixedRoots && len(w.refused) > 0 {
		failure = w.problems[0]
	}
	return cmp.Or(w.history.save(ctx), failure)
}

// take also reads a file that has not settled, since one that is replaced several
// times a second never does. It must then hold still while it is copied, and its
// faults are put down to its being half written.
func (w *watcher) take(ctx context.Context, name string, f file, settled bool) error {
	opened, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer opened.Close()
	unchanged := func() bool {
		now, err := opened.Stat()
		return err == nil && os.SameFile(f.FileInfo, now) && stamp(now) == stamp(f) && !beingWritten(opened)
	}
	if !unchanged() {
		return nil
	}
	v := version{label: f.path}
	defer v.bytes.Close()
	if err = w.read(&v, opened, w.source.Split); !unchanged() {
		return nil
	}
	problems := len(w.problems)
	if err != nil {
		err = fmt.Errorf("%s: %w", f.path, err)
	} else {
		err = w.offer(ctx, name, &v, freshness{Stamp: stamp(f)})
	}
	if !settled {
		w.problems = w.problems[:problems]
	}
	if !isRefusal(err) {
		delete(w.refused, name)
		return err
	}
	if settled {
		w.refused[name] = refusedFile{stamp(f), err}
	}
	return nil
}
