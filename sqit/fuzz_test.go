package sqit

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/outline"
)

// framesOf splits a .twc file, and fileOf gives frames their checksums again.
func framesOf(file []byte) (frames [][]byte) {
	for file = file[5:]; len(file) > 0; {
		size := binary.LittleEndian.Uint32(file)
		frames, file = append(frames, file[4:4+size]), file[8+size:]
	}
	return frames
}

func fileOf(frames ...[]byte) (file []byte) {
	sum, frame := uint32(0), []byte("\x89TWC\x01")
	for _, content := range frames {
		frame = append(binary.LittleEndian.AppendUint32(frame, uint32(len(content))), content...)
		sum = crc32.Update(sum, crc32.IEEETable, frame)
		file, frame = binary.LittleEndian.AppendUint32(append(file, frame...), sum), nil
	}
	return file
}

// FuzzDirectory gives true fragments a false directory.
func FuzzDirectory(f *testing.F) {
	xml := `<a xmlns:p="u">` + strings.Repeat(`<b k="1"><c>x</c><b><d>`+strings.Repeat("y", 700)+`</d></b></b>`, 3) + "</a>"
	var frames [][]byte
	for detail := range codec.Detail(3) {
		packed := cutForTest(f, xml, codec.Cutting{MaxSize: 600, Detail: detail})
		frames = framesOf(packed.Bytes())
		f.Add(frames[0])
	}
	f.Fuzz(func(t *testing.T, directory []byte) {
		file, ix := fileOf(append([][]byte{directory}, frames[1:]...)...), New()
		for _, xpath := range []string{"//b[@k='1']/c", "//b[c='x'][not(e)]//d", "/a/b[2]/../b", "/a[b/b]/*/@k", "//*[@k=1]"} {
			ix.Insert(parseForTest(t, xpath))
		}
		sieve := ix.Sieve(func(id ID) Want { return min(Want(id), WantMatch) }, Schedule{})
		if doc, err := codec.Read(bytes.NewReader(file), codec.Options{Sift: sieve.Sift}); err == nil {
			sieve.Merge(ix.Evaluate(doc))
			Hint(parseForTest(t, "/a"), doc)
			if _, err := outline.Fragments(doc); err != nil {
				t.Fatal(err)
			}
		}
		// Whatever a server would store must be the document, and must read again.
		var stored, text bytes.Buffer
		if codec.Compress(&stored, bytes.NewReader(file), codec.Options{Level: codec.Fast}) == nil {
			if err := codec.Decompress(&text, &stored, codec.Options{}); err != nil || text.String() != xml+"\n" {
				t.Fatalf("got %v and %s", err, &text)
			}
		}
	})
}
