// Package source brings documents into a channel from a folder or a URL.
package source

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	logging "github.com/ipfs/go-log/v2"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
)

var log = logging.Logger("twigcast/source")

// Format names what the memory's data folder holds.
const Format = "sources 1"

// A Target is where a source's documents go, and where it remembers which went.
type Target struct {
	Channel string
	// Publish stores a document once for each key, however often it is called.
	Publish func(ctx context.Context, channel, key string, doc io.Reader) (seq uint64, err error)
	Memory  *datadir.Dir
}

// record is what is remembered of the last version of a file or URL.
type record struct {
	Stamp        string `json:"stamp,omitempty"` // a file's size and time
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
	Content      string `json:"content,omitempty"` // its SHA-256
	Key          string `json:"key,omitempty"`     // that it was published under
}

// bucket hashes the source's name, since a URL may hold a password.
func (t Target) bucket(source string) string { return hash(t.Channel, source) }

func hash(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:])
}

func (t Target) load(source string) (map[string]record, error) {
	records := map[string]record{}
	err := t.Memory.Each(t.bucket(source), func(name, value []byte) error {
		var r record
		err := json.Unmarshal(value, &r)
		records[string(name)] = r
		return err
	})
	return records, err
}

// save forgets the name when r is nil.
func (t Target) save(source, name string, r *record) (err error) {
	var value []byte
	if r != nil {
		if value, err = json.Marshal(r); err != nil {
			return err
		}
	}
	return t.Memory.Apply(datadir.Batch{t.bucket(source): {name: value}})
}

// offer publishes a version unless it has the content of the last one, and fills
// in its record. Each key follows from the one before, so a crash before the
// record is saved publishes nothing twice, while content that comes back after a
// change is published again.
func (t Target) offer(ctx context.Context, label string, doc io.ReadSeeker, last record, next *record) error {
	h := sha256.New()
	if _, err := io.Copy(h, doc); err != nil {
		return err
	}
	next.Content, next.Key = hex.EncodeToString(h.Sum(nil)), last.Key
	if next.Content == last.Content {
		return nil
	}
	if _, err := doc.Seek(0, io.SeekStart); err != nil {
		return err
	}
	next.Key = hash(label, last.Key, next.Stamp, next.Content)
	seq, err := t.Publish(ctx, t.Channel, next.Key, doc)
	if err == nil {
		log.Infow("published", "from", label, "channel", t.Channel, "seq", seq)
	}
	return err
}

// refused reports whether trying the same bytes again cannot help.
func refused(err error) bool { return errors.As(err, new(*codec.SyntaxError)) }
