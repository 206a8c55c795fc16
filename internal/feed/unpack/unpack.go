// Package unpack takes documents out of the forms that they are handed around
// in: gzip, xz, bzip2, Zstandard, zlib and zip, told by content, and folders.
package unpack

import (
	"archive/zip"
	"bufio"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/twigcast/twigcast/internal/base/spool"
)

const (
	// maxLayers allows a zip of gzipped files that was gzipped again on its way.
	maxLayers = 3
	// maxWindow is the most memory that a packed file may ask of its reader. It is
	// what the zstd program allows by default, and twice what xz -9 needs.
	maxWindow = 128 << 20
	// magicLen is no longer than the shortest document, so that a look at a pipe
	// does not wait for a second one.
	magicLen = 4
)

type form struct {
	name string
	is   func(head string) bool
	open func(io.Reader) (io.Reader, error) // nil for zip
}

func startsWith(starts ...string) func(string) bool {
	return func(head string) bool {
		return slices.ContainsFunc(starts, func(start string) bool { return strings.HasPrefix(head, start) })
	}
}

var forms = []form{
	{"gzip", startsWith("\x1f\x8b"), func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"xz", startsWith("\xfd7zX"), func(r io.Reader) (io.Reader, error) { return xz.ReaderConfig{DictCap: maxWindow}.NewReader(r) }},
	{"bzip2", startsWith("BZh"), func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	// A stream may begin with a skippable frame, as pzstd's do.
	{"Zstandard", startsWith("\x28\xb5\x2f\xfd", "\x50\x2a\x4d\x18"), func(r io.Reader) (io.Reader, error) {
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow)) // starts no goroutine, so needs no Close
	}},
	{"zlib", startsWith("\x78\x01", "\x78\x5e", "\x78\x9c", "\x78\xda"), func(r io.Reader) (io.Reader, error) { return zlib.NewReader(r) }},
	{"zip", startsWith("PK\x03\x04", "PK\x05\x06"), nil},
}

func formOf(head []byte) *form {
	for i := range forms {
		if forms[i].is(string(head)) {
			return &forms[i]
		}
	}
	return nil
}

// Each calls use with each file that r holds, unpacked. That is one file, with an
// empty name, unless r is a zip archive of several. What is not packed is passed
// on as it is, so a file can still be sought in.
//
// Reading fails once unpacking has given more than maxSize bytes in all.
func Each(r io.Reader, maxSize int64, use func(member string, r io.Reader) error) error {
	u := unpacker{limit: maxSize, left: maxSize, use: use}
	return u.each("", r, 0)
}

// EachKeepingGzip is Each for a reader that unzips by itself, as the scanner does.
// A gzipped file can then be read twice without a copy, or be sent on as it is.
func EachKeepingGzip(r io.Reader, maxSize int64, use func(member string, r io.Reader) error) error {
	u := unpacker{limit: maxSize, left: maxSize, use: use, keepGzip: true}
	return u.each("", r, 0)
}

type unpacker struct {
	limit, left int64
	keepGzip    bool
	use         func(string, io.Reader) error
}

func (u *unpacker) each(member string, r io.Reader, layers int) error {
	r, head, err := peek(r, magicLen)
	if err != nil {
		return err
	}
	f := formOf(head)
	switch {
	case layers == 0 && (f == nil || u.keepGzip && f.name == "gzip"):
		return u.use(member, r)
	case f == nil:
		return u.use(member, &limited{r, &u.left, u.limit})
	case layers == maxLayers:
		return fmt.Errorf("the data is packed more than %d times over", maxLayers)
	case f.open == nil:
		return u.eachInZip(member, r, layers)
	}
	inner, err := f.open(bufio.NewReaderSize(r, 32<<10))
	if err != nil {
		return damaged(f.name, err)
	}
	left := u.limit // an inner layer may be long and still give nothing
	return u.each(member, &limited{layer{inner, f.name}, &left, u.limit}, layers+1)
}

// peek returns the first bytes of r, and a reader that still has them.
func peek(r io.Reader, n int) (io.Reader, []byte, error) {
	if file, ok := r.(*os.File); ok {
		if at, err := file.Seek(0, io.SeekCurrent); err == nil {
			head := make([]byte, n)
			if n, err := file.ReadAt(head, at); err == nil || errors.Is(err, io.EOF) {
				return r, head[:n], nil
			}
		}
	}
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, head, err
}

func (u *unpacker) eachInZip(outer string, r io.Reader, layers int) error {
	var copied spool.Spool
	defer copied.Close()
	content, size, err := u.randomAccess(r, &copied)
	if err != nil {
		return err
	}
	archive, err := zip.NewReader(content, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // names are only shown, never opened
		return damaged("zip", err)
	}
	members := slices.DeleteFunc(archive.File, func(f *zip.File) bool {
		return !f.Mode().IsRegular() || IsDraft(path.Base(f.Name)) || !isDocument(f.Name, f.Open)
	})
	if len(members) == 0 {
		return errors.New("the zip archive holds no XML document")
	}
	for _, f := range members {
		name := outer
		if len(members) > 1 {
			name = path.Join(outer, f.Name)
		}
		if f.Flags&1 != 0 {
			return fmt.Errorf("%q in the zip archive is encrypted", f.Name)
		}
		content, err := f.Open()
		if err != nil {
			return damaged("zip", err)
		}
		if err := errors.Join(u.each(name, layer{content, "zip"}, layers+1), content.Close()); err != nil {
			return err
		}
	}
	return nil
}

// randomAccess copies what is not a file, since a zip's index is at its end.
func (u *unpacker) randomAccess(r io.Reader, to *spool.Spool) (io.ReaderAt, int64, error) {
	if file, ok := r.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file, info.Size(), nil
		}
	}
	size, err := io.Copy(to, Limit(r, u.limit))
	return to.Section(spool.Span{To: size}).(io.ReaderAt), size, err
}

// An Error says that packed data is damaged, or too large once it is unpacked.
// Reading the same bytes again cannot help.
type Error struct{ error }

func (e Error) Unwrap() error { return e.error }

func damaged(form string, err error) error {
	if errors.As(err, new(Error)) {
		return err
	}
	return Error{fmt.Errorf("reading %s data: %w", form, err)}
}

// layer says in its errors which form was being read.
type layer struct {
	io.Reader
	form string
}

func (l layer) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // a wrapped EOF is damage
		err = damaged(l.form, err)
	}
	return n, err
}

// Limit returns a reader that fails, and does not just end, after maxSize bytes.
func Limit(r io.Reader, maxSize int64) io.Reader { return &limited{r, new(maxSize), maxSize} }

type limited struct {
	io.Reader
	left  *int64
	limit int64
}

func (l *limited) Read(p []byte) (n int, err error) {
	if *l.left >= 0 {
		n, err = l.Reader.Read(p)
		*l.left -= int64(n)
	}
	if *l.left < 0 {
		return 0, Error{fmt.Errorf("the document is larger than the size limit of %d bytes", l.limit)}
	}
	return n, err
}
