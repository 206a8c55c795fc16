package codec_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compress(t testing.TB, xml []byte, o codec.Options) []byte {
	t.Helper()
	var packed bytes.Buffer
	if err := codec.Compress(&packed, bytes.NewReader(xml), o); err != nil {
		t.Fatal(err)
	}
	return packed.Bytes()
}

func decompress(t testing.TB, packed []byte) []byte {
	t.Helper()
	var xml bytes.Buffer
	if err := codec.Decompress(&xml, bytes.NewReader(packed), codec.Options{}); err != nil {
		t.Fatal(err)
	}
	return xml.Bytes()
}

func read(t testing.TB, data string, o codec.Options) *codec.Document {
	t.Helper()
	doc, err := codec.Read(strings.NewReader(data), o)
	if err != nil {
		t.Fatalf("%v in %.300s", err, data)
	}
	return doc
}

// canonical is libxml2's Canonical XML. That has no form for a relative
// namespace name, so such a document is compared as libxml2 writes it out.
func canonical(t *testing.T, xml []byte) (out []byte) {
	var err error
	for _, flags := range []string{"--c14n", "--noent --nocdata --dtdattr --encode UTF-8"} {
		cmd := exec.Command(testenv.Program(t, "xmllint"), strings.Fields("--nonet --huge "+flags+" -")...)
		cmd.Stdin, cmd.Dir = bytes.NewReader(xml), t.TempDir()
		if out, err = cmd.Output(); err == nil {
			return out
		}
	}
	t.Fatalf("xmllint: %v on %.200s", err, xml)
	return nil
}

func checkRoundTrip(t *testing.T, file string) {
	xml := must(os.ReadFile(file))
	var packed bytes.Buffer
	if err := codec.Compress(&packed, bytes.NewReader(xml), codec.Options{}); err != nil {
		t.Errorf("%s: %v", filepath.Base(file), err)
	} else if got, want := canonical(t, decompress(t, packed.Bytes())), canonical(t, xml); !bytes.Equal(got, want) {
		t.Errorf("%s: got %.300q, want %.300q", filepath.Base(file), got, want)
	}
}

func sharedFiles(t *testing.T, dir string) []string {
	var files []string
	err := filepath.WalkDir(testenv.Shared(t, dir), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".xml") {
			files = append(files, path)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("no files in %s: %v", dir, err)
	}
	return files
}

func TestFeedsKeepTheirCanonicalForm(t *testing.T) {
	for _, file := range sharedFiles(t, "data/feeds") {
		checkRoundTrip(t, file)
	}
}

func TestConformanceSuite(t *testing.T) {
	for _, file := range sharedFiles(t, "data/xmlconf/reject") {
		_, err := codec.Read(bytes.NewReader(must(os.ReadFile(file))), codec.Options{})
		if _, ok := errors.AsType[*codec.SyntaxError](err); !ok {
			t.Errorf("%s: got %v, want a syntax error", filepath.Base(file), err)
		}
	}
	for _, file := range sharedFiles(t, "data/xmlconf/accept") {
		checkRoundTrip(t, file)
	}
}

const everyKind = `<?xml version='1.0' standalone="no"?>
<!DOCTYPE p:r [<!ELEMENT p:r ANY><!-- ]> -->]>
<?style href="a"?>
<p:r z="1" xmlns:p="urn:p" a="&lt;&#10;&quot;" xmlns="urn:d">
  <e/> two  spaces &amp; &#13;<!--note--><q:e xmlns:q="urn:p">007</q:e>
</p:r>
<!--after-->
`

func TestRoundTripKeepsSpelling(t *testing.T) {
	if got := decompress(t, compress(t, []byte(everyKind), codec.Options{})); string(got) != everyKind {
		t.Errorf("got\n%s", got)
	}
}

