package codec_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

// withLongValues gives a random document values of every kind that no small
// fragment can hold, and a tag with many attributes.
func withLongValues(rng *rand.Rand) string {
	long := func(unit string) string { return strings.Repeat(unit, 1+rng.IntN(150)) }
	var many strings.Builder
	for i := range rng.IntN(60) {
		fmt.Fprintf(&many, ` n%d="%d"`, i, i)
	}
	xml := randomDocument(rng)
	xml = strings.Replace(xml, "t1", long("é&lt;€ "), 2)
	xml = strings.Replace(xml, `y="v1"`, `y="`+long("&quot;𝄞")+`"`+many.String(), 2)
	xml = strings.Replace(xml, "<!--c--><?pi d?>", "<!--"+long("c-d ")+"--><?pi "+long("data")+"?>", 1)
	return []string{"", "<!DOCTYPE r [<!--" + long("dtd") + "-->]>"}[rng.IntN(2)] + xml
}

func randomCutting(rng *rand.Rand, xml string) codec.Cutting {
	c := codec.Cutting{MaxSize: 400 + rng.IntN(1200), Detail: codec.Detail(rng.IntN(3))}
	if rng.IntN(2) == 0 {
		c.Paths = must(codec.Survey(strings.NewReader(xml), codec.Options{})).Paths
		for range c.Paths {
			c.Rules = append(c.Rules, codec.Rule{Group: rng.IntN(8) / 7, Alone: rng.IntN(20) == 0})
		}
	}
	return c
}

// unordered lists a document's nodes, with namespace declarations sorted in, since
// those of a divided tag move to its front.
func unordered(doc *codec.Document) (nodes []string) {
	tree, tag := doc.Tree(), 0
	for n := range codec.Node(tree.Len()) {
		p := &doc.Paths()[tree.Path(n)]
		node := fmt.Sprintf("%d %s {%s}%s=%s", p.Depth, p.Kind, p.Space, p.Name(), tree.Value(n))
		if p.Kind == codec.Namespace {
			nodes, tag = slices.Insert(nodes, tag, node), tag+1
		} else if nodes = append(nodes, node); p.Kind == codec.Element {
			tag = len(nodes)
		}
	}
	return nodes
}

func TestFragmentsKeepTheLimitAndRebuildTheDocument(t *testing.T) {
	divided := 0
	for seed := range uint64(600) {
		rng := rand.New(rand.NewPCG(seed, 1))
		xml := withLongValues(rng)
		whole, cutting := read(t, xml, codec.Options{}), randomCutting(rng, xml)
		packed := compress(t, []byte(xml), codec.Options{BlockSize: rng.IntN(3000), Cutting: cutting})
		if seed%3 == 0 { // from one cut to another
			cutting = randomCutting(rng, xml)
			packed = compress(t, packed, codec.Options{Cutting: cutting})
		}
		cut := read(t, string(packed), codec.Options{})
		for name, doc := range map[string]*codec.Document{"read": cut, "decompressed": read(t, string(decompress(t, packed)), codec.Options{})} {
			if !slices.Equal(unordered(doc), unordered(whole)) {
				t.Fatalf("seed %d: the fragments, %s, are not %s", seed, name, xml)
			}
		}
		for id, p := range cut.Paths() {
			column := cut.Column(codec.PathID(id))
			for i, n := range cut.Nodes(codec.PathID(id)) {
				if got, want := column.At(uint32(i)), cut.Tree().AppendText(nil, n); !bytes.Equal(got, want) {
					t.Fatalf("seed %d: the column of %s has %q for %q", seed, p.Name(), got, want)
				}
			}
		}
		for i, b := range cut.Blocks() {
			var text bytes.Buffer
			must(0, b.WriteXML(&text))
			if size := b.FragmentSize(); size > cutting.MaxSize || text.Len() > size || b.Size() > size {
				t.Fatalf("seed %d: fragment %d counts as %d of %d bytes, and has %d as XML", seed, i, size, cutting.MaxSize, text.Len())
			}
			if i > 0 && cut.Start(i) == cut.Start(i-1) {
				divided++
			}
		}
		again := read(t, string(compress(t, packed, codec.Options{Level: codec.Fast})), codec.Options{})
		if !slices.EqualFunc(again.Blocks(), cut.Blocks(), func(a, b *codec.Block) bool { return a.Digest() == b.Digest() }) {
			t.Fatalf("seed %d: compressing again changed the cut", seed)
		}
	}
	if divided < 100 {
		t.Errorf("only %d fragments lay within one value", divided)
	}
}

