package delivery_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(seed byte) crypto.PrivKey {
	key, _, err := crypto.GenerateEd25519Key(rand.NewChaCha8([32]byte{seed}))
	return must(key, err)
}

var trust = delivery.Trust{Server: keyOf(1).GetPublic(), Channel: "news", Proved: new(delivery.Proved)}

// Each query covers the next, and the second tests what its parent lacks.
var chain = []string{"/a/b", "/a[c]/b[@n>1]", "/a/b[@n>1]//d", "/a/b[@n>2]//d/@k"}

const outsider = "/a/c"

func id(xpath string) delivery.QueryID { return (delivery.Form{}).ID(must(sxp.Parse(xpath, nil))) }

func ids(xpaths []string) (all []delivery.QueryID) {
	for _, xpath := range xpaths {
		all = append(all, id(xpath))
	}
	return all
}

func document(records int) string {
	var b strings.Builder
	b.WriteString(`<a xmlns:x="urn:x">`)
	for i := range records {
		fmt.Fprintf(&b, `<b n="%d"><d k="%d">text<d k="inner"/></d><x:e/></b>`, i%4, i)
	}
	return b.String() + "<c>secret</c></a>"
}

func items(doc *codec.Document, r sqit.Result) (all []string) {
	for item := range r.Items(doc) {
		all = append(all, item.XML())
	}
	return all
}

// seal returns the server's delivery, and each query's result as XML.
func seal(seq uint64, records, blockSize int) (*delivery.Delivery, map[string][]string) {
	doc := must(codec.Read(strings.NewReader(document(records)), codec.Options{BlockSize: blockSize}))
	xpaths, index := append([]string{outsider}, chain...), sqit.New()
	for _, xpath := range xpaths {
		index.Insert(must(sxp.Parse(xpath, nil)))
	}
	var answers []delivery.Answer
	want := map[string][]string{}
	for _, m := range index.Evaluate(doc) {
		answers, want[xpaths[m.ID]] = append(answers, delivery.Answer{Query: id(xpaths[m.ID]), After: seq / 2, Result: m.Result}), items(doc, m.Result)
	}
	return must(delivery.Seal(keyOf(1), trust.Channel, seq, doc, answers)), want
}

// send returns the header and the parts for a query and those below it.
func send(from *delivery.Delivery, link *delivery.Link, xpaths []string) ([][]byte, error) {
	out, ok := from.Narrow(id(xpaths[0]), ids(xpaths[1:]))
	if !ok {
		return nil, delivery.ErrLacking
	}
	frames := [][]byte{out.Header()}
	for {
		part, err := out.Next(context.Background(), link)
		if errors.Is(err, io.EOF) {
			return frames, nil
		} else if err != nil {
			return nil, err
		}
		frames = append(frames, part)
	}
}

func receive(frames [][]byte, link *delivery.Link, trust delivery.Trust, xpath string) (*delivery.Delivery, error) {
	in, err := delivery.Receive(frames[0], trust, id(xpath))
	for i := 1; err == nil && i < len(frames); i++ {
		err = in.Add(link, frames[i])
	}
	if err != nil {
		return nil, err
	} else if !in.Done() {
		return nil, io.ErrUnexpectedEOF
	}
	return in.Verified(), nil
}

func pass(from *delivery.Delivery, xpaths ...string) (*delivery.Delivery, error) {
	frames, err := send(from, new(delivery.Link), xpaths)
	if err != nil {
		return nil, err
	}
	return receive(frames, new(delivery.Link), trust, xpaths[0])
}

func resultOf(d *delivery.Delivery) []string {
	doc, result, err := d.Result()
	return items(doc, must(result, err))
}

func TestRelayedResultsAreExact(t *testing.T) {
	for _, size := range [][2]int{{8, 0}, {40, 300}, {9000, 200_000}} {
		senders, receivers := make([]delivery.Link, len(chain)), make([]delivery.Link, len(chain))
		for seq := uint64(5); seq < 8; seq++ {
			held, want := seal(seq, size[0]+int(seq), size[1])
			for depth, xpath := range chain {
				held = must(receive(must(send(held, &senders[depth], chain[depth:])), &receivers[depth], trust, xpath))
				if after, _ := held.After(id(xpath)); !slices.Equal(resultOf(held), want[xpath]) || held.Seq() != seq || after != seq/2 {
					t.Fatalf("%v, document %d, %s: got %.200q", size, seq, xpath, resultOf(held))
				}
			}
		}
	}
}

