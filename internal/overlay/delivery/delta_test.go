package delivery_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// version is a feed's document in which one record has changed, and whose text outside
// the results of the chain is given.
func version(seq uint64, records int, outside string) (*delivery.Delivery, map[string][]string) {
	var b strings.Builder
	for i := range records {
		text := fmt.Sprintf("%x", uint64(i+1)*0x9e3779b97f4a7c15)
		if i == int(seq)%records {
			text = fmt.Sprint("changed in ", seq)
		}
		fmt.Fprintf(&b, `<b n="%d"><d k="%d">%s</d></b>`, i%4, i, text)
	}
	doc, index := must(codec.Read(strings.NewReader("<a><c>"+outside+"</c>"+b.String()+"</a>"), codec.Options{})), sqit.New()
	for _, xpath := range chain {
		index.Insert(must(sxp.Parse(xpath, nil)))
	}
	var answers []delivery.Answer
	want := map[string][]string{}
	for _, m := range index.Evaluate(doc) {
		answers, want[chain[m.ID]] = append(answers, delivery.Answer{Query: id(chain[m.ID]), After: seq - 1, Result: m.Result}), items(doc, m.Result)
	}
	return must(delivery.Seal(keyOf(1), trust.Channel, seq, doc, answers)), want
}

// An end is one side of a request on a link of protocol 2.
type end struct {
	link delivery.Link
	base delivery.Base
}

func newEnd() *end {
	bases := delivery.NewBases(64 << 20)
	return &end{delivery.Link{Streaming: true, Bases: bases}, delivery.Base{Limit: bases.Limit()}}
}

func (e *end) send(from *delivery.Delivery, xpaths ...string) [][]byte {
	out, _ := from.Narrow(id(xpaths[0]), ids(xpaths[1:]))
	out.Base = &e.base
	for frames := [][]byte{out.Header()}; ; {
		part, err := out.Next(context.Background(), &e.link)
		if errors.Is(err, io.EOF) {
			return frames
		}
		frames = append(frames, must(part, err))
	}
}

func (e *end) receive(frames [][]byte, trust delivery.Trust, xpath string) (*delivery.Delivery, error) {
	in, err := delivery.Receive(frames[0], trust, id(xpath))
	if err != nil {
		return nil, err
	}
	in.Base = e.base
	for _, part := range frames[1:] {
		if err := in.Add(&e.link, part); err != nil {
			return nil, err
		}
	}
	if !in.Done() {
		return nil, io.ErrUnexpectedEOF
	}
	e.base = in.KeepAsBase(&e.link)
	return in.Verified(), nil
}

// clone returns an end that can take the next result without this one moving on.
func (e *end) clone() *end { return &end{*e.link.Clone(), e.base} }

// afterFirstVersion returns both ends of a link that has carried document 1.
func afterFirstVersion(records int, outside string, xpaths ...string) (sender, receiver *end) {
	sender, receiver = newEnd(), newEnd()
	first, _ := version(1, records, outside)
	must(receiver.receive(sender.send(first, xpaths...), trust, xpaths[0]))
	return sender, receiver
}

func TestRelaysMakeTheirChildrensDeltas(t *testing.T) {
	var senders, receivers []*end
	for range chain {
		senders, receivers = append(senders, newEnd()), append(receivers, newEnd())
	}
	for seq := uint64(1); seq <= 4; seq++ {
		held, want := version(seq, 4000, "secret")
		for depth, xpath := range chain {
			frames := senders[depth].send(held, chain[depth:]...)
			// The block's length comes first, and after the block the places of the results below.
			if size, _ := binary.Uvarint(frames[1]); seq > 1 && size > 120 {
				t.Errorf("document %d, %s: a change to two records costs %d bytes", seq, xpath, size)
			}
			if held = must(receivers[depth].receive(frames, trust, xpath)); !slices.Equal(resultOf(held), want[xpath]) {
				t.Fatalf("document %d, %s: got %.200q", seq, xpath, resultOf(held))
			}
		}
	}
}

