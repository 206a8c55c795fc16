package xmlscan

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

func TestReadingAheadChangesNothing(t *testing.T) {
	// The odd length puts characters and line ends across the ends of chunks.
	records := strings.Repeat("<a b='€'>é€\r\n</a>\r\n ", 3*readAheadBuffer/26)
	broken := errors.New("the disk is broken")
	for name, open := range map[string]func() io.Reader{
		"whole":         func() io.Reader { return strings.NewReader("<r>" + records + "</r>") },
		"early fault":   func() io.Reader { return strings.NewReader("<r></b>" + records + records) },
		"late fault":    func() io.Reader { return strings.NewReader("<r>" + records + "\x01</r>") },
		"failed reader": func() io.Reader { return io.MultiReader(strings.NewReader("<r>"+records), iotest.ErrReader(broken)) },
	} {
		var batches [2][]Batch
		var faults [2]string
		for i, size := range []int64{0, readAheadFrom} {
			r := open()
			o := Options{Limits: Limits{Size: 1 << 30, Node: 1 << 20, Depth: 9, Paths: 9}, Batch: 100_000, Size: size}
			faults[i] = fmt.Sprint(Scan(r, o, func(b *Batch) error {
				batches[i] = append(batches[i], *b)
				return nil
			}))
			_, _ = r.Read(make([]byte, 1)) // the race detector would see a goroutine that still reads
		}
		if (faults[0] == "<nil>") != (name == "whole") || faults[0] != faults[1] || name == "whole" && !reflect.DeepEqual(batches[0], batches[1]) {
			t.Errorf("%s: %d batches and %s, but reading ahead %d and %s", name, len(batches[0]), faults[0], len(batches[1]), faults[1])
		}
	}
}
