package codec_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/twigcast/twigcast/codec"
)

func rewritten(t testing.TB, xml string, o codec.Options) string {
	t.Helper()
	return string(read(t, xml, o).Tree().AppendXML(nil, 0))
}

func laughs(levels int) string {
	xml := `<!DOCTYPE r [<!ENTITY e0 "">`
	for i := 1; i <= levels; i++ {
		xml += fmt.Sprintf(`<!ENTITY e%d "%s">`, i, strings.Repeat(fmt.Sprintf("&e%d;", i-1), 10))
	}
	return xml + fmt.Sprintf("]>\n<r>&e%d;</r>", levels)
}

func TestRefusalsNamePlaceAndCause(t *testing.T) {
	filler := strings.Repeat("<f>é</f>\r\n", 40_000)
	for _, c := range []struct {
		xml, place, cause string
		limits            codec.Limits
	}{
		{xml: "", place: "1:1", cause: "no root element"},
		{xml: `{"json": 1}`, place: "1:1", cause: "is this XML"},
		{xml: "<a>\n <b></a>", place: "2:5", cause: "</a> does not match <b>"},
		{xml: "<a><b>é", place: "1:8", cause: "ends before </b>"},
		{xml: "<a/><a/>", place: "1:5", cause: "second root"},
		{xml: "<a>R & D</a>", place: "1:6", cause: "&amp;"},
		{xml: "<a>&nbsp;</a>", place: "1:4", cause: "&nbsp;"},
		{xml: `<!DOCTYPE a SYSTEM "a.dtd"><a>&notit;</a>`, place: "1:31", cause: "&notit; is not declared"},
		{xml: `<!DOCTYPE a [<!ENTITY x SYSTEM "other.xml">]><a>&x;</a>`, place: "1:49", cause: "never read"},
		{xml: `<!DOCTYPE a [<!ENTITY x "&x;">]><a>&x;</a>`, place: "1:36", cause: "refers to itself"},
		{xml: "<a x='1' x='2'/>", place: "1:10", cause: "twice"},
		{xml: "<a x=1/>", place: "1:6", cause: "quoted"},
		{xml: "<p:a/>", place: "1:1", cause: "not declared"},
		{xml: "<a>caf\xe9</a>", place: "1:7", cause: "0xE9"},
		{xml: "<a b='\x01'/>", place: "1:7", cause: "U+0001"},
		{xml: "<a/>\x00", place: "1:5", cause: "U+0000"},
		{xml: "<a><!-- open", place: "1:4", cause: "not closed"},
		{xml: "\n<?xml version='1.0'?><a/>", place: "2:1", cause: "white space before"},
		{xml: "<?xml version='1.0' encoding='EBCDIC-X'?><a/>", place: "1:1", cause: "EBCDIC-X"},
		{xml: "<?xml version='1.0' encoding='Shift_JIS'?>\n<a>\x81 </a>", place: "2:4", cause: "not valid Shift_JIS"},
		{xml: "\xff\xfe<\x00a\x00>\x00\x00\xd8a\x00", place: "1:4", cause: "not valid UTF-16"},
		{xml: "<a>" + filler + "  ]]></a>", place: "40001:3", cause: "]]>"},
		{xml: "<a>" + strings.Repeat("<f>é</f>", 50_000) + "<1/></a>", place: "1:400005", cause: "element name"},
		{xml: laughs(12), place: "2:4", cause: "expansion limit"},
		{xml: strings.Repeat("<a>", 2000), place: "1:3073", cause: "depth limit"},
		{xml: "<a><b/><c/><d/></a>", limits: codec.Limits{Paths: 3}, place: "1:12", cause: "paths limit"},
		{xml: strings.Repeat("<a>", 200), limits: codec.Limits{Paths: 200}, place: "1:337", cause: "steps in all"},
		{xml: "<a>" + filler, limits: codec.Limits{Size: 1000}, place: "1:1", cause: "size limit"},
		{xml: "<a>" + strings.Repeat("x", 1<<20) + "</a>", limits: codec.Limits{Node: 1000}, place: "1:1", cause: "node limit"},
	} {
		_, err := codec.Read(strings.NewReader(c.xml), codec.Options{Limits: c.limits})
		got, ok := errors.AsType[*codec.SyntaxError](err)
		if !ok || fmt.Sprint(got.Line, ":", got.Column) != c.place || !strings.Contains(got.Cause, c.cause) {
			t.Errorf("%.60q: got %v, want %s and %q", c.xml, err, c.place, c.cause)
		}
	}
}