// The child's result on document 2 repeats text that document 1 had outside it.
func TestADeltaDependsOnNothingOutsideTheResults(t *testing.T) {
	var parts [][]byte
	for _, outside := range []string{"changed in 2", "something else"} {
		sender, _ := afterFirstVersion(400, outside, chain[0])
		second, _ := version(2, 400, outside+" again")
		parts = append(parts, sender.send(second, chain[0])[1])
	}
	if !bytes.Equal(parts[0], parts[1]) {
		t.Errorf("the same results gave the deltas %x and %x", parts[0], parts[1])
	}
}

func TestNamingAnothersBaseGetsTheWhole(t *testing.T) {
	sender, _ := afterFirstVersion(400, "", chain[0])
	second, want := version(2, 400, "")
	spy := &end{delivery.Link{Streaming: true, Bases: sender.link.Bases}, sender.base}
	if got := must(newEnd().receive(spy.send(second, chain[1]), trust, chain[1])); !slices.Equal(resultOf(got), want[chain[1]]) {
		t.Errorf("got %.200q", resultOf(got))
	}
}

func TestFalseDeltasAndBasesAreNoticed(t *testing.T) {
	sender, receiver := afterFirstVersion(400, "", chain[0])
	second, want := version(2, 400, "")
	third, _ := version(3, 400, "")
	frames := sender.clone().send(second, chain[0])
	for bit := range 8 * len(frames[1]) {
		altered := slices.Clone(frames[1])
		altered[bit/8] ^= 1 << (bit % 8)
		if got, err := receiver.clone().receive([][]byte{frames[0], altered}, trust, chain[0]); err == nil && !slices.Equal(resultOf(got), want[chain[0]]) {
			t.Fatalf("changing bit %d changed the result", bit)
		}
	}
	if _, err := receiver.clone().receive([][]byte{frames[0], sender.clone().send(third, chain[0])[1]}, trust, chain[0]); !errors.Is(err, delivery.ErrInvalid) {
		t.Errorf("the delta to another document: %v", err)
	}
	sender.send(third, chain[0])
	if _, err := receiver.clone().receive(sender.send(second, chain[0]), trust, chain[0]); !errors.Is(err, delivery.ErrNoBase) {
		t.Errorf("a delta from another base: %v", err)
	}
}

func TestASmallDeltaCannotExceedTheLimits(t *testing.T) {
	sender, receiver := afterFirstVersion(4000, "", chain[0])
	second, _ := version(2, 4000, "")
	frames, tight := sender.send(second, chain[0]), trust
	tight.Limits.Size = 10_000
	if _, err := receiver.receive(frames, tight, chain[0]); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("a delta of %d bytes gave %v", len(frames[1]), err)
	}
}

func TestGoldenDeltas(t *testing.T) {
	const file, versions = "testdata/v2-deltas.json", 3
	if _, err := os.Stat(file); err != nil && *addGolden {
		var all [][][]byte
		sender := newEnd()
		for seq := uint64(1); seq <= versions; seq++ {
			sealed, _ := version(seq, 60, "")
			all = append(all, sender.send(sealed, chain...))
		}
		must(0, os.WriteFile(file, must(json.MarshalIndent(all, "", " ")), 0o644))
	}
	var all [versions][][]byte
	must(0, json.Unmarshal(must(os.ReadFile(file)), &all))
	receiver := newEnd()
	for i, frames := range all {
		_, want := version(uint64(i+1), 60, "")
		held := must(receiver.receive(frames, trust, chain[0]))
		if !slices.Equal(resultOf(held), want[chain[0]]) || !slices.Equal(resultOf(must(pass(held, chain[3]))), want[chain[3]]) {
			t.Errorf("document %d has a wrong result", i+1)
		}
	}
}

func FuzzReceiveDelta(f *testing.F) {
	sender, receiver := afterFirstVersion(60, "", chain...)
	second, want := version(2, 60, "")
	for _, frames := range [][][]byte{sender.send(second, chain...), newEnd().send(second, chain...)} {
		f.Add(frames[0], frames[1])
	}
	small := trust
	small.Limits.Node = 1 << 16
	f.Fuzz(func(t *testing.T, header, part []byte) {
		held, _ := receiver.clone().receive([][]byte{header, part}, small, chain[0])
		for depth := 0; held != nil && depth < len(chain); depth++ {
			if held, _ = pass(held, chain[depth:]...); held != nil && !slices.Equal(resultOf(held), want[chain[depth]]) {
				t.Fatalf("a wrong result at depth %d", depth)
			}
		}
	})
}
