package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec/internal/entropy"
)

var fuzzLimits = Limits{Size: 1 << 20, Node: 1 << 16, Depth: 64, Paths: 2000, Expansion: 1 << 16}

var fuzzSeeds = []string{
	`<a/>`,
	`<?xml version="1.0" encoding="ISO-8859-1" standalone="yes"?><!--c--><a x='1' xmlns:p="u"><p:b p:y="&#10;&lt;"/>t<![CDATA[<]]><?p d?></a>`,
	`<!DOCTYPE a PUBLIC "p" "s" [<!ELEMENT a (b|(c,d)+)*><!ELEMENT b (#PCDATA|a)*><!NOTATION n PUBLIC "x"><!ENTITY u SYSTEM "f" NDATA n>` +
		`<!ENTITY % p "<!ENTITY e '<b>&#38;amp;</b>'>">%p;<!ATTLIST a i ID #IMPLIED k (x|y) "x" n NOTATION (n) #FIXED "n">]><a i=" 1 ">&e;&nbsp;</a>`,
	"\xff\xfe<\x00a\x00/\x00>\x00",
	"<r>\r\n" + strings.Repeat(" <e n='12.5'>\n  <f>one two</f>\n </e>\n", 12) + "</r>",
}

// FuzzScanner checks that whatever is accepted survives packing and rewriting.
func FuzzScanner(f *testing.F) {
	for _, seed := range fuzzSeeds {
		f.Add([]byte(seed), false)
		f.Add([]byte(seed), true)
	}
	f.Fuzz(func(t *testing.T, xml []byte, mend bool) {
		o := Options{Limits: fuzzLimits, Level: Fast, BlockSize: 200}
		if mend {
			o.Recover = func(Mend) {}
		}
		doc, err := Read(bytes.NewReader(xml), o)
		if err != nil || IsCompressed(xml) {
			return
		}
		var packed bytes.Buffer
		if err := Compress(&packed, bytes.NewReader(xml), o); err != nil {
			t.Fatal(err)
		}
		want := doc.Tree().AppendXML(nil, 0)
		for _, form := range [][]byte{packed.Bytes(), want} {
			again, err := Read(bytes.NewReader(form), Options{})
			if err != nil {
				t.Fatalf("%v in %q", err, form)
			}
			if got := again.Tree().AppendXML(nil, 0); !bytes.Equal(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

// FuzzReader mutates what lies behind the checksums and the entropy coder, and
// then seals it, so that the mutations reach the decoders of structure and values.
func FuzzReader(f *testing.F) {
	large := "<r>" + strings.Repeat("<e n='1.5' k='x'>the quick brown fox</e><e n='22.25' k='y'>is over the lazy dog</e>", 1200) + "</r>"
	for _, seed := range append([]string{large}, fuzzSeeds...) {
		doc, err := Read(strings.NewReader(seed), Options{BlockSize: max(200, 2*len(seed)*(len(seed)/smallBlock))})
		if err != nil {
			f.Fatal(err)
		}
		blocks := doc.Blocks()
		f.Add(unsealed(blocks[0]), unsealed(blocks[len(blocks)-1]), blocks[0].Pack(Best, nil))
	}
	for _, long := range []string{"<r>%s</r>", "<r a='%s' b='1'/>", "<r><!--%s--></r>"} {
		doc, err := Read(strings.NewReader(fmt.Sprintf(long, strings.Repeat("x", 60))), Options{})
		var pieces [][]byte
		cutter := NewCutter(Cutting{MaxSize: 64}, func(b *Block) error {
			pieces = append(pieces, unsealed(b))
			return nil
		})
		if err := errors.Join(err, cutter.Add(doc.Blocks()[0]), cutter.Close()); err != nil {
			f.Fatal(err)
		}
		f.Add(pieces[0], pieces[1], []byte{})
	}
	f.Fuzz(func(t *testing.T, first, second, packed []byte) {
		o := Options{Limits: fuzzLimits}
		for _, blocks := range [][][]byte{{seal(first)}, {seal(first), seal(second)}, {packed}} {
			var file bytes.Buffer
			frames := frameWriter{w: &file}
			for _, b := range append(blocks, nil) {
				if err := frames.write(b); err != nil {
					t.Fatal(err)
				}
			}
			written := Decompress(io.Discard, bytes.NewReader(file.Bytes()), o)
			if doc, err := Read(&file, o); err == nil && exercise(t, doc) && written != nil && doc.Blocks()[0].Err() == nil && len(blocks) == 1 {
				t.Fatalf("a file that reads well does not decompress: %v", written)
			}
		}
	})
}

// exercise uses a document in every way, and reports whether it was whole.
func exercise(t *testing.T, doc *Document) bool {
	tree := doc.Tree()
	if tree.Len() > 20_000 {
		return false
	}
	doc.Ranking()
	for id := range doc.Paths() {
		doc.Column(PathID(id))
	}
	tree.AppendText(nil, Node(tree.Len()/2))
	if survey, err := doc.Survey(); err == nil {
		survey.Labels()
		_ = doc.WriteReplaced(io.Discard, len(survey.Headers)-1, doc)
	}
	cutter := NewCutter(Cutting{MaxSize: 100}, func(b *Block) error {
		if got, err := Unpack(b.Pack(Fast, nil), nil, Limits{}); err != nil || got.Digest() != b.Digest() || b.FragmentSize() > 100 {
			t.Fatalf("a fragment of %d bytes does not survive packing: %v", b.FragmentSize(), err)
		}
		return nil
	})
	if doc.Size() < 5000 && !slices.ContainsFunc(doc.Blocks(), func(b *Block) bool { return cutter.Add(b) != nil }) {
		_ = cutter.Close()
	}
	for _, sel := range []Selection{doc.Marked(), tree.Select([]Node{Node(tree.Len() / 2)})} {
		for i, share := range doc.Split(sel) {
			if b := doc.Blocks()[i]; len(share) > 0 && b.Err() == nil {
				slice := b.Cut(share).Block
				if got, err := Unpack(slice.Pack(Fast, nil), nil, Limits{}); err != nil || got.Digest() != slice.Digest() {
					t.Fatalf("a slice does not survive packing: %v", err)
				}
			}
		}
	}
	return doc.Err() == nil
}

const sectionBreak = "\xfe\xfe\xfe\xfe"

func unsealed(b *Block) []byte {
	var raw [][]byte
	for _, s := range b.sections(Default) {
		raw = append(raw, s.Bytes())
	}
	return bytes.Join(raw, []byte(sectionBreak))
}

func seal(raw []byte) []byte {
	packed := []byte{methodZstd}
	for s := range bytes.SplitSeq(raw, []byte(sectionBreak)) {
		coded := entropy.Zstd(nil, s, nil, entropy.Quick, nil)
		packed = append(binary.AppendUvarint(binary.AppendUvarint(packed, uint64(len(s))), uint64(len(coded))), coded...)
	}
	return packed
}
