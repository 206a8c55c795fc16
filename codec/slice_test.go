package codec_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

func randomElement(rng *rand.Rand, b *strings.Builder, depth int) {
	name := []string{"a", "b", "c", "p:a"}[rng.IntN(4)]
	b.WriteString("<" + name)
	for _, attribute := range []string{` x="%d"`, ` xmlns:p="urn:%d"`, ` y="v%d"`, ` xmlns="urn:%d"`} {
		if rng.IntN(5) == 0 {
			fmt.Fprintf(b, attribute, rng.IntN(2))
		}
	}
	b.WriteString(">")
	for range rng.IntN(7 - depth) {
		switch rng.IntN(8) {
		case 0:
			fmt.Fprintf(b, "t%d", rng.IntN(9))
		case 1:
			b.WriteString("\n  ")
		case 2:
			b.WriteString("<!--c--><?pi d?>")
		default:
			randomElement(rng, b, depth+1)
		}
	}
	b.WriteString("</" + name + ">")
}

func randomDocument(rng *rand.Rand) string {
	var b strings.Builder
	b.WriteString(`<r xmlns:p="urn:0">`)
	for range 3 {
		randomElement(rng, &b, 0)
	}
	return b.String() + "</r>"
}

func texts(doc *codec.Document, sel codec.Selection) (all []string) {
	for _, n := range doc.Tree().Expand(sel) {
		all = append(all, string(doc.Tree().AppendXML(nil, n)))
	}
	return all
}

func TestSliceOfASliceIsTheDirectSlice(t *testing.T) {
	for seed := range uint64(1500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		xml := randomDocument(rng)
		doc := read(t, xml, codec.Options{BlockSize: rng.IntN(400)})
		tree := doc.Tree()
		if whole := read(t, xml, codec.Options{}).Tree(); !bytes.Equal(tree.AppendXML(nil, 0), whole.AppendXML(nil, 0)) {
			t.Fatalf("seed %d: blocks change the document", seed)
		}
		var outer, inner []codec.Node
		covered, odds := codec.Node(0), 2+rng.IntN(40)
		for n := range codec.Node(tree.Len()) {
			if doc.Paths()[tree.Path(n)].Kind == codec.Namespace {
				continue
			}
			if rng.IntN(odds) == 0 {
				outer, covered = append(outer, n), max(covered, tree.End(n))
			}
			if n < covered && rng.IntN(3) == 0 {
				inner = append(inner, n)
			}
		}
		var relayed, middle []*codec.Block
		innerShares := doc.Split(tree.Select(inner))
		for i, share := range doc.Split(tree.Select(outer)) {
			if len(share) == 0 {
				continue
			}
			slice := doc.Blocks()[i].Cut(share)
			received := must(codec.Unpack(slice.Block.Pack(codec.Fast, nil), nil, codec.Limits{}))
			if middle = append(middle, received); len(innerShares[i]) == 0 {
				continue
			}
			rebased, ok := slice.Rebase(innerShares[i])
			if !ok {
				t.Fatalf("seed %d: a covered selection does not rebase", seed)
			}
			child := received.Cut(must(received.ParseSelection(slice.Block.AppendSelection(nil, rebased)))).Block
			if child.Digest() != doc.Blocks()[i].Cut(innerShares[i]).Block.Digest() {
				t.Fatalf("seed %d: block %d differs from the direct slice", seed, i)
			}
			relayed = append(relayed, child)
		}
		for _, c := range []struct {
			blocks []*codec.Block
			nodes  []codec.Node
		}{{middle, outer}, {relayed, inner}} {
			if len(c.nodes) == 0 {
				continue
			}
			slice := must(codec.Assemble(c.blocks, codec.Limits{}))
			if got, want := texts(slice, slice.Marked()), texts(doc, tree.Select(c.nodes)); !slices.Equal(got, want) {
				t.Fatalf("seed %d: got %q, want %q", seed, got, want)
			}
		}
	}
}

func find(doc *codec.Document, local string) codec.PathID {
	return codec.PathID(slices.IndexFunc(doc.Paths(), func(p codec.Path) bool { return p.Local == local }))
}

func TestSliceHoldsNothingButItsResults(t *testing.T) {
	doc := read(t, `<r key="secret" xmlns:n="urn:n"><other>secret</other><open>public</open><open>secret</open></r>`, codec.Options{})
	first := []codec.Run{{From: 0, To: 1}}
	slice := doc.Blocks()[0].Cut(codec.Selection{{Path: find(doc, "open"), Runs: first}})
	got := must(codec.Assemble([]*codec.Block{slice.Block}, codec.Limits{})).Tree().AppendXML(nil, 0)
	if want := `<r xmlns:n="urn:n"><open>public</open></r>`; string(got) != want {
		t.Errorf("got %s", got)
	}
	for _, outside := range []codec.PathRuns{
		{Path: 0, Runs: first}, {Path: find(doc, "r"), Runs: first}, {Path: find(doc, "other"), Runs: first},
		{Path: find(doc, "open"), Runs: []codec.Run{{From: 0, To: 2}}},
	} {
		if _, ok := slice.Rebase(codec.Selection{outside}); ok {
			t.Errorf("%v is not in the slice, yet rebases", outside)
		}
	}
}

func TestColumnsAgreeWithTheTree(t *testing.T) {
	inputs := []string{string(compress(t, records(900, 40), codec.Options{BlockSize: 150_000}))}
	for seed := range uint64(100) {
		xml, o := randomDocument(rand.New(rand.NewPCG(seed, 1))), codec.Options{BlockSize: 150}
		inputs = append(inputs, xml, string(compress(t, []byte(xml), o)))
	}
	for i, input := range inputs {
		doc := read(t, input, codec.Options{BlockSize: 150})
		for id := range doc.Paths() {
			col := doc.Column(codec.PathID(id))
			for ordinal, n := range doc.Nodes(codec.PathID(id)) {
				if got, want := col.At(uint32(ordinal)), doc.Tree().AppendText(nil, n); !bytes.Equal(got, want) {
					t.Fatalf("input %d, node %d: got %q, want %q", i, n, got, want)
				}
			}
		}
	}
}
