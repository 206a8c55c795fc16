// Package datadir is a folder that one process at a time keeps its state in.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Dir is an open data folder. Its lock is the operating system's lock on the
// database file, so it ends with the process, however that ends.
type Dir struct {
	Path string
	// DB is for reading. Apply writes, and keeps the records' checksums.
	DB *bolt.DB

	file      *os.File // DB's
	pageSize  int64
	format    string // that Open was asked for
	outdated  bool   // the folder has an older one
	reserving sync.Mutex
}

const (
	// DatabaseFile is the name of a folder's database.
	DatabaseFile = "state.db"
	// formatFile repeats the format, and shows that the folder has had a database.
	formatFile = "format"
	// release1Documents shows the same of a server's folder from before formatFile.
	release1Documents = "documents"

	folderBucket, formatKey = "folder", "format"

	// lockWait lets a restart overlap the last moments of its predecessor.
	lockWait = time.Second
)

// ErrInUse is Open's error for a folder that is locked.
var ErrInUse = errors.New("in use by another process")

// A DamageError reports a database that is missing, empty or damaged.
type DamageError struct{ Folder, Fault string }

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s cannot be used: %s. Nothing was changed. Restore a backup into a new folder, or keep what is intact with 'twigcast check --repair --data %s'",
		filepath.Join(e.Folder, DatabaseFile), e.Fault, e.Folder)
}

// Open creates or opens a data folder and locks it. format names the owner and
// the version of what is stored, such as "server 2". A folder that was made with
// another format is refused, unless that is one of older: see Upgrade.
//
// A folder whose database is damaged or gone gives a *DamageError.
func Open(path, format string, older ...string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	}
	found, err := Inspect(path)
	if err != nil {
		return nil, err
	}
	d := &Dir{Path: path, format: format, outdated: slices.Contains(older, found)}
	if found != "" && found != format && !d.outdated {
		return nil, fmt.Errorf("data folder %s: it has format %q, and %q is needed", path, found, format)
	}
	if err := d.openDatabase(DatabaseFile); err != nil {
		return nil, describe(path, err)
	}
	// An old folder is not written to, so that it opens on a full disk.
	if found == "" {
		if err := d.Apply(Batch{folderBucket: {formatKey: []byte(format)}}); err != nil {
			return nil, describe(path, errors.Join(err, d.Close()))
		}
		found = format
	}
	d.noteFormat(found)
	return d, nil
}

// noteFormat may fail, as on a full disk: the next start tries again.
func (d *Dir) noteFormat(format string) {
	if notedFormat(d.Path) != format {
		_ = d.Write(formatFile, []byte(format+"\n"))
	}
}

func notedFormat(path string) string {
	text, _ := os.ReadFile(filepath.Join(path, formatFile)) // release 1 wrote none
	return strings.TrimSpace(string(text))
}

func describe(path string, err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) || errors.Is(err, ErrInUse) {
		return fmt.Errorf("data folder %s is %w", path, ErrInUse)
	}
	return fmt.Errorf("data folder %s: %w", path, err)
}

// openDatabase has bbolt find the free pages by itself. It would otherwise write
// the list of them in every commit, however long that is.
func (d *Dir) openDatabase(name string) (err error) {
	path := filepath.Join(d.Path, name)
	d.DB, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType, NoFreelistSync: true,
		OpenFile: func(name string, flag int, mode os.FileMode) (*os.File, error) {
			file, err := os.OpenFile(name, flag, mode)
			if d.file == nil { // later calls are for copies, such as a backup's
				d.file = file
			}
			return file, err
		}})
	if err != nil {
		return err
	}
	d.pageSize = int64(d.DB.Info().PageSize)
	// While this process waited for the lock, its holder may have replaced the file.
	locked, _ := d.file.Stat()
	if current, err := os.Stat(path); err != nil || !os.SameFile(locked, current) {
		return errors.Join(ErrInUse, d.Close())
	}
	return nil
}

// Inspect reads all of a folder's database, changes nothing, and returns its
// format: "" if the folder is new. With a *DamageError, the format is a guess or "".
func Inspect(path string) (format string, err error) {
	used := exists(path, formatFile) || exists(path, release1Documents)
	fault := ""
	err = withDatabaseFile(path, func(file *os.File, size int64) error {
		if entries, _ := os.ReadDir(path); size > 0 || len(entries) > 1 { // or else the first start was cut short
			format, fault = findDamage(file, size)
		}
		return nil
	})
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && used:
		fault = "it is missing, though the folder has been used"
	case err != nil && !missing:
		return "", describe(path, err)
	case fault == "" && format == "" && used:
		fault = "it holds nothing, though the folder has been used"
	}
	if fault != "" {
		return notedFormat(path), &DamageError{path, fault}
	}
	return format, nil
}

// withDatabaseFile lets read see the file while no process has the folder open.
func withDatabaseFile(path string, read func(file *os.File, size int64) error) error {
	name := filepath.Join(path, DatabaseFile)
	// In this mode bbolt takes a shared lock and then looks only at the header. If
	// that is damaged, nobody else can open the file either.
	db, err := bolt.Open(name, 0o600, &bolt.Options{Timeout: lockWait, ReadOnly: true})
	if err == nil {
		defer db.Close()
	} else if errors.Is(err, bolterrors.ErrTimeout) {
		return err
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return read(file, info.Size())
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.DB.Close() }
