package site

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"os"
	"testing"

	"github.com/klauspost/compress/s2"
)

var update = flag.Bool("update", false, "rewrite the golden file")

func TestGoldenExchange(t *testing.T) {
	const name, rows = "testdata/exchange-v1.bin", "<rows/>"
	var request, answer bytes.Buffer
	err := errors.Join(
		sendJSON(&request, requestHeader{verbQuery, Store{"items", "0123456789abcdef"}, 1, "token", "invitation"}),
		sendJSON(&request, Query{Listing, map[string]string{"n0": "urn:a"}, []string{"CD"}, []string{"a.xml"}, nil}),
		send(&answer, kindRows, s2.Encode(nil, []byte(rows))),
		send(&answer, kindDone, nil))
	exchange := append(request.Bytes(), answer.Bytes()...)
	if *update {
		err = errors.Join(err, os.WriteFile(name, exchange, 0o600))
	}
	if want, unread := os.ReadFile(name); err != nil || !bytes.Equal(exchange, want) {
		t.Fatalf("got %q, want %q: %v", exchange, want, errors.Join(err, unread))
	}
	// An answer that is cut anywhere must not pass for whole.
	for size := range answer.Len() + 1 {
		got := ""
		err := readAnswer(bufio.NewReader(bytes.NewReader(answer.Bytes()[:size])), func(xml []byte, _ int) error {
			got += string(xml)
			return nil
		})
		if whole := size == answer.Len(); (err == nil) != whole || whole && got != rows {
			t.Errorf("%d of %d bytes gave %q and %v", size, answer.Len(), got, err)
		}
	}
}