// records has a column for every coding: repeats, counters, decimals,
// timestamps, and prose with more words than the short classes hold.
func records(n, vocabulary int) []byte {
	rng := rand.New(rand.NewPCG(1, 2))
	var b bytes.Buffer
	b.WriteString("<log xmlns=\"urn:log\">\n")
	for i := range n {
		fmt.Fprintf(&b, " <entry id=\"e%d\" at=\"2031-05-%02dT09:%02d:00+02:00\" lat=\"%v\" big=\"%030d\">\n  <level>%s</level>\n  <note>",
			i, 1+i/3000, i%60, float64(rng.IntN(2e5)-1e5)/1e3, rng.Uint64(), []string{"low", "high", "-"}[rng.IntN(3)])
		for range rng.IntN(120) {
			word := rand.New(rand.NewPCG(uint64(rng.IntN(1+rng.IntN(vocabulary))), 0))
			for range 5 + word.IntN(4) + 80*(word.IntN(500)/499) {
				b.WriteByte('a' + byte(word.IntN(26)))
			}
			b.WriteByte(' ')
		}
		b.WriteString(".</note>\n </entry>\n")
	}
	b.WriteString("</log>\n")
	return b.Bytes()
}

func TestEveryLevelAndBlockSizeGivesTheTextBack(t *testing.T) {
	small := records(400, 300)
	sizes := map[codec.Level]int{}
	for _, level := range []codec.Level{codec.Fast, codec.Default, codec.Best} {
		for _, size := range []int{2000, 0} {
			packed := compress(t, small, codec.Options{Level: level, BlockSize: size})
			if !bytes.Equal(decompress(t, packed), small) {
				t.Errorf("level %d, blocks of %d: the text changed", level, size)
			}
			sizes[level] = len(packed)
		}
	}
	if sizes[codec.Best] >= sizes[codec.Default] || sizes[codec.Default] >= sizes[codec.Fast] {
		t.Errorf("sizes by level: %v", sizes)
	}
	if large := records(8000, 45000); !bytes.Equal(decompress(t, compress(t, large, codec.Options{})), large) {
		t.Error("a text with many words changed")
	}
}

func TestCutOrAlteredFileIsRefused(t *testing.T) {
	packed := compress(t, records(6, 20), codec.Options{BlockSize: 1000})
	refused := func(what string, at int, data []byte) {
		if _, err := codec.Read(bytes.NewReader(data), codec.Options{}); err == nil {
			t.Fatalf("a file %s at byte %d was read", what, at)
		}
	}
	for at := range packed {
		refused("cut", at, packed[:at])
		altered := bytes.Clone(packed)
		altered[at] ^= 1 << (at % 8)
		refused("altered", at, altered)
	}
	refused("extended", len(packed), append(bytes.Clone(packed), 0))
	err := codec.Decompress(io.Discard, bytes.NewReader(packed[:len(packed)-8]), codec.Options{})
	if !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("without its end: %v", err)
	}
}

func TestGzip(t *testing.T) {
	xml := records(300, 50)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	must(z.Write(xml))
	must(0, z.Close())
	if !bytes.Equal(decompress(t, compress(t, zipped.Bytes(), codec.Options{})), xml) {
		t.Error("the text changed")
	}
	_, err := codec.Read(bytes.NewReader(zipped.Bytes()[:zipped.Len()-3]), codec.Options{})
	if err == nil || !strings.Contains(err.Error(), "gzip") {
		t.Errorf("a cut gzip file: %v", err)
	}
}

func TestModelShrinksSimilarMessages(t *testing.T) {
	var sender, receiver *codec.Model
	notice := make([]byte, 400)
	must(rand.NewChaCha8([32]byte{}).Read(notice))
	for i := range 300 {
		xml := fmt.Sprintf(`<alert xmlns="urn:example:alerts"><id>%d</id><text>%x</text></alert>`, i, notice)
		b := read(t, xml, codec.Options{}).Blocks()[0]
		packed := b.Pack(codec.Default, sender)
		got := must(codec.Unpack(packed, receiver, codec.Limits{}))
		if got.Digest() != b.Digest() {
			t.Fatalf("message %d changed", i)
		}
		if i > 0 {
			if alone := len(b.Pack(codec.Default, nil)); 4*len(packed) > alone {
				t.Fatalf("message %d: %d bytes with a model, %d without", i, len(packed), alone)
			}
			if _, err := codec.Unpack(packed, receiver.Learn(b), codec.Limits{}); !errors.Is(err, codec.ErrCorrupt) {
				t.Fatalf("message %d with another model: %v", i, err)
			}
		}
		sender, receiver = sender.Learn(b), receiver.Learn(got)
	}
}
