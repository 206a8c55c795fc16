package codec_test

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/twigcast/twigcast/codec"
)

func Example() {
	var twc bytes.Buffer
	xml := strings.NewReader(`<feed><alert>ice</alert><alert>fog</alert></feed>`)
	if err := codec.Compress(&twc, xml, codec.Options{}); err != nil {
		log.Fatal(err)
	}
	doc, err := codec.Read(&twc, codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for id, path := range doc.Paths() {
		if path.Kind == codec.Element {
			low, high := doc.Ranking().Interval(codec.PathID(id))
			fmt.Printf("%d %s in [%s, %s)\n", path.Count, path.Name(), low, high)
		}
	}
	// Output:
	// 1 feed in [0, 0.33)
	// 2 alert in [0.33, 0.5478)
}

func ExampleOptions_keep() {
	xml := strings.NewReader(`<feed><alert>ice</alert><map>large</map><alert>fog</alert><map>large</map></feed>`)
	paths := []codec.Path{{}} // by number; 0 is the root
	doc, err := codec.Read(xml, codec.Options{Keep: func(p codec.Path) bool {
		paths = append(paths, p)
		return paths[p.Parent].Local == "alert"
	}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", doc.Tree().AppendXML(nil, 0))
	// Output: <feed><alert>ice</alert><map/><alert>fog</alert></feed>
}

func mustRead(xml string) *codec.Document {
	doc, err := codec.Read(strings.NewReader(xml), codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	return doc
}

// A receiver that has the last version of a document needs only a delta.
func ExampleBlock_Diff() {
	var stations strings.Builder
	for i := range 500 {
		fmt.Fprintf(&stations, `<station id="%d"><level>%d</level></station>`, i*i*7919%100_003, i*i%997)
	}
	last := mustRead("<river>" + stations.String() + "<alarm>no</alarm></river>")
	next := mustRead("<river>" + stations.String() + "<alarm>yes</alarm></river>").Blocks()[0]

	delta := next.Diff(last.Blocks())
	patched, err := codec.Patch(delta, last.Blocks(), codec.Limits{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the same:", patched.Digest() == next.Digest())
	fmt.Println("under a tenth of the whole:", len(delta) < len(next.PackLatest(codec.Default))/10)
	// Output:
	// the same: true
	// under a tenth of the whole: true
}

func ExampleBlock_AppendPlain() {
	plain := mustRead("<train><delay>4</delay></train>").Blocks()[0].AppendPlain(nil)
	b, err := codec.ParsePlain(plain, codec.Limits{})
	if err == nil {
		err = b.WriteXML(os.Stdout)
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output: <train><delay>4</delay></train>
}

// Version1 is for readers that do not know codec.LatestVersion.
func ExampleDocument_Compress() {
	const xml = "<train><delay>4</delay></train>"
	var fromDocument, fromXML bytes.Buffer
	if err := mustRead(xml).Compress(&fromDocument, codec.Default); err != nil {
		log.Fatal(err)
	}
	if err := codec.Compress(&fromXML, strings.NewReader(xml), codec.Options{Version1: true}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(bytes.Equal(fromDocument.Bytes(), fromXML.Bytes()))
	// Output: true
}

// The values of one path can be read without walking the tree.
func ExampleDocument_Value() {
	doc := mustRead(`<trains><train id="IC 5"/><train id="RE 70"/></trains>`)
	for id, path := range doc.Paths() {
		if path.Kind == codec.Attribute {
			for ordinal := range uint32(path.Count) {
				fmt.Printf("%s\n", doc.Value(codec.PathID(id), ordinal))
			}
		}
	}
	// Output:
	// IC 5
	// RE 70
}
