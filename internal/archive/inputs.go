package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/service/api"
)

// Input is a document to query or to load. A collection is in the order of the names.
type Input struct {
	Name   string
	Origin string // for messages
	Number uint64 // in its channel, or 0
	// Time, which may be nil, returns when it was published or its file last changed.
	Time func() (time.Time, error)
	Open func() (io.ReadCloser, error)
}

func (in Input) published() (time.Time, error) {
	if in.Time == nil {
		return time.Time{}, nil
	}
	return in.Time()
}

// Files returns a file, or the documents in and below a folder: the files that end
// in .xml, .xml.gz or .twc, under no name that starts with a dot.
func Files(root string) (inputs []Input, err error) {
	add := func(name, path string) {
		inputs = append(inputs, Input{
			Name: name, Origin: path,
			Open: func() (io.ReadCloser, error) { return os.Open(path) },
			Time: func() (time.Time, error) {
				info, err := os.Stat(path)
				if err != nil {
					return time.Time{}, err
				}
				return info.ModTime(), nil
			},
		})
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

// maxListed is how many documents a server is asked to list at a time.
const maxListed = 1000

// History returns the documents that a channel still has after the given one, and
// the number of the last.
func History(ctx context.Context, client *api.Client, channel string, after uint64) (inputs []Input, last uint64, err error) {
	path := "/v1/channels/" + channel + "/documents"
	listed, err := listDocuments(ctx, client, channel, after)
	if err != nil || len(listed) == 0 {
		return nil, after, err
	}
	for _, d := range slices.Backward(listed) {
		inputs = append(inputs, Input{
			Name: NameInHistory(channel, d.Seq), Origin: fmt.Sprintf("document %d of channel %s", d.Seq, channel), Number: d.Seq,
			Time: func() (time.Time, error) {
				if d.Time.IsZero() {
					return d.Time, fmt.Errorf("this server gives the times of only its newest %d documents; upgrade it", maxListed)
				}
				return d.Time, nil
			},
			Open: func() (io.ReadCloser, error) {
				var xml bytes.Buffer
				if err := client.Call(ctx, http.MethodGet, fmt.Sprintf("%s/%d", path, d.Seq), nil, &xml); err != nil {
					return nil, fmt.Errorf("%w: %w", ErrUnread, err)
				}
				return io.NopCloser(&xml), nil
			},
		})
	}
	return inputs, listed[0].Seq, nil
}

// listDocuments lists a channel's documents after the given one, newest first.
func listDocuments(ctx context.Context, client *api.Client, channel string, after uint64) (listed []api.Document, err error) {
	for query, oldest := "limit=1", uint64(math.MaxUint64); ; {
		var page []api.Document
		if err := client.Call(ctx, http.MethodGet, "/v1/channels/"+channel+"/documents?"+query, nil, &page); err != nil || len(page) == 0 {
			return listed, err
		}
		ignoredBefore := page[0].Seq >= oldest
		for _, d := range page {
			if d.Seq < oldest && d.Seq > after {
				listed = append(listed, d)
			}
			oldest = min(oldest, d.Seq)
		}
		if oldest <= after+1 {
			return listed, nil
		} else if ignoredBefore {
			return appendUnlisted(ctx, client, channel, listed, after)
		}
		query = fmt.Sprintf("limit=%d&before=%d", min(oldest-after, maxListed), oldest)
	}
}

// appendUnlisted serves a server of release 1, which lists only its newest
// documents. Its status tells how far back the others go.
func appendUnlisted(ctx context.Context, client *api.Client, channel string, listed []api.Document, after uint64) ([]api.Document, error) {
	var status struct {
		Channels []struct {
			Name            string
			Head, Documents uint64
		}
	}
	if err := client.Call(ctx, http.MethodGet, "/v1/status", nil, &status); err != nil {
		return nil, err
	}
	for _, c := range status.Channels {
		for seq := listed[len(listed)-1].Seq - 1; c.Name == channel && seq > max(after, c.Head-c.Documents); seq-- {
			listed = append(listed, api.Document{Seq: seq})
		}
	}
	return listed, nil
}
