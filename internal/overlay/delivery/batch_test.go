package delivery_test

import (
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/lzstream"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const firstInBatch = 5

// batchOf has a document of each number of records, and leaves out those with 0. It also
// returns each query's results as XML.
func batchOf(key byte, records ...int) (*delivery.Batch, map[string][]string) {
	b := delivery.NewBatch(keyOf(key), trust.Channel, firstInBatch, firstInBatch+uint64(len(records))-1)
	xpaths, index := append([]string{outsider}, chain...), sqit.New()
	for _, xpath := range xpaths {
		index.Insert(must(sxp.Parse(xpath, nil)))
		b.AddQuery(id(xpath), 2)
	}
	want := map[string][]string{}
	for i, n := range records {
		if n == 0 {
			continue
		}
		doc := must(codec.Read(strings.NewReader(document(n)), codec.Options{}))
		for _, m := range index.Evaluate(doc) {
			b.AddResult(id(xpaths[m.ID]), firstInBatch+uint64(i), doc, m.Result)
			want[xpaths[m.ID]] = append(want[xpaths[m.ID]], items(doc, m.Result)...)
		}
	}
	return b, want
}

func newStreaming() *delivery.Link { return &delivery.Link{Streaming: true} }

// narrow returns the message for a query and those below it.
func narrow(b *delivery.Batch, link *delivery.Link, xpaths ...string) delivery.Message {
	return must(b.Narrow(link, []delivery.Target{{Slot: 1, Query: id(xpaths[0]), Below: ids(xpaths[1:])}}, true))
}

// receiveBatch returns the batch, and the results of the query that it was sent for.
func receiveBatch(m delivery.Message, link *delivery.Link) (b *delivery.Batch, xml []string, err error) {
	b, targets, err := delivery.ReceiveBatch(m, trust, link, 1)
	if err != nil {
		return nil, nil, err
	}
	results, err := b.Results(targets)
	if err != nil {
		return nil, nil, err
	}
	for _, r := range results[0] {
		xml = append(xml, items(r.Slice, r.Value)...)
	}
	return b, xml, nil
}

// plainBody undoes the stream coder of a link's first message, and codedBody applies it.
func plainBody(m delivery.Message) []byte { return must(new(lzstream.Decoder).Decode(m.Body, 1<<20)) }
func codedBody(plain []byte) []byte       { return new(lzstream.Encoder).Encode(nil, plain) }

func TestRelayedBatchesAreExactAndHoldNothingElse(t *testing.T) {
	var senders, receivers []*delivery.Link
	for range chain {
		senders, receivers = append(senders, newStreaming()), append(receivers, newStreaming())
	}
	for round := range 3 {
		held, want := batchOf(1, 4+round, 0, 9, 5)
		if strings.Contains(string(plainBody(narrow(held, newStreaming(), chain...))), "secret") {
			t.Fatal("the batch has text from outside the results")
		}
		for depth, xpath := range chain {
			next, got, err := receiveBatch(narrow(held, senders[depth], chain[depth:]...), receivers[depth])
			if err != nil || !slices.Equal(got, want[xpath]) {
				t.Fatalf("round %d, %s: got %.200q, %v", round, xpath, got, err)
			}
			if span, _ := next.Span(id(xpath)); span != (delivery.Span{After: 2, Last: firstInBatch + 3}) {
				t.Fatalf("round %d, %s: the span is %+v", round, xpath, span)
			}
			held = next
		}
	}
}

func TestDocumentsCannotBeDroppedReorderedOrSplicedInABatch(t *testing.T) {
	genuine, _ := batchOf(1, 4, 5, 6, 0)
	other, _ := batchOf(1, 7, 8, 9, 0)
	for name, records := range map[string][]int{
		"nothing changed": {4, 5, 6, 0},
		"first dropped":   {0, 5, 6, 0}, "middle dropped": {4, 0, 6, 0}, "last dropped": {4, 5, 0, 0}, "cut short": {4, 5},
		"reordered": {5, 4, 6, 0}, "renumbered": {4, 5, 0, 6}, "repeated": {4, 5, 6, 6}, "spliced": {4, 8, 6, 0},
	} {
		forged, _ := batchOf(2, records...)
		body := narrow(forged, newStreaming(), chain[0]).Body
		for from, signed := range []*delivery.Batch{genuine, other} {
			_, _, err := receiveBatch(delivery.Message{Body: body, Proof: narrow(signed, newStreaming(), chain[0]).Proof}, newStreaming())
			if honest := name == "nothing changed" && from == 0; honest && err != nil || !honest && !errors.Is(err, delivery.ErrInvalid) {
				t.Errorf("%s, with proof %d: %v", name, from, err)
			}
		}
	}
}

// checkBatch fails if a message gives anybody in the chain other results than the server's.
// It returns how far down the chain they got.
func checkBatch(t *testing.T, m delivery.Message, want map[string][]string) (depth int) {
	for ; depth < len(chain) && m.Body != nil; depth++ {
		held, got, err := receiveBatch(m, newStreaming())
		if err != nil && depth > 0 {
			t.Fatalf("an honest relay passed on what its child refuses: %v", err)
		} else if err != nil {
			break
		}
		// The slot decides whose results these are, and the receiver checks that against its request.
		if !slices.ContainsFunc(chain[depth:], func(xpath string) bool { return slices.Equal(got, want[xpath]) }) {
			t.Fatalf("wrong results at depth %d: %.200q", depth, got)
		}
		if depth+1 < len(chain) {
			m = narrow(held, newStreaming(), chain[depth+1:]...)
		}
	}
	return depth
}

func TestNoAlteredByteOfABatchChangesAResult(t *testing.T) {
	sealed, want := batchOf(1, 4, 5)
	m := narrow(sealed, newStreaming(), chain...)
	plain, stoppedByARelay := plainBody(m), 0
	for at := range plain {
		altered := slices.Clone(plain)
		altered[at] ^= 1
		if depth := checkBatch(t, delivery.Message{Body: codedBody(altered), Proof: m.Proof}, want); depth > 0 && depth < len(chain) {
			stoppedByARelay++
		}
	}
	if stoppedByARelay == 0 {
		t.Error("no change reached the places of the results below the receiver")
	}
}

func TestGoldenBatches(t *testing.T) {
	const file = "testdata/v2-batches.json"
	rounds := [][]int{{4, 0, 9}, {5}, {6, 7}}
	if _, err := os.Stat(file); err != nil && *addGolden {
		var messages []delivery.Message
		link := newStreaming()
		for _, records := range rounds {
			sealed, _ := batchOf(1, records...)
			messages = append(messages, narrow(sealed, link, chain...))
		}
		must(0, os.WriteFile(file, must(json.MarshalIndent(messages, "", " ")), 0o644))
	}
	var messages []delivery.Message
	must(0, json.Unmarshal(must(os.ReadFile(file)), &messages))
	link := newStreaming()
	for i, records := range rounds {
		_, want := batchOf(1, records...)
		held, got, err := receiveBatch(messages[i], link)
		if err != nil || !slices.Equal(got, want[chain[0]]) {
			t.Fatalf("message %d: got %.200q, %v", i, got, err)
		}
		if _, got, err = receiveBatch(narrow(held, newStreaming(), chain[3]), newStreaming()); !slices.Equal(got, want[chain[3]]) {
			t.Errorf("message %d, relayed: got %.200q, %v", i, got, err)
		}
	}
}

func FuzzReceiveBatch(f *testing.F) {
	sealed, want := batchOf(1, 4, 0, 5)
	for depth := range chain {
		m := narrow(sealed, newStreaming(), chain[depth:]...)
		f.Add(plainBody(m), m.Proof)
	}
	direct := trust
	direct.AcceptUnsigned = true
	f.Fuzz(func(t *testing.T, plain, proof []byte) {
		checkBatch(t, delivery.Message{Body: codedBody(plain), Proof: proof}, want)
		// What comes from the server is believed, and must do no harm all the same.
		if b, targets, err := delivery.ReceiveBatch(delivery.Message{Body: codedBody(plain)}, direct, newStreaming(), 4); err == nil {
			results, _ := b.Results(targets)
			for _, r := range slices.Concat(results...) {
				items(r.Slice, r.Value)
			}
		}
	})
}
