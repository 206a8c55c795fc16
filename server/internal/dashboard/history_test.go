package dashboard

import (
	"testing"
	"time"
)

func TestHistoryKeepsOneHour(t *testing.T) {
	var h History
	start := time.Unix(1e9, 0)
	h.add(map[string]Sample{"gone": {}}, start)
	for minute := range 90 {
		h.add(map[string]Sample{"news": {Head: uint64(minute)}}, start.Add(time.Duration(minute)*time.Minute))
	}
	if news := h.channels["news"]; len(h.channels) != 1 || len(news) != 61 || news[0].Head != 29 {
		t.Errorf("got %+v", h.channels)
	}
}
