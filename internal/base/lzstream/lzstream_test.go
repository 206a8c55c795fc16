package lzstream

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func record(r *rand.Rand, n int) []byte {
	return fmt.Appendf(nil, "<vehicle id='%d' line='%d'><at>2026-03-01T10:%02d:%02d</at><lat>53.%d</lat>%s</vehicle>", n%40, n%7, n/60%60, n%60, r.IntN(1e5), bytes.Repeat([]byte("<stop/>"), 100))
}

func TestMessagesComeBack(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var e Encoder
	var d Decoder
	earlier := [][]byte{{}}
	for n := range 1500 {
		var message []byte
		switch r.IntN(8) {
		case 0:
			message = earlier[r.IntN(len(earlier))]
		case 1:
			for range r.IntN(1 << r.IntN(13)) {
				message = append(message, byte(r.Uint32()))
			}
		case 2:
			message = bytes.Repeat([]byte{byte(n), 1}, r.IntN(1<<r.IntN(20)))
		default:
			message = record(r, n)
		}
		if n%500 == 499 {
			e, d = *e.Clone(), *d.Clone()
		}
		got, err := d.Decode(e.Encode(nil, message), len(message))
		if err != nil || !bytes.Equal(got, message) {
			t.Fatalf("message %d of %d bytes came back as %d bytes: %v", n, len(message), len(got), err)
		}
		earlier = append(earlier, message)
	}
	for range 1000 {
		e.Encode(nil, record(r, 1))
	}
	if cap(e.history) > 4*Window {
		t.Errorf("after short messages the history still takes %d bytes", cap(e.history))
	}
}

func TestLikeMessagesCostLittle(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var e Encoder
	size := 0
	for n := range 1000 {
		size += len(e.Encode(nil, record(r, n)))
	}
	if size > 1000*16 {
		t.Errorf("a message takes %d bytes", size/1000)
	}
}

func TestDecoderKeepsItsLimit(t *testing.T) {
	code := new(Encoder).Encode(nil, make([]byte, 1<<20))
	if _, err := new(Decoder).Decode(code, 1<<20-1); err == nil {
		t.Error("a message beyond the limit was decoded")
	}
	if _, err := new(Decoder).Decode(append(code, 0), 1<<20); err == nil {
		t.Error("a byte to spare was accepted")
	}
}

func FuzzDecode(f *testing.F) {
	var e Encoder
	r := rand.New(rand.NewPCG(1, 1))
	f.Add(e.Encode(nil, record(r, 1)), e.Encode(nil, record(r, 2)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var hostile, d Decoder
		var e Encoder
		if _, err := hostile.Decode(first, 1<<16); err == nil {
			_, _ = hostile.Decode(second, 1<<16) // it need only return
		}
		for _, message := range [][]byte{first, second, slices.Concat(second, first)} {
			if got, err := d.Decode(e.Encode(nil, message), len(message)); err != nil || !bytes.Equal(got, message) {
				t.Fatalf("%q came back as %q: %v", message, got, err)
			}
		}
	})
}

func BenchmarkMessage(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 1))
	var messages [][]byte
	for n := range 5000 {
		messages = append(messages, record(r, n))
	}
	var e Encoder
	var d Decoder
	var code []byte
	for n := 0; b.Loop(); n++ {
		code = e.Encode(code[:0], messages[n%len(messages)])
		if _, err := d.Decode(code, 1<<20); err != nil {
			b.Fatal(err)
		}
	}
}