func TestAtomsAndErrorsAreSigned(t *testing.T) {
	doc := must(codec.Read(strings.NewReader("<a/>"), codec.Options{}))
	number := sqit.Result{Atoms: []sqit.Atom{{Kind: "number", Text: "7"}}}
	sealed := must(delivery.Seal(keyOf(1), trust.Channel, 1, doc, []delivery.Answer{
		{Query: id("3+4"), Result: number}, {Query: id("/x"), Result: sqit.Result{Err: errors.New("over budget")}},
	}))
	if got := resultOf(must(pass(must(pass(sealed, "3+4")), "3+4"))); !slices.Equal(got, []string{"7"}) {
		t.Errorf("got %q", got)
	}
	if _, r, err := must(pass(sealed, "/x")).Result(); err != nil || r.Err == nil || r.Err.Error() != "over budget" {
		t.Errorf("got %v, %v", r, err)
	}
}

// An altered byte must be refused, or leave what every level delivers right.
func TestNoAlteredByteChangesAResult(t *testing.T) {
	for _, blockSize := range []int{0, 200} {
		sealed, want := seal(9, 8, blockSize)
		frames := must(send(sealed, new(delivery.Link), chain))
		for f := range frames {
			for at := range frames[f] {
				altered := slices.Clone(frames)
				altered[f] = bytes.Clone(frames[f])
				altered[f][at] ^= 1 << (at % 8)
				held, err := receive(altered, new(delivery.Link), trust, chain[0])
				for depth := 0; err == nil; depth++ {
					if after, _ := held.After(id(chain[depth])); !slices.Equal(resultOf(held), want[chain[depth]]) || held.Seq() != 9 || after != 4 {
						t.Fatalf("frame %d, byte %d: a wrong result at depth %d", f, at, depth)
					}
					if depth+1 == len(chain) {
						break
					}
					if held, err = pass(held, chain[depth+1:]...); errors.Is(err, delivery.ErrInvalid) {
						t.Fatalf("frame %d, byte %d: an honest relay is blamed: %v", f, at, err)
					}
				}
			}
		}
	}
}

func TestDeliveryIsBoundToServerChannelQueryAndOrder(t *testing.T) {
	sealed, _ := seal(9, 9000, 150_000)
	frames := must(send(sealed, new(delivery.Link), chain[:1]))
	for name, c := range map[string]struct {
		frames [][]byte
		trust  delivery.Trust
		xpath  string
	}{
		"server":  {frames, delivery.Trust{Server: keyOf(2).GetPublic(), Channel: trust.Channel}, chain[0]},
		"channel": {frames, delivery.Trust{Server: trust.Server, Channel: "other"}, chain[0]},
		"query":   {frames, trust, chain[1]},
		"order":   {[][]byte{frames[0], frames[2], frames[1]}, trust, chain[0]},
		"surplus": {append(slices.Clone(frames), frames[1]), trust, chain[0]},
	} {
		if _, err := receive(c.frames, new(delivery.Link), c.trust, c.xpath); !errors.Is(err, delivery.ErrInvalid) {
			t.Errorf("another %s: got %v", name, err)
		}
	}
}

func TestRelayForwardsBeforeItHasTheWhole(t *testing.T) {
	sealed, _ := seal(9, 40, 300)
	frames := must(send(sealed, new(delivery.Link), chain[:2]))
	in := must(delivery.Receive(frames[0], trust, id(chain[0])))
	must(0, in.Add(new(delivery.Link), frames[1]))
	out, _ := in.Verified().Narrow(id(chain[1]), nil)
	var link delivery.Link
	if part, err := out.Next(t.Context(), &link); len(part) == 0 {
		t.Fatalf("no first part: %v", err)
	}
	go in.Abort()
	if _, err := out.Next(t.Context(), &link); !errors.Is(err, delivery.ErrLacking) {
		t.Errorf("after an abort: %v", err)
	}
}

