package codec

import (
	"bytes"
	"strings"
	"testing"
)

func TestDocumentCompressesAsItsXMLDoes(t *testing.T) {
	xml := "<a>" + strings.Repeat("<b c='1'>text</b>", 500) + "</a>"
	for _, o := range []Options{{}, {BlockSize: 2000, Level: Fast}} {
		var got, want bytes.Buffer
		doc, err := Read(strings.NewReader(xml), o)
		if err != nil {
			t.Fatal(err)
		}
		if doc.Compress(&got, o.Level) != nil || Compress(&want, strings.NewReader(xml), o) != nil || !bytes.Equal(got.Bytes(), want.Bytes()) {
			t.Errorf("%d blocks give %d bytes, and their XML %d", len(doc.Blocks()), got.Len(), want.Len())
		}
	}
}
