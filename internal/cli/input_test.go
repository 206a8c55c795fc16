package cli

import (
	"archive/zip"
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"
)

func TestQueryReadsFoldersPackedFilesAndURLs(t *testing.T) {
	var packed, archive bytes.Buffer
	x, _ := xz.NewWriter(&packed)
	_, _ = io.WriteString(x, "<a>xz"+strings.Repeat(" ", 2000)+"</a>")
	x.Close()
	z := zip.NewWriter(&archive)
	for _, member := range []string{"one", "bad", "two"} {
		w, _ := z.Create(member + ".xml")
		_, _ = io.WriteString(w, strings.Replace("<a>"+member+"</a>", "bad", "&", 1))
	}
	z.Close()
	dir := t.TempDir()
	for name, data := range map[string][]byte{"a.xz": packed.Bytes(), "b.zip": archive.Bytes(), "c.txt": []byte("notes")} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Key") != "hunter2" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		w.Header().Set("Content-Type", "text/xml; charset=windows-1251")
		_, _ = io.WriteString(w, "<a>\xc3\xf0\xee\xe7\xe0</a>")
	}))
	defer origin.Close()

	for _, c := range []struct {
		args         []string
		out, problem string
	}{
		{[]string{dir}, "xz\none\ntwo\n", "b.zip/bad.xml:1:4: a bare"},
		{[]string{"--limit-size", "1000", filepath.Join(dir, "a.xz")}, "", "--limit-size raises it"},
		{[]string{"--header", "X-Key: hunter2", origin.URL}, "Гроза\n", ""},
		{[]string{origin.URL + "/feed?key=hunter2"}, "", origin.URL + "/feed: the server answered 401"},
	} {
		var out, problems bytes.Buffer
		status := Main(append([]string{"query", "-e", "normalize-space(/a)", "--format", "text"}, c.args...), nil, &out, &problems)
		if out.String() != c.out || !strings.Contains(problems.String(), c.problem) || (status == 0) != (c.problem == "") {
			t.Errorf("%q: status %d, %q, %q", c.args, status, &out, &problems)
		}
	}
}
