package unpack

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Folder lists the documents in a folder and its subfolders, by name. It leaves
// out links, hidden names and drafts, and files that are plainly something else.
func Folder(dir string) ([]string, error) {
	var files []string
	// With a separator at its end, a link to the folder itself is followed.
	top := strings.TrimSuffix(dir, string(filepath.Separator)) + string(filepath.Separator)
	err := filepath.WalkDir(top, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == top:
			return err
		case IsDraft(entry.Name()) && entry.IsDir():
			return fs.SkipDir
		case !IsDraft(entry.Name()) && entry.Type().IsRegular() && isDocument(name, func() (io.ReadCloser, error) { return os.Open(name) }):
			files = append(files, name)
		}
		return nil
	})
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("the folder %s holds no XML document", dir)
	}
	return files, err
}

// IsDraft knows hidden names, and those that editors and downloaders write under.
func IsDraft(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") ||
		hasExtension(name, ".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp")
}

func hasExtension(name string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(name)))
}

// isDocument goes by a file's name, and failing that by its first bytes. One that
// cannot be read counts as a document, so that its error is not hidden.
func isDocument(name string, open func() (io.ReadCloser, error)) bool {
	switch {
	case hasExtension(name, ".xml", ".twc", ".rss", ".atom", ".cap"):
		return true
	case hasExtension(name, ".xsd", ".dtd", ".xsl", ".xslt", ".html", ".htm", ".md", ".docx", ".xlsx"):
		return false
	}
	file, err := open()
	if err != nil {
		return true
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, 256))
	// Before the "<" may stand a byte-order mark, white space, and the zeros of UTF-16.
	for _, c := range head {
		if c == '<' {
			return true
		} else if !bytes.Contains([]byte("\xEF\xBB\xBF\xFE\xFF\x00 \t\r\n"), []byte{c}) {
			break
		}
	}
	return err != nil || formOf(head) != nil
}
