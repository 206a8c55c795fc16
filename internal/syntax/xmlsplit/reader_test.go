package xmlsplit

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

// pieces gives each document's text, or a word for its fault.
func pieces(t testing.TB, src io.Reader, limit int64) (got []string) {
	for r := NewReader(src, limit); ; {
		d, err := r.Next()
		if errors.Is(err, io.EOF) {
			return got
		} else if err != nil || d.Ordinal != len(got)+1 {
			t.Fatalf("after %q: ordinal %d, %v", got, d.Ordinal, err)
		}
		got = append(got, describe(d))
	}
}

func describe(d Document) string {
	for word, fault := range map[string]error{"CUT": ErrUnfinished, "STRAY": ErrStrayText, "LARGE": ErrTooLarge} {
		if errors.Is(d.Err, fault) {
			return word
		}
	}
	return string(d.Data)
}

const decl = `<?xml version="1.0"?>`

var wellFormed = []string{
	"<a/>", "<a></a >", "<a><a><a/></a></a>", "<b>\n<b>\n<c/>\n</b>\n</b>", decl + "\n<a>é</a>", byteOrderMark + decl + "<a/>", byteOrderMark + "<é/>",
	`<a b="/>" c='">'>/></a>`, "<a><![CDATA[</a>" + decl + "<a>]]]></a>", "<!-- <a> --><a><!--></a>--><?p </a>?></a>",
	`<!DOCTYPE a [<!ENTITY e "]><a/>"><!-- ' --><?p "?>%p;]><a>&e;</a>`, `<!DOCTYPE a SYSTEM "[>"><a/>`, "<?xml-stylesheet x?><ab><a/></ab>",
}

func TestWellFormedDocumentsInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 300 {
		var want []string
		var stream strings.Builder
		for range 1 + random.IntN(8) + round/299*5000 {
			doc := wellFormed[random.IntN(len(wellFormed))]
			want = append(want, doc)
			stream.WriteString(doc + []string{"", "\n", "\r\n", "\x00", "\x03\x02", " "}[random.IntN(6)])
		}
		for _, src := range []io.Reader{strings.NewReader(stream.String()), iotest.OneByteReader(strings.NewReader(stream.String()))} {
			if got := pieces(t, src, 100); !slices.Equal(got, want) {
				t.Fatalf("%.500q gave %.100q", stream.String(), got)
			}
		}
	}
}

func TestTheRestGoOnAfterABadDocument(t *testing.T) {
	long := strings.Repeat("<i>x</i>", 5000)
	for stream, want := range map[string][]string{
		"":                                         nil,
		"<a/><!-- end -->\n":                       {"<a/>"},
		"<a/><!-- end -->" + decl + "<b/>":         {"<a/>", decl + "<b/>"},
		"<a><b></a><c/>":                           {"<a><b></a>", "<c/>"},
		"<a>1 < 2 &</a><c/>":                       {"<a>1 < 2 &</a>", "<c/>"},
		"<a>1</x><a>2</a>":                         {"<a>1</x>", "<a>2</a>"},
		"<a>1</x>\n<b>2</b>":                       {"<a>1</x>", "<b>2</b>"},
		"<a></x><i/></a><a/>":                      {"<a></x>", "STRAY", "<a/>"},
		"<a/>hello\nthere<b/>bye":                  {"<a/>", "STRAY", "<b/>", "STRAY"},
		"ue</v><w/></m>\n<m/>":                     {"STRAY", "<m/>"},
		"<a><b>" + decl + "<a/>":                   {"CUT", decl + "<a/>"},
		decl + byteOrderMark + decl + "<a/>":       {"CUT", byteOrderMark + decl + "<a/>"},
		"<a><b c='" + decl + "<a/>":                {"CUT", decl + "<a/>"},
		"<a><b c='<a>2</a>":                        {"CUT", "<a>2</a>"},
		"<a x\n<a>2</a>":                           {"CUT", "<a>2</a>"},
		"<a><b>1<a>2</a><a>3<a>4</a>":              {"CUT", "<a>2</a>", "CUT", "<a>4</a>"},
		"<a><b>1\n<a>2</a>\n" + decl + "<a/>":      {"CUT", "<a>2</a>", decl + "<a/>"},
		"<b/>\n<a>1\n<b/>\n":                       {"<b/>", "CUT", "<b/>"},
		"<a><![CDATA[1\n<a>2</a>":                  {"CUT", "<a>2</a>"},
		"<a><!-- 1" + decl + "<b/>":                {"CUT", decl + "<b/>"},
		"<a><b><a/></b>":                           {"CUT"},
		"<a/><a":                                   {"<a/>", "CUT"},
		"<a>" + long + "</a><b/>":                  {"LARGE", "<b/>"},
		"<a><![CDATA[" + long + "]]></a><b/>":      {"LARGE", "<b/>"},
		"<a>" + long + "\n<a/>":                    {"LARGE", "<a/>"},
		"<a>1" + strings.Repeat("<a>22</a>", 5000): append([]string{"CUT"}, slices.Repeat([]string{"<a>22</a>"}, 5000)...),
	} {
		for _, src := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
			if got := pieces(t, src, 1000); !slices.Equal(got, want) {
				t.Errorf("%.80q gave %.80q, want %.80q", stream, got[:min(9, len(got))], want[:min(9, len(want))])
			}
		}
	}
}

