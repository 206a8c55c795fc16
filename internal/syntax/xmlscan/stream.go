package xmlscan

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/transform"
)

const gzipMagic = "\x1f\x8b"

// OpenStream prepares a stream of documents for a search for its markup: it
// unzips gzip, and turns UTF-16 and UTF-32 into UTF-8, which decoded reports. It
// waits for no more than the four bytes of the shortest document.
func OpenStream(r io.Reader) (stream io.Reader, decoded bool, err error) {
	br, head, err := unzip(r, len("<a/>"))
	if err != nil {
		return nil, false, err
	}
	for _, form := range wideForms {
		if hasPrefix(head, form.start) {
			return transform.NewReader(br, wideDecoder(form.width, form.bigEndian)), true, nil
		}
	}
	return br, false, nil
}

// unzip returns r, unzipped if it is gzip data, and a look at its first bytes.
func unzip(r io.Reader, peek int) (*bufio.Reader, []byte, error) {
	br := bufio.NewReaderSize(r, sniffLen)
	head, err := br.Peek(peek)
	if hasPrefix(head, gzipMagic) {
		var z *gzip.Reader
		if z, err = gzip.NewReader(bufio.NewReaderSize(br, firstChunk)); err != nil {
			return nil, nil, fmt.Errorf("damaged gzip data: %w", err)
		}
		br = bufio.NewReaderSize(gzipErrors{z}, sniffLen)
		head, err = br.Peek(peek)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return br, head, err
}

// gzipErrors says which layer an error came from.
type gzipErrors struct{ io.Reader }

func (g gzipErrors) Read(p []byte) (int, error) {
	n, err := g.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("reading gzip data: %w", err)
	}
	return n, err
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}
