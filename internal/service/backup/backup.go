// Package backup packs a server's data folder into one file, and unpacks it.
// The file is a gzipped tar archive, with its version in the gzip comment.
package backup

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/gzip"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/api"
)

const format = "twigcast backup 1"

// RestoredFile is left empty in a restored folder, for the server to fill in.
const RestoredFile = "restored.json"

// Write packs a snapshot, which lies within the data folder that it is of. Damaged
// documents do not stop it: see Losses.
func Write(w io.Writer, folder string) error {
	// The address of the running server must not come back with its data.
	if err := os.Remove(filepath.Join(folder, api.EndpointFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	losses, err := findLosses(folder, filepath.Dir(folder))
	if err != nil {
		return err
	}
	z, err := gzip.NewWriterLevel(w, gzip.BestSpeed)
	if err != nil {
		return err
	}
	z.Comment, z.Extra = format, losses
	archive := tar.NewWriter(z)
	if err := archive.AddFS(os.DirFS(folder)); err != nil {
		return err
	}
	return errors.Join(archive.Close(), z.Close())
}

// Restore makes a data folder, which must be absent or empty. The folder appears
// whole or not at all.
func Restore(r io.Reader, folder string) error {
	folder, err := filepath.Abs(folder)
	if err != nil {
		return err
	}
	if entries, err := os.ReadDir(folder); len(entries) > 0 {
		return fmt.Errorf("%s is not empty; restore into a new folder", folder)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(folder), 0o777); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(filepath.Dir(folder), ".twigcast-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	if err := unpack(r, draft); err != nil {
		return err
	}
	_ = os.Remove(folder) // if it cannot go, the rename says why
	if err := os.Rename(draft, folder); err != nil {
		return err
	}
	return datadir.Sync(filepath.Dir(folder))
}

func unpack(r io.Reader, folder string) error {
	z, err := gzip.NewReader(r)
	if err != nil || z.Comment != format {
		return errors.New("not a backup that this version of Twigcast can read")
	}
	folders := []string{folder}
	for archive := tar.NewReader(z); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("the backup is damaged: %w", err)
		}
		switch path := filepath.Join(folder, header.Name); {
		case !filepath.IsLocal(header.Name) || header.Typeflag != tar.TypeDir && header.Typeflag != tar.TypeReg:
			err = fmt.Errorf("the backup holds %.80q, which is no file of a data folder", header.Name)
		case header.Typeflag == tar.TypeDir:
			folders, err = append(folders, path), os.Mkdir(path, 0o700)
		default:
			err = extract(archive, path)
		}
		if err != nil {
			return err
		}
	}
	// The checksum comes after the archive's end.
	if _, err = io.CopyN(io.Discard, z, 1<<20); !errors.Is(err, io.EOF) {
		return fmt.Errorf("the backup is damaged: %w", errors.Join(err, errors.New("it does not end as it should")))
	}
	err = os.WriteFile(filepath.Join(folder, RestoredFile), nil, 0o600)
	for _, path := range folders {
		err = errors.Join(err, datadir.Sync(path))
	}
	return err
}

func extract(r io.Reader, path string) error {
	err := datadir.Create(path, r)
	if err != nil && !errors.As(err, new(*fs.PathError)) {
		err = fmt.Errorf("the backup is damaged: %w", err)
	}
	return err
}