// pipe gives one write for each read, and fails the test where a pipe would block.
type pipe struct {
	t      *testing.T
	writes []string
}

func (p *pipe) Read(into []byte) (int, error) {
	if len(p.writes) == 0 {
		p.t.Fatal("the reader waits for input that it does not need")
	}
	n := copy(into, p.writes[0])
	if p.writes[0] = p.writes[0][n:]; p.writes[0] == "" {
		p.writes = p.writes[1:]
	}
	return n, nil
}

func TestAPipeThatStaysOpen(t *testing.T) {
	p := &pipe{t: t}
	r := NewReader(p, 1<<30)
	for _, step := range []struct {
		write string
		want  []string
	}{
		{"<a/>", []string{"<a/>"}},
		{"<a>1</a><a>2</a><a>", []string{"<a>1</a>", "<a>2</a>"}},
		{"3</a>\n", []string{"<a>3</a>"}},
		{"<a><b>cut\n<a>4</a>\n", []string{"CUT", "<a>4</a>"}},
		{"<a>\n  <b>cut\n<a>\n  <b/>\n</a>\n", []string{"CUT", "<a>\n  <b/>\n</a>"}},
		{"not XML\n", []string{"STRAY"}},
		{"<a><!----></a>", []string{"<a><!----></a>"}},
	} {
		p.writes = append(p.writes, step.write)
		for i, want := range step.want {
			if d, err := r.Next(); err != nil || describe(d) != want {
				t.Fatalf("after %q: got %q, %v, want %q", step.write, describe(d), err, want)
			}
			if r.Ready() != (i < len(step.want)-1) {
				t.Fatalf("after %q: Ready is %v", want, r.Ready())
			}
		}
	}
}

func TestPlaces(t *testing.T) {
	filler := "<f>" + strings.Repeat("x\n", firstBuffer) + "</f>"
	r := NewReader(strings.NewReader("<é/> <b>\n</b>\r\n"+filler+"<c/>"), 1<<20)
	var got []string
	for d, err := r.Next(); err == nil; d, err = r.Next() {
		line, column := d.Locate(1, 2)
		got = append(got, fmt.Sprint(d.Offset, line, column))
	}
	want := []string{"0 1 2", "6 1 7", "16 3 2", fmt.Sprint(16+len(filler), 3+firstBuffer, 6)}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestGzipAndUTF16(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("<a>é</a>\r\n\ufeff<b/>")
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	fmt.Fprint(z, wide)
	z.Close()
	want := []string{byteOrderMark + "<a>é</a>", byteOrderMark + "<b/>"}
	if got := pieces(t, &packed, 100); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAReadErrorComesAfterTheWholeDocuments(t *testing.T) {
	r := NewReader(io.MultiReader(strings.NewReader("<a/><b>"), iotest.ErrReader(io.ErrClosedPipe)), 100)
	first, _ := r.Next()
	second, _ := r.Next()
	if _, err := r.Next(); describe(first) != "<a/>" || describe(second) != "CUT" || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %q, %q, %v", describe(first), describe(second), err)
	}
}

func TestMemoryAndRescanningAreBounded(t *testing.T) {
	for _, unit := range []string{"<a>", "<a>x", "<a><!--\n", "x", "<a b='", "<!DOCTYPE a '", "<aaaa"} {
		const size, limit = 6 << 20, 100_000
		r := NewReader(strings.NewReader(strings.Repeat(unit, size/len(unit))), limit)
		for _, err := r.Next(); err == nil; _, err = r.Next() {
		}
		if cap(r.buf) > 2*usualBuffer || r.history.rescanned > 3*rescanFactor*size {
			t.Errorf("%q: a buffer of %d bytes, and %d scanned again", unit, cap(r.buf), r.history.rescanned)
		}
	}
}

func FuzzSplit(f *testing.F) {
	f.Add(strings.Join(wellFormed, "\n"), uint8(40))
	f.Add("<a><b c='<a>2</a>x</a>\n<a><![CDATA[1\n<a>2</a>", uint8(9))
	f.Fuzz(func(t *testing.T, stream string, limit uint8) {
		r := NewReader(iotest.OneByteReader(strings.NewReader(" "+stream)), int64(limit))
		for d, err := r.Next(); err == nil; d, err = r.Next() {
			if d.Ordinal > len(stream) || len(d.Data) > int(limit)+3 || !r.wide && !strings.HasPrefix(stream[d.Offset-1:], string(d.Data)) {
				t.Fatalf("%+v is not in the stream", d)
			}
		}
	})
}

func BenchmarkSplit(b *testing.B) {
	doc := decl + `<situation xmlns="urn:example" id="7">` + strings.Repeat(`<record version="2"><measuredValue>12.5</measuredValue></record>`, 30) + "</situation>\n"
	stream := strings.Repeat(doc, 1000)
	b.SetBytes(int64(len(doc)))
	b.ReportAllocs()
	for r := NewReader(strings.NewReader(stream), 1<<20); b.Loop(); {
		if _, err := r.Next(); err != nil {
			r = NewReader(strings.NewReader(stream), 1<<20)
		}
	}
}
