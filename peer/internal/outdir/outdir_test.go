package outdir

import (
	"io"
	"io/fs"
	"os"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func TestCrashBetweenStagingAndRevealing(t *testing.T) {
	path, stored := t.TempDir(), map[wire.ID]uint64{1: 0}
	open := func() *Dir {
		d, err := Open(path, func(id wire.ID) (uint64, bool) { seq, ok := stored[id]; return seq, ok })
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	d := open()
	for _, f := range []file{{1, 7, "xml"}, {1, 8, "xml"}, {2, 7, "xml"}} {
		if err := d.Stage(f.id, f.seq, f.ext, func(w io.Writer) error { _, err := io.WriteString(w, "<a/>"); return err }); err != nil {
			t.Fatal(err)
		}
	}
	stored[1] = 7
	open()

	var got []string
	err := fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			got = append(got, name)
		}
		return err
	})
	// 7 was committed, 8 was not, and subscription 2 is not this peer's.
	if want := []string{".0000000000000002.000000000007.xml", "0000000000000001/000000000007.xml"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("the folder holds %q, %v; want %q", got, err, want)
	}
}
