package unpack

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

func pack(form, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser
	switch form {
	case "gzip":
		w = gzip.NewWriter(&out)
	case "zlib":
		w = zlib.NewWriter(&out)
	case "zstd":
		w, _ = zstd.NewWriter(&out)
	case "xz":
		w, _ = xz.NewWriter(&out)
	case "zip":
		return zipped("a.xml", text)
	}
	_, _ = io.WriteString(w, text)
	w.Close()
	return out.String()
}

func zipped(namesAndTexts ...string) string {
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	for pair := range slices.Chunk(namesAndTexts, 2) {
		w, _ := z.Create(pair[0])
		_, _ = io.WriteString(w, pair[1])
	}
	z.Close()
	return out.String()
}

func contents(data string, limit int64) (got []string, err error) {
	err = Each(strings.NewReader(data), limit, func(member string, r io.Reader) error {
		text, err := io.ReadAll(r)
		got = append(got, member+"="+string(text))
		return err
	})
	return got, err
}

func TestForms(t *testing.T) {
	document := "<a>" + strings.Repeat("x", 5000) + "</a>"
	bzipped, err := os.ReadFile("testdata/a.xml.bz2")
	if err != nil {
		t.Fatal(err)
	}
	packed := map[string]string{"bzip2": string(bzipped), "two layers": pack("gzip", pack("xz", document))}
	for _, form := range []string{"gzip", "zlib", "zstd", "xz", "zip"} {
		packed[form] = pack(form, document)
	}
	for form, data := range packed {
		if got, err := contents(data, 6000); err != nil || !slices.Equal(got, []string{"=" + document}) {
			t.Errorf("%s: got %.40q, %v", form, got, err)
		}
		if _, err := contents(data, 4000); !errors.As(err, new(Error)) || !strings.Contains(err.Error(), "size limit of 4000") {
			t.Errorf("%s over the limit: %v", form, err)
		}
		for _, cut := range []int{5, len(data) / 2, len(data) - 3} {
			if _, err := contents(data[:cut], 6000); !errors.As(err, new(Error)) {
				t.Errorf("%s cut at %d of %d: %v", form, cut, len(data), err)
			}
		}
	}
	if _, err := contents(pack("gzip", pack("gzip", pack("gzip", pack("gzip", document)))), 6000); err == nil {
		t.Error("four layers were unpacked")
	}
}

func TestAZipOfSeveral(t *testing.T) {
	data := zipped("README", "Hello", "b.xml", "<b/>", "__MACOSX/._b.xml", "\x00", "s.xsd", "<schema/>", "in/c.gz", pack("gzip", "<c/>"))
	if got, err := contents(data, 6000); err != nil || !slices.Equal(got, []string{"b.xml=<b/>", "in/c.gz=<c/>"}) {
		t.Errorf("got %q, %v", got, err)
	}
	big := strings.Repeat(" ", 4000)
	if _, err := contents(zipped("a.xml", big, "b.xml", big), 6000); err == nil {
		t.Error("the limit does not count the members together")
	}
}

func TestFolder(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{"b.xml": "broken", "a/feed": "\xEF\xBB\xBF <a/>", "c.gz": pack("gzip", "<c/>"), "notes.txt": "x <", ".git/d.xml": "", "e.xml.part": "<"} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	want := []string{filepath.Join(dir, "a", "feed"), filepath.Join(dir, "b.xml"), filepath.Join(dir, "c.gz")}
	if got, err := Folder(dir); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := Folder(t.TempDir()); err == nil {
		t.Error("an empty folder passed in silence")
	}
}
