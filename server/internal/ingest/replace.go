package ingest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/service/store"
)

// A Fragment is one of a stored document's blocks.
type Fragment struct {
	Doc    *codec.Document
	Survey *codec.Directory
	Block  int
}

// A Replacement asks for a document to be published again with one fragment replaced.
type Replacement struct {
	Channel, Key string
	// Head is the channel's while the document is the newest.
	Head uint64
	// Name tells this fragment from others, for comparing a repeat of the key.
	Name string
	With io.Reader
	// Locate finds the fragment.
	Locate func() (Fragment, error)
}

// maxReplacement bounds the XML that replaces a fragment, which is held whole.
const maxReplacement = 64 << 20

// Replace fails with store.ErrHeadMoved if the document is not the newest.
func (in *Ingester) Replace(ctx context.Context, r Replacement) (uint64, error) {
	p, err := in.begin(ctx, r.Channel, r.Key)
	if err != nil {
		return 0, err
	}
	defer p.end()
	received := spool.Spool{Frugal: true, Dir: p.config.TempDir}
	defer received.Close()
	sum, limits := sha256.New(), p.config.Limits
	fmt.Fprintln(sum, r.Name)
	limits.Size = min(limits.Size, maxReplacement)
	if _, err := io.Copy(io.MultiWriter(diskWriter{&received}, sum), io.LimitReader(r.With, limits.Size+smallBytes)); err != nil {
		return 0, err
	}
	return p.store(r.Key, r.Head, func(w io.Writer) error {
		store.Identify(w, [sha256.Size]byte(sum.Sum(nil)))
		with, err := codec.Read(received.Section(spool.Span{To: received.Size()}), codec.Options{Limits: limits})
		if err != nil {
			return err
		}
		f, err := r.Locate()
		if err != nil {
			return err
		}
		return p.compressReplaced(w, f, with)
	})
}

// compressReplaced goes by way of XML, so that the new document meets every check
// that one published whole would.
func (p publishing) compressReplaced(w io.Writer, f Fragment, with *codec.Document) error {
	document, writer := io.Pipe()
	defer document.Close()
	go func() { writer.CloseWithError(f.Doc.WriteReplaced(writer, f.Block, with)) }()
	err := p.compress(w, document, codec.Cutting{MaxSize: f.Survey.MaxSize, Detail: f.Survey.Detail})
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		return fmt.Errorf("the document with this fragment would be refused: %s", syntax) //nolint:errorlint // its place is not in the request
	}
	return err
}
