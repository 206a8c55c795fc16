package source

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// writer gives each file that it writes a later time.
func writer(t *testing.T, dir string) func(name, text string) {
	clock := time.Now()
	return func(name, text string) {
		clock = clock.Add(time.Second)
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		check(t, os.Chtimes(filepath.Join(dir, name), clock, clock))
	}
}

func TestFolder(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	w, write := r.worker(Source{URL: dir}), writer(t, dir)
	write("z.xml", "<first/>")
	write("cut.xml", "<third>")
	write("a.xml", "<second/>")
	write(".hidden.xml", "<no/>")
	write("b.xml.part", "<no/>")
	r.expect(w, "cut.xml, line 1", "<first/>", "<second/>")
	r.expect(w, "cut.xml, line 1")
	if w.status.FailingSince != nil {
		t.Error("one bad file has failed the folder")
	}
	write("a.xml", "<second/>")
	write("cut.xml", "<third/>")
	r.expect(w, "", "<third/>")

	w = r.worker(Source{URL: dir, Recover: true})
	write("z.xml", "<changed>&</changed>")
	check(t, os.Remove(filepath.Join(dir, "a.xml")))
	r.expect(w, "", "<changed>&amp;</changed>")
	write("a.xml", "<second/>")
	r.expect(w, "", "<second/>")
}

func TestOneFileKeepsItsRoot(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	w, write := r.worker(Source{URL: filepath.Join(dir, "feed.xml")}), writer(t, dir)
	write("feed.xml", "<rss/>")
	r.expect(w, "", "<rss/>")
	write("feed.xml", "<error/>")
	r.expect(w, "--any-root")
}

func TestAFileThatIsReplacedFasterThanItSettles(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	w, write := r.worker(Source{URL: dir}), writer(t, dir)
	replace := func(n int) {
		write(".next", fmt.Sprintf("<a>%d</a>", n))
		check(t, os.Rename(filepath.Join(dir, ".next"), filepath.Join(dir, "feed.xml")))
	}
	replace(1)
	w.reader.(*watcher).pause = func(context.Context) bool {
		replace(2)
		return true
	}
	r.expect(w, "", "<a>2</a>")
}

func TestAFoldersFileCannotBecomeAnErrorPage(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	write := writer(t, dir)
	write("feed.xml", "<rss/>")
	write("page.xml", "<html>1</html>")
	r.expect(r.worker(Source{URL: dir}), "", "<rss/>", "<html>1</html>")
	write("feed.xml", "<html>maintenance</html>")
	write("page.xml", "<html>2</html>")
	r.expect(r.worker(Source{URL: dir}), "--any-root", "<html>2</html>")
}