func TestParentThatLacksAResult(t *testing.T) {
	sealed, _ := seal(9, 40, 300)
	if got := sealed.Supplies(id(chain[1]), ids([]string{outsider, chain[0], chain[1], chain[2], "/none"})); !slices.Equal(got, []bool{false, false, true, true, false}) {
		t.Errorf("got %v", got)
	}
	if _, err := pass(must(pass(sealed, chain[1], chain[0])), chain[0]); !errors.Is(err, delivery.ErrLacking) {
		t.Errorf("got %v", err)
	}
	if _, ok := sealed.Ticket(id(chain[0]), id(outsider), nil); ok {
		t.Error("a ticket for a result that the parent lacks")
	}
}

func TestTicket(t *testing.T) {
	for _, blockSize := range []int{0, 300} {
		sealed, want := seal(9, 40, blockSize)
		parent := must(pass(sealed, chain[0]))
		ticket, _ := sealed.Ticket(id(chain[0]), id(chain[1]), ids(chain[2:]))
		child := must(pass(must(parent.Redeem(ticket, id(chain[1]))), chain[1:]...))
		if !slices.Equal(resultOf(child), want[chain[1]]) || !slices.Equal(resultOf(must(pass(child, chain[3]))), want[chain[3]]) {
			t.Error("a wrong result")
		}
		if _, err := parent.Redeem(ticket, id(chain[2])); !errors.Is(err, delivery.ErrInvalid) {
			t.Errorf("another child's ticket: %v", err)
		}
		later, _ := seal(10, 40, blockSize)
		if _, err := must(pass(later, chain[0])).Redeem(ticket, id(chain[1])); !errors.Is(err, delivery.ErrInvalid) {
			t.Errorf("another document's ticket: %v", err)
		}
	}
}

func TestSkimKeepsTheLinkInStep(t *testing.T) {
	var sender, receiver delivery.Link
	first, _ := seal(1, 8, 0)
	second, want := seal(2, 9, 0)
	must(0, receiver.Skim(must(send(first, &sender, chain))[1], codec.Limits{}))
	if got := resultOf(must(receive(must(send(second, &sender, chain)), &receiver, trust, chain[0]))); !slices.Equal(got, want[chain[0]]) {
		t.Errorf("got %q", got)
	}
}

var addGolden = flag.Bool("add-golden", false, "write the golden file if it is missing")

func TestGoldenDelivery(t *testing.T) {
	const file = "testdata/v1-delivery.json"
	sealed, want := seal(9, 12, 300)
	if _, err := os.Stat(file); err != nil && *addGolden {
		must(0, os.WriteFile(file, must(json.MarshalIndent(must(send(sealed, new(delivery.Link), chain)), "", " ")), 0o644))
	}
	var frames [][]byte
	must(0, json.Unmarshal(must(os.ReadFile(file)), &frames))
	held := must(receive(frames, new(delivery.Link), trust, chain[0]))
	if !slices.Equal(resultOf(held), want[chain[0]]) || !slices.Equal(resultOf(must(pass(held, chain[3]))), want[chain[3]]) {
		t.Error("a wrong result")
	}
}

func FuzzReceive(f *testing.F) {
	sealed, want := seal(9, 8, 0)
	frames, parent := must(send(sealed, new(delivery.Link), chain[1:])), must(pass(sealed, chain[0]))
	ticket, _ := sealed.Ticket(id(chain[0]), id(chain[1]), ids(chain[2:]))
	f.Add(frames[0], frames[1], ticket)
	small := trust
	small.Limits.Node = 1 << 16
	f.Fuzz(func(t *testing.T, header, part, ticket []byte) {
		received, _ := receive([][]byte{header, part}, new(delivery.Link), small, chain[1])
		redeemed, _ := parent.Redeem(ticket, id(chain[1]))
		for _, held := range []*delivery.Delivery{received, redeemed} {
			for depth := 1; held != nil && depth < len(chain); depth++ {
				if held, _ = pass(held, chain[depth:]...); held != nil && !slices.Equal(resultOf(held), want[chain[depth]]) {
					t.Fatalf("a wrong result at depth %d", depth)
				}
			}
		}
	})
}
