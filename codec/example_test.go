package codec_test

import (
	"bytes"
	"fmt"
	"log"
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
