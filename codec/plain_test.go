package codec

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
)

const plainSample = `<?xml version="1.0"?><n:a xmlns:n="urn:n" id="%d"><!--c--><b>x%d</b><b/><c k="v">é<d>%s</d></c></n:a>`

func plainBlock(t testing.TB, n int) *Block {
	doc, err := Read(strings.NewReader(fmt.Sprintf(plainSample, n, n*n, strings.Repeat("y", n+1))), Options{})
	if err != nil {
		t.Fatal(err)
	}
	return doc.Blocks()[0]
}

// unshared returns an equal block that has no layout.
func unshared(t testing.TB, b *Block) *Block {
	copied, err := Unpack(b.Pack(Fast, nil), nil, Limits{})
	if err != nil {
		t.Fatal(err)
	}
	return copied
}

func TestBlocksThatShareALayoutActLikeAnyOthers(t *testing.T) {
	for n := range 4 {
		b := plainBlock(t, n)
		alone := unshared(t, b)
		if b.layout == nil || alone.layout != nil || b.Digest() != alone.Digest() {
			t.Fatalf("message %d: the layouts are %p and %p, or the digests differ", n, b.layout, alone.layout)
		}
		for path := range b.paths {
			sel := Selection{{PathID(path), []Run{{0, 1}}}}
			got, want := b.Cut(sel), alone.Cut(sel)
			rebased, ok := got.Rebase(sel)
			if got.Block.Digest() != want.Block.Digest() || !ok || fmt.Sprint(rebased) != fmt.Sprint(want.Block.Marked()) {
				t.Errorf("message %d: the slices of path %d differ", n, path)
			}
			plain := got.Block.AppendPlain(nil)
			back, err := ParsePlain(plain, Limits{})
			if err != nil || back.Digest() != want.Block.Digest() || !bytes.Equal(plain, want.Block.AppendPlain(nil)) {
				t.Errorf("message %d: the plain form of path %d's slice is wrong: %v", n, path, err)
			}
		}
	}
}

func TestSharedLayoutIsHeldToEachReadersLimits(t *testing.T) {
	plain := plainBlock(t, 1).AppendPlain(nil)
	for name, limits := range map[string]Limits{"depth limit": {Depth: 1}, "paths limit": {Paths: 3}} {
		if _, err := ParsePlain(plain, limits); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("got %v, want the %s", err, name)
		}
	}
	if _, err := ParsePlain(plain[:len(plain)-1], Limits{}); !errors.Is(err, ErrCorrupt) {
		t.Errorf("a cut block gave %v", err)
	}
}

func TestGoldenPlainBlock(t *testing.T) {
	b := plainBlock(t, 7).Cut(Selection{{2, []Run{{0, 1}}}}).Block
	golden, err := os.ReadFile("testdata/plain.bin")
	if err != nil {
		t.Fatal(err)
	}
	if back, err := ParsePlain(golden, Limits{}); err != nil || back.Digest() != b.Digest() || !bytes.Equal(golden, b.AppendPlain(nil)) {
		t.Errorf("the plain form has changed (%v): %q", err, b.AppendPlain(nil))
	}
}

func FuzzParsePlain(f *testing.F) {
	f.Add(plainBlock(f, 3).AppendPlain(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := ParsePlain(data, Limits{})
		if err != nil {
			return
		}
		if unshared(t, b).Digest() != b.Digest() {
			t.Fatal("packing changes the block")
		}
		if doc, err := Assemble([]*Block{b}, Limits{}); err == nil {
			doc.Tree().AppendXML(nil, 0)
		}
		if len(b.Marked()) > 0 {
			b.Cut(b.Marked()).Block.Digest()
		}
	})
}
