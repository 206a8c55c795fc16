package xmlscan

import (
	"strings"
	"testing"
)

func TestRoomOfABatchFollowsADocumentOfUnknownSize(t *testing.T) {
	for _, records := range []int{1000, 3000, 10_000, 30_000} {
		document := "<r>" + strings.Repeat("<a>a value of some forty bytes, or near it</a>", records) + "</r>"
		o := Options{Limits: Limits{Size: 1 << 30, Node: 1 << 20, Depth: 9, Paths: 9}, Batch: DefaultBatch}
		used, room := 0, 0
		err := Scan(strings.NewReader(document), o, func(b *Batch) error {
			used, room = used+len(b.Values), room+cap(b.Values)
			return nil
		})
		if err != nil || used == 0 || room > 6*used {
			t.Errorf("%d bytes of values have room for %d: %v", used, room, err)
		}
	}
}