func TestHeadersAllowEveryNodeOfTheirFragment(t *testing.T) {
	allowed := map[codec.Detail]int{}
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed/3, 2))
		xml := withLongValues(rng)
		cutting := randomCutting(rng, xml)
		cutting.Detail = codec.Detail(seed % 3)
		var d *codec.Directory
		doc := read(t, string(compress(t, []byte(xml), codec.Options{Cutting: cutting})), codec.Options{Sift: func(f *codec.Fragment) (bool, error) {
			d = f.Directory
			return true, nil
		}})
		if d == nil {
			continue // it fits in one
		}
		ids := make([]codec.PathID, len(doc.Paths()))
		for id, p := range doc.Paths()[1:] {
			children := d.Paths[ids[p.Parent]].Children
			ids[id+1] = children[slices.IndexFunc(children, func(c codec.PathID) bool {
				return d.Paths[c].Kind == p.Kind && d.Paths[c].Name() == p.Name() && d.Paths[c].Space == p.Space
			})]
			if d.Paths[ids[id+1]].Count != p.Count {
				t.Fatalf("seed %d: the tag structure miscounts %s", seed, p.Name())
			}
		}
		for i := range d.Headers {
			end := codec.Node(doc.Tree().Len())
			if i+1 < len(d.Headers) {
				end = max(doc.Start(i+1), doc.Start(i)+1)
			}
			for n := doc.Start(i); n < end; n++ {
				if !d.MayHold(i, []codec.PathID{ids[doc.Tree().Path(n)]}) {
					t.Fatalf("seed %d: header %d denies node %d", seed, i, n)
				}
			}
			for id := range d.Paths {
				if d.MayHold(i, []codec.PathID{codec.PathID(id)}) {
					allowed[cutting.Detail]++
				}
			}
		}
	}
	if allowed[codec.AllPaths] >= allowed[codec.PrefixLevel] || allowed[codec.PrefixLevel] >= allowed[codec.Prefix] {
		t.Errorf("more detail should allow fewer paths: %v", allowed)
	}
}

// Kim and Kang's Figure 1: b and d are the roots of fragments.
func TestDeweyLabelsOfFigure1(t *testing.T) {
	const xml = "<a><b><c>DOG</c><d>CAT</d></b><b><c>CAR</c><d>TOY</d></b></a>"
	cutting := codec.Cutting{MaxSize: 1000, Paths: must(codec.Survey(strings.NewReader(xml), codec.Options{})).Paths}
	for _, p := range cutting.Paths {
		cutting.Rules = append(cutting.Rules, codec.Rule{Alone: p.Local == "b" || p.Local == "d"})
	}
	doc := read(t, string(compress(t, []byte(xml), codec.Options{Cutting: cutting})), codec.Options{})
	var got strings.Builder
	for i, label := range must(doc.Survey()).Labels() {
		got.WriteString(label + " ")
		must(0, doc.Blocks()[i].WriteXML(&got))
	}
	const want = `1 <a/>
1.1 <a><b><c>DOG</c></b></a>
1.1.1 <a><b><d>CAT</d></b></a>
1.2 <a><b><c>CAR</c></b></a>
1.2.1 <a><b><d>TOY</d></b></a>
`
	if got.String() != want {
		t.Errorf("got\n%s", &got)
	}
}

func TestLimitTooSmallForTheAncestorsIsNamed(t *testing.T) {
	xml := `<a xmlns:p="` + strings.Repeat("u", 190) + `"><b>` + strings.Repeat("<c/>", 100) + "</b></a>"
	err := codec.Compress(io.Discard, strings.NewReader(xml), codec.Options{Cutting: codec.Cutting{MaxSize: 240}})
	if err == nil || !strings.Contains(err.Error(), `240 bytes are too small`) || !strings.Contains(err.Error(), `"/a`) {
		t.Errorf("got %v", err)
	}
	deep := "<top>" + strings.Repeat("<n>", 200) + strings.Repeat("</n>", 200) + "</top>"
	err = codec.Compress(io.Discard, strings.NewReader(deep), codec.Options{Cutting: codec.Cutting{MaxSize: 240}})
	if err == nil || !strings.Contains(err.Error(), `"/top/n/n/…/n/n/n"`) {
		t.Errorf("got %v", err)
	}
}

