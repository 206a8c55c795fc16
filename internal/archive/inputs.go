package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/service/api"
)

// Input is a document to query or to load. A collection is in the order of the names.
type Input struct {
	Name   string
	Origin string // for messages
	Open   func() (io.ReadCloser, error)
}

// Files returns a file, or the documents in and below a folder: the files that end
// in .xml, .xml.gz or .twc, under no name that starts with a dot.
func Files(root string) (inputs []Input, err error) {
	add := func(name, path string) {
		inputs = append(inputs, Input{name, path, func() (io.ReadCloser, error) { return os.Open(path) }})
	}
	if info, err := os.Stat(root); err != nil {
		return nil, err
	} else if !info.IsDir() {
		add(filepath.Base(root), root)
		return inputs, nil
	}
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", root, err)
		}
		hidden := name != "." && strings.HasPrefix(entry.Name(), ".")
		if hidden && entry.IsDir() {
			return fs.SkipDir
		}
		ends := func(suffix string) bool { return strings.HasSuffix(strings.ToLower(name), suffix) }
		if !hidden && !entry.IsDir() && (ends(".xml") || ends(".xml.gz") || ends(".twc")) {
			add(name, filepath.Join(root, name))
		}
		return nil
	})
	slices.SortFunc(inputs, func(a, b Input) int { return strings.Compare(a.Name, b.Name) })
	return inputs, err
}

// ErrUnread is wrapped by a failure to get a document from its server, which says
// nothing about the document.
var ErrUnread = errors.New("cannot fetch it")

// NameInHistory returns the name of a channel's document in a collection.
func NameInHistory(channel string, seq uint64) string { return fmt.Sprintf("%s/%020d", channel, seq) }

// History returns the documents that a channel still has after the given one, and
// the number of the last.
func History(ctx context.Context, client *api.Client, channel string, after uint64) (inputs []Input, last uint64, err error) {
	path := "/v1/channels/" + channel + "/documents"
	var newest []api.Document
	if err := client.Call(ctx, http.MethodGet, path+"?limit=1", nil, &newest); err != nil || len(newest) == 0 || newest[0].Seq <= after {
		return nil, after, err
	}
	var status struct {
		Channels []struct {
			Name            string
			Head, Documents uint64
		}
	}
	if err := client.Call(ctx, http.MethodGet, "/v1/status", nil, &status); err != nil {
		return nil, after, err
	}
	for _, c := range status.Channels {
		if c.Name == channel {
			after, last = max(after, c.Head-c.Documents), c.Head
		}
	}
	for seq := after + 1; seq <= last; seq++ {
		inputs = append(inputs, Input{NameInHistory(channel, seq), fmt.Sprintf("document %d of channel %s", seq, channel), func() (io.ReadCloser, error) {
			var xml bytes.Buffer
			if err := client.Call(ctx, http.MethodGet, fmt.Sprintf("%s/%d", path, seq), nil, &xml); err != nil {
				return nil, fmt.Errorf("%w: %w", ErrUnread, err)
			}
			return io.NopCloser(&xml), nil
		}})
	}
	return inputs, last, nil
}
