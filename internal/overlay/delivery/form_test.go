package delivery_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

var small = delivery.Form{MaxFragment: delivery.MinFragment}

// sealForSmall signs a query's result for a small device, beside the whole
// document for its relay. It returns the result as each format prints it.
func sealForSmall(xml, xpath string, blockSize int) (*delivery.Delivery, delivery.QueryID, string) {
	doc, q, index := must(codec.Read(strings.NewReader(xml), codec.Options{BlockSize: blockSize})), must(sxp.Parse(xpath, nil)), sqit.New()
	index.Insert(must(sxp.Parse("/", nil)))
	index.Insert(q)
	matches := index.Evaluate(doc)
	answers := []delivery.Answer{{Query: id("/"), Result: matches[0].Result}, {Query: small.ID(q), Result: matches[1].Result, MaxFragment: small.MaxFragment}}
	want := inEachFormat(func(w io.Writer, f render.Format) error {
		return render.Printer{Format: f}.Write(w, render.Label{}, doc, matches[1].Result)
	})
	return must(delivery.Seal(keyOf(1), trust.Channel, 1, doc, answers)), small.ID(q), want + strings.Join(items(doc, matches[1].Result), "")
}

func inEachFormat(write func(io.Writer, render.Format) error) string {
	var out strings.Builder
	for _, f := range []render.Format{render.XML, render.Text, render.JSONL, render.Count, render.Match} {
		must(0, write(&out, f))
	}
	return out.String()
}

func framesFor(from *delivery.Delivery, link *delivery.Link, query delivery.QueryID, below ...delivery.QueryID) [][]byte {
	out, _ := from.Narrow(query, below)
	frames := [][]byte{out.Header()}
	for {
		part, err := out.Next(context.Background(), link)
		if errors.Is(err, io.EOF) {
			return frames
		}
		frames = append(frames, must(part, err))
	}
}

// takeSmall returns what sealForSmall does, from what was received.
func takeSmall(t *testing.T, frames [][]byte, link *delivery.Link, query delivery.QueryID) (string, error) {
	kept, trust := fragmentspool.New(t.TempDir(), codec.Limits{}), trust
	defer kept.Close()
	trust.Keep = func(number int, packed []byte) error {
		if b := must(codec.Unpack(packed, nil, codec.Limits{})); b.FragmentSize() > small.MaxFragment {
			t.Errorf("a fragment has %d bytes", b.FragmentSize())
		}
		return kept.Keep(number, packed)
	}
	in, err := delivery.Receive(frames[0], trust, query)
	for i := 1; err == nil && i < len(frames); i++ {
		err = in.Add(link, frames[i])
	}
	if err != nil {
		return "", err
	}
	_, result, err := in.Verified().Result()
	if err := errors.Join(err, result.Err); err != nil {
		return "", err
	}
	kept.Atoms = result.Atoms
	got := inEachFormat(func(w io.Writer, f render.Format) error {
		return render.Printer{Format: f}.WriteFragments(w, render.Label{}, kept)
	})
	for item := range kept.Items() {
		got += item.XML()
	}
	return got, nil
}

func withLongNodes(records int) string {
	long := strings.Repeat("é\"&amp;\n", 900)
	return strings.Replace(document(records), "<x:e/>", "<d k='"+long+"'>"+long+"<!--"+long+"--></d>", 2)
}

func TestFragmentsComeThroughARelayInAnyOrder(t *testing.T) {
	for i, xpath := range []string{"/a", "/", "//*", "/a/b[@n=1]", "//@k", "//text()|//comment()", "//d|/a/namespace::x|/a/c", "count(//d)", "/a/c"} {
		for _, blockSize := range []int{0, 700} {
			sealed, query, want := sealForSmall(withLongNodes(60), xpath, blockSize)
			relay := must(receive(framesFor(sealed, new(delivery.Link), id("/"), query), new(delivery.Link), trust, "/"))
			frames := framesFor(relay, &delivery.Link{Local: true}, query) // without a model, parts stand alone
			parts := frames[1:]
			rand.New(rand.NewPCG(uint64(i), 0)).Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
			if got, err := takeSmall(t, frames, &delivery.Link{Local: true}, query); err != nil || got != want {
				t.Errorf("%s in %d parts: %v: got %.300s, want %.300s", xpath, len(parts), err, got, want)
			}
		}
	}
}

func TestAFragmentCannotStandInForAnother(t *testing.T) {
	sealed, query, _ := sealForSmall(document(60), "/a/b", 0)
	frames := framesFor(sealed, &delivery.Link{Local: true}, query)
	frames[2] = frames[1]
	if _, err := takeSmall(t, frames, &delivery.Link{Local: true}, query); !errors.Is(err, delivery.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}

func TestWhatNoFragmentCanHoldIsAnError(t *testing.T) {
	for xml, xpath := range map[string]string{
		`<a xmlns:x="` + strings.Repeat("u", 1000) + `"><b/></a>`: "/a/b",
		"<a>" + strings.Repeat("t", 1001) + "</a>":                "string(/a)",
	} {
		sealed, query, _ := sealForSmall(xml, xpath, 0)
		if _, err := takeSmall(t, framesFor(sealed, new(delivery.Link), query), new(delivery.Link), query); err == nil || !strings.Contains(err.Error(), "1000 bytes") {
			t.Errorf("%s: got %v", xpath, err)
		}
	}
}

// Relays must cut as the server did, so the cut is part of the protocol.
func TestGoldenFragments(t *testing.T) {
	const file = "testdata/v1-fragments.json"
	sealed, query, want := sealForSmall(withLongNodes(30), "/a/b", 700)
	fresh := framesFor(sealed, new(delivery.Link), query)
	if _, err := os.Stat(file); err != nil && *addGolden {
		must(0, os.WriteFile(file, must(json.MarshalIndent(fresh, "", " ")), 0o644))
	}
	var frames [][]byte
	must(0, json.Unmarshal(must(os.ReadFile(file)), &frames))
	if got, err := takeSmall(t, frames, new(delivery.Link), query); err != nil || got != want || !slices.Equal(frames[0], fresh[0]) {
		t.Errorf("the stored delivery differs: %v", err)
	}
}