// A slice that is cut again can be written a fragment at a time.
func TestMarkedNodesAreWrittenFromOneFragmentAtATime(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 3))
		xml := withLongValues(rng)
		doc := read(t, string(compress(t, []byte(xml), codec.Options{Cutting: randomCutting(rng, xml)})), codec.Options{})
		var nodes []codec.Node
		for n := range codec.Node(doc.Tree().Len()) {
			if kind := doc.Paths()[doc.Tree().Path(n)].Kind; kind < codec.Namespace && rng.IntN(12) == 0 {
				nodes = append(nodes, n)
			}
		}
		var fragments []*codec.Block
		cutter := codec.NewCutter(codec.Cutting{MaxSize: 400 + rng.IntN(400)}, func(b *codec.Block) error {
			fragments = append(fragments, must(codec.Unpack(b.Pack(codec.Fast, nil), nil, codec.Limits{})))
			return nil
		})
		for i, share := range doc.Split(doc.Tree().Select(nodes)) {
			if len(share) > 0 {
				must(0, cutter.Add(doc.Blocks()[i].Cut(share).Block))
			}
		}
		must(0, cutter.Close())
		var got, want []string
		for _, n := range nodes {
			want = append(want, sortedWords(doc.Tree().AppendXML(nil, n)), string(doc.Tree().AppendText(nil, n)))
		}
		for i, b := range fragments {
			one := must(codec.Assemble([]*codec.Block{b}, codec.Limits{}))
			for _, n := range one.Tree().Expand(one.Marked()) {
				if one.Tree().Resumed(n) {
					continue
				}
				var xml, text bytes.Buffer
				at := i
				next := func() (*codec.Block, error) { at++; return fragments[at], nil }
				must(0, one.Tree().WriteXML(&xml, n, next))
				at = i
				must(0, one.Tree().WriteText(&text, n, next))
				got = append(got, sortedWords(xml.Bytes()), text.String())
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %q, want %q", seed, got, want)
		}
	}
}

// sortedWords hides the order of a tag's declarations and attributes.
func sortedWords(xml []byte) string {
	return strings.Join(slices.Sorted(strings.FieldsSeq(strings.NewReplacer(">", " >", "/>", " />").Replace(string(xml)))), " ")
}

func TestAFragmentCanBeReplaced(t *testing.T) {
	replaced := 0
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 4))
		xml := withLongValues(rng)
		packed := compress(t, []byte(xml), codec.Options{Cutting: randomCutting(rng, xml)})
		doc := read(t, string(packed), codec.Options{})
		i := rng.IntN(len(doc.Blocks()))
		var text, got bytes.Buffer
		must(0, doc.Blocks()[i].WriteXML(&text))
		with, err := codec.Read(strings.NewReader(strings.ReplaceAll(text.String(), "t2", "NEW")), codec.Options{})
		if err != nil || doc.WriteReplaced(&got, i, with) != nil {
			if got.Len() > 0 {
				t.Fatalf("seed %d: a refusal wrote something", seed)
			}
			continue
		}
		if strings.Count(got.String(), "NEW") != strings.Count(text.String(), "t2") || strings.ReplaceAll(got.String(), "NEW", "t2") != string(decompress(t, packed)) {
			t.Fatalf("seed %d: replacing %s gave %s", seed, &text, &got)
		}
		replaced++
	}
	if replaced < 100 {
		t.Errorf("only %d fragments could be replaced", replaced)
	}
}

func TestAReplacementMustFitItsPlace(t *testing.T) {
	xml := `<r><list k="v">` + strings.Repeat("<e>1234567890</e>", 30) + "</list></r>"
	doc := read(t, string(compress(t, []byte(xml), codec.Options{Cutting: codec.Cutting{MaxSize: 200}})), codec.Options{})
	for with, want := range map[string]string{
		"<?xml version='1.0'?>\n<r>\n <list><new/></list>\n</r>": "</e><new/><e>",
		"<r><other><e/></other></r>":                             `must start with the start tags of "/r/list"`,
		"<r xmlns='urn:x'><list/></r>":                           "in their namespaces",
		"<r><list/><after/></r>":                                 `must end with the end tags of "/r/list"`,
		"<r><list k='w'/></r>":                                   "lies in an earlier fragment",
	} {
		var got strings.Builder
		if err := doc.WriteReplaced(&got, 1, read(t, with, codec.Options{})); !strings.Contains(fmt.Sprint(&got, err), want) {
			t.Errorf("%s: got %s and %v", with, &got, err)
		}
	}
}

func TestDamagedCutFilesAreRefused(t *testing.T) {
	packed := compress(t, records(40, 12), codec.Options{Cutting: codec.Cutting{MaxSize: 1000}})
	skipAll := codec.Options{Sift: func(*codec.Fragment) (bool, error) { return false, nil }}
	if doc := read(t, string(packed), skipAll); doc.Tree().Len() != 1 || len(doc.Structure()) < 3 {
		t.Errorf("without fragments there are %d nodes and %d paths", doc.Tree().Len(), len(doc.Structure()))
	}
	for at := 5; at < len(packed); at += 37 {
		altered := slices.Clone(packed)
		altered[at] ^= 1
		for _, data := range [][]byte{packed[:at], altered} {
			if _, err := codec.Read(bytes.NewReader(data), skipAll); err == nil || !errors.Is(err, codec.ErrCorrupt) && !strings.Contains(err.Error(), "damaged") {
				t.Fatalf("at byte %d: got %v", at, err)
			}
		}
	}
}
