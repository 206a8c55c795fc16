package store

import (
	"os"
	"path/filepath"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// The formats of a server's data folder. In the first, the log is in the database.
const FolderFormat, FirstFolderFormat = "server 2", "server 1"

// OpenFolder opens a server's data folder of either format, or makes one.
func OpenFolder(path string) (*datadir.Dir, error) {
	return datadir.Open(path, FolderFormat, FirstFolderFormat)
}

// GuessFormat returns the format that a folder's files suggest, for when its database
// cannot say: "" if it does not look like a server's.
func GuessFormat(path string) string {
	switch {
	case isFolder(filepath.Join(path, logFolder)):
		return FolderFormat
	case isFolder(filepath.Join(path, filesFolder)):
		return FirstFolderFormat
	}
	return ""
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
