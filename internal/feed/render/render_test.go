package render

import (
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
)

// BenchmarkWrite prints one element of 2 kB, as a peer does for a short message.
func BenchmarkWrite(b *testing.B) {
	xml := `<m xmlns="urn:m">` + strings.Repeat(`<record id="17"><name>Some "text" here</name><value>12.5</value></record>`, 28) + "</m>"
	doc, err := codec.Read(strings.NewReader(xml), codec.Options{})
	if err != nil {
		b.Fatal(err)
	}
	result := sqit.Result{Nodes: doc.Tree().Select([]codec.Node{1})}
	for _, format := range []Format{XML, JSONL, Text, Count} {
		b.Run(string(format), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := (Printer{Format: format}).Write(io.Discard, Label{Channel: "c", Seq: 1000}, doc, result); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