func TestWhatTheDTDAdds(t *testing.T) {
	for xml, want := range map[string]string{
		`<!DOCTYPE a SYSTEM "absent.dtd"><a t="&eacute;">&nbsp;&semi;</a>`:                       "<a t=\"é\">\u00a0;</a>",
		`<!DOCTYPE a [<!ENTITY e "<b>&f;</b>"><!ENTITY f "x&#38;#60;">]><a>1&f;&e;2</a>`:         "<a>1x&lt;<b>x&lt;</b>2</a>",
		`<!DOCTYPE a [<!ATTLIST a t NMTOKENS #IMPLIED d CDATA " 1 ">]><a t=" x` + "\n" + ` y"/>`: `<a t="x y" d=" 1 "/>`,
		`<!DOCTYPE a [<!ENTITY % p "<!ATTLIST a xmlns CDATA 'urn:x'>">%p;]><a/>`:                 `<a xmlns="urn:x"/>`,
	} {
		if got := rewritten(t, xml, codec.Options{}); got != want {
			t.Errorf("%s: got %q, want %q", xml, got, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	check := func(label, text string, enc encoding.Encoding) {
		body := "<a t=\"" + text + "\">" + strings.Repeat(text+"\n", 3000) + "</a>"
		saved := strings.ReplaceAll(`<?xml version="1.0" encoding="`+label+"\"?>\n"+body, "\n", "\r\n")
		xml := must(enc.NewEncoder().String(saved))
		if got := string(decompress(t, compress(t, []byte(xml), codec.Options{}))); got != `<?xml version="1.0" encoding="UTF-8"?>`+"\n"+body+"\n" {
			t.Errorf("%s: got %.80q", label, got)
		}
	}
	// Each text has a character that only the Windows superset has, if there is one.
	for label, text := range map[string]string{
		"ISO-8859-1": "café €", "US-ASCII": "“quoted”", "ISO-8859-2": "Łódź", "ISO-8859-9": "İş €", "ISO-8859-15": "œuf €",
		"windows-1251": "погода", "KOI8-R": "погода", "Shift_JIS": "天気①", "EUC-JP": "天気", "EUC-KR": "날씨 똠",
		"GB2312": "天气 镕", "Big5": "天氣", "TIS-620": "อากาศ €",
	} {
		check(label, text, must(htmlindex.Get(label)))
	}
	for _, enc := range []encoding.Encoding{
		unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		check("UTF-16", "rain 🌧 \ufffd", enc)
		check("UTF-8", "rain 🌧", enc)
	}
}

func TestRecoverReportsEachMend(t *testing.T) {
	var places []string
	o := codec.Options{Recover: func(m codec.Mend) { places = append(places, fmt.Sprint(m.Line, ":", m.Column)) }}
	got := rewritten(t, " <?xml version='1.0'?>\n<a u='x?a=1&b=2'>R & D\x0b &eacute; caf\xe9\n&#1;&nope;</a>", o)
	if want := "<a u=\"x?a=1&amp;b=2\">R &amp; D é café\n&amp;nope;</a>"; got != want {
		t.Errorf("got %q", got)
	}
	if want := []string{"1:2", "2:12", "2:20", "2:23", "2:24", "2:36", "3:1", "3:5"}; !slices.Equal(places, want) {
		t.Errorf("got mends at %v, want %v", places, want)
	}
}

// Markup that holds "<" must read alike wherever a chunk of input ends.
func TestMarkupAcrossChunks(t *testing.T) {
	const dtd = `<!DOCTYPE a [<!-- ' < --><!ENTITY e "<i/>]>"><?p <"?>]>`
	const body, want = "<a><!-- < --><?p <<?>é\r\n<![CDATA[<]]]>&e;</a>", "<a><!-- < --><?p <<?>é\n&lt;]<i/>]&gt;</a>"
	for shift := range len(dtd + body) {
		if got := rewritten(t, strings.Repeat(" ", 16<<10-shift)+dtd+body, codec.Options{}); got != want {
			t.Fatalf("shift %d: got %q", shift, got)
		}
	}
}

func TestDefaultLimitsAdmitLargeShapes(t *testing.T) {
	if testing.Short() {
		t.Skip("builds half a million paths")
	}
	var xml strings.Builder
	xml.WriteString("<r>" + strings.Repeat("<d>", 600) + strings.Repeat("</d>", 600))
	for i := range 710 {
		fmt.Fprintf(&xml, "<g%d>", i)
		for j := range 710 {
			fmt.Fprintf(&xml, "<f%d/>", j)
		}
		fmt.Fprintf(&xml, "</g%d>", i)
	}
	doc := read(t, string(compress(t, []byte(xml.String()+"</r>"), codec.Options{Level: codec.Fast})), codec.Options{})
	if paths, tags := len(doc.Paths()), len(doc.Ranking().Tags()); paths != 2+600+710*711 || tags != 2+2*710 {
		t.Errorf("%d paths, %d tags", paths, tags)
	}
}

func TestScanningDoesNotAllocatePerElement(t *testing.T) {
	allocations := func(n int) float64 {
		xml := "<r>" + strings.Repeat(`<e id="1">text &amp; more</e>`, n) + "</r>"
		return testing.AllocsPerRun(3, func() { read(t, xml, codec.Options{}) })
	}
	if few, many := allocations(10_000), allocations(60_000); many > few+50 {
		t.Errorf("%v allocations for 10,000 elements, %v for 60,000", few, many)
	}
}
