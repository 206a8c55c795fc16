package xmlscan

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"
)

const (
	utf8Name = "UTF-8"
	utf8Mark = "\xEF\xBB\xBF"
	sniffLen = 1024
	// badByte stands for undecodable input. It is never valid UTF-8, so the
	// character check finds it and knows its place.
	badByte = 0xFF
)

// wideForms are told by a byte-order mark or by how they spell "<".
var wideForms = [...]struct {
	start     string
	mark      bool
	width     int
	bigEndian bool
}{
	{"\x00\x00\xFE\xFF", true, 4, true}, {"\xFF\xFE\x00\x00", true, 4, false},
	{"\x00\x00\x00<", false, 4, true}, {"<\x00\x00\x00", false, 4, false},
	{"\xFE\xFF", true, 2, true}, {"\xFF\xFE", true, 2, false},
	{"\x00<", false, 2, true}, {"<\x00", false, 2, false},
}

// otherFormats are those that get mistaken for a document.
var otherFormats = [...]struct{ start, name string }{
	{"\xfd7zXZ", "xz"}, {"BZh", "bzip2"}, {"\x28\xb5\x2f\xfd", "Zstandard"}, {"PK\x03\x04", "zip"},
	{"\x1f\x8b", "twice gzipped"}, {"\x89TWC", "gzipped .twc"},
}

// decode unzips r if need be and returns it as UTF-8, with the name of its
// encoding. A byte-order mark outranks the declaration, since editors add the
// one without updating the other.
func decode(r io.Reader, mend func(Fault)) (io.Reader, string, error) {
	br, head, err := unzip(r, sniffLen)
	if err != nil {
		return nil, "", err
	}
	for _, other := range otherFormats {
		if bytes.HasPrefix(head, []byte(other.start)) {
			return nil, "", &Fault{Line: 1, Column: 1, Cause: "this is " + other.name + " data; unpack it first"}
		}
	}
	if hasPrefix(head, utf8Mark) {
		_, err = br.Discard(len(utf8Mark))
		return br, utf8Name, err
	}
	for _, form := range wideForms {
		if !bytes.HasPrefix(head, []byte(form.start)) {
			continue
		}
		if form.mark {
			_, err = br.Discard(form.width)
		}
		return transform.NewReader(br, wideDecoder(form.width, form.bigEndian)), fmt.Sprint("UTF-", 8*form.width), err
	}
	return decodeAsDeclared(br, declaredEncoding(head), mend)
}

// ToUTF8 returns a file that is encoded as a document may be, such as a DTD, in
// UTF-8. It refuses gzipped data, whose size has no bound.
func ToUTF8(data []byte) (string, error) {
	if hasPrefix(data, gzipMagic) {
		return "", errors.New("this is gzip data; unpack it first")
	}
	r, _, err := decode(bytes.NewReader(data), nil)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	return string(text), err
}

func decodeAsDeclared(r io.Reader, label string, mend func(Fault)) (io.Reader, string, error) {
	if label == "" || strings.EqualFold(label, utf8Name) {
		return r, utf8Name, nil
	}
	enc, canonical := lookUpEncoding(label)
	switch canonical {
	case "":
		return nil, "", &Fault{Line: 1, Column: 1, Cause: fmt.Sprintf("the encoding %q is not supported", label)}
	case "utf-8":
		return r, utf8Name, nil
	case "utf-16le", "utf-16be":
		cause := fmt.Sprintf("the document declares the encoding %q but is not in it", label)
		if mend == nil {
			return nil, "", &Fault{Line: 1, Column: 1, Cause: cause}
		}
		mend(Fault{Line: 1, Column: 1, Cause: cause + "; read as UTF-8"})
		return r, utf8Name, nil
	}
	if table, ok := enc.(*charmap.Charmap); ok {
		return transform.NewReader(r, runeDecoder(func(src []byte) (rune, int) {
			return decodeByte(table, src[0]), 1
		})), label, nil
	}
	// These decoders write U+FFFD for what they cannot read.
	return transform.NewReader(r, transform.Chain(enc.NewDecoder(), runeDecoder(func(src []byte) (rune, int) {
		if !utf8.FullRune(src) {
			return 0, 0
		}
		r, size := utf8.DecodeRune(src)
		if r == utf8.RuneError {
			r = -1
		}
		return r, size
	}))), label, nil
}

// lookUpEncoding gives an encoding and its WHATWG name, which is empty for a label
// that is not supported. The WHATWG list maps legacy names to Windows supersets.
func lookUpEncoding(label string) (encoding.Encoding, string) {
	enc, err := htmlindex.Get(webLabel(label))
	if err != nil || enc == encoding.Replacement {
		return nil, ""
	}
	name, _ := htmlindex.Name(enc)
	return enc, name
}

// webLabel renames code pages that the WHATWG list knows by another name.
func webLabel(label string) string {
	switch strings.ToLower(label) {
	case "cp932":
		return "shift_jis"
	case "cp936":
		return "gbk"
	case "cp949":
		return "euc-kr"
	case "cp950":
		return "big5"
	case "cp874":
		return "windows-874"
	case "latin-1":
		return "latin1"
	}
	return label
}

// declaredEncoding peeks at the declaration, which is checked later.
func declaredEncoding(head []byte) string {
	head, ok := bytes.CutPrefix(head[preambleLen(head):], []byte("<?xml"))
	if !ok || len(head) == 0 || head[0] > ' ' {
		return ""
	}
	head, _, _ = bytes.Cut(head, []byte("?>"))
	_, head, _ = bytes.Cut(head, []byte("encoding"))
	head = bytes.TrimLeft(head, " \t\r\n=")
	if len(head) == 0 || head[0] != '"' && head[0] != '\'' {
		return ""
	}
	label, _, _ := bytes.Cut(head[1:], head[:1])
	return string(label)
}

// decodeByte keeps the C1 controls that a Windows code page leaves undefined,
// because the ISO encoding that it stands in for has them.
func decodeByte(table *charmap.Charmap, c byte) rune {
	switch r := table.DecodeByte(c); {
	case r != utf8.RuneError:
		return r
	case c < 0xA0:
		return rune(c)
	}
	return -1
}

func windowsLatin(c byte) rune { return decodeByte(charmap.Windows1252, c) }

// wideDecoder decodes UTF-16 or UTF-32. The decoders of x/text would turn a lone
// surrogate into U+FFFD, which a document may also really hold.
func wideDecoder(width int, bigEndian bool) runeDecoder {
	var order binary.ByteOrder = binary.LittleEndian
	if bigEndian {
		order = binary.BigEndian
	}
	return func(src []byte) (rune, int) {
		if len(src) < width {
			return 0, 0
		}
		if width == 4 {
			return rune(order.Uint32(src)), 4
		}
		r := rune(order.Uint16(src))
		if !utf16.IsSurrogate(r) {
			return r, 2
		}
		if len(src) < 4 {
			return 0, 0
		}
		if r = utf16.DecodeRune(r, rune(order.Uint16(src[2:]))); r == utf8.RuneError {
			return -1, 2
		}
		return r, 4
	}
}

// runeDecoder reads one character; a size of 0 asks for more input.
type runeDecoder func(src []byte) (r rune, size int)

func (runeDecoder) Reset() {}

func (decode runeDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := decode(src[read:])
		if size == 0 {
			if !atEOF {
				return written, read, transform.ErrShortSrc
			}
			r, size = -1, len(src)-read
		}
		read += size
		if utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = badByte
			written++
		}
	}
	return written, read, nil
}
