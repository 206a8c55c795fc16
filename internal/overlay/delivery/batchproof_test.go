package delivery_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
)

// TestProofsOfEveryShapeOfTree passes a batch through a relay, for numbers of leaves on
// both sides of each change in how they are divided among trees.
func TestProofsOfEveryShapeOfTree(t *testing.T) {
	key, public, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	doc, err := codec.Read(strings.NewReader("<a/>"), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	id := func(leaf int) delivery.QueryID { return delivery.QueryID{byte(leaf), byte(leaf >> 8)} }
	narrow := func(b *delivery.Batch, own int, below ...int) delivery.Message {
		target := delivery.Target{Slot: 1, Query: id(own)}
		for _, leaf := range below {
			target.Below = append(target.Below, id(leaf))
		}
		m, err := b.Narrow(&delivery.Link{Streaming: true}, []delivery.Target{target}, true)
		if err != nil || m.Body == nil {
			t.Fatalf("leaf %d is refused: %v", own, err)
		}
		return m
	}
	receive := func(m delivery.Message) (*delivery.Batch, error) {
		b, _, err := delivery.ReceiveBatch(m, delivery.Trust{Server: public}, &delivery.Link{Streaming: true}, 1)
		return b, err
	}
	for _, shape := range []struct{ leaves, documents, longestProof int }{
		{1, 1, 80}, {8, 1, 125}, {9, 1, 125}, {512, 1, 125}, {513, 1, 141}, {2048, 1, 157}, {2049, 1, 173}, {512, 2, 221},
	} {
		sealed := delivery.NewBatch(key, "c", 1, uint64(shape.documents))
		for leaf := range shape.leaves {
			sealed.AddQuery(id(leaf), 0)
		}
		for seq := range uint64(shape.documents) {
			for leaf := range shape.leaves {
				sealed.AddResult(id(leaf), seq+1, doc, sqit.Result{Atoms: []sqit.Atom{{Kind: "number", Text: fmt.Sprint(leaf)}}})
			}
		}
		last := shape.leaves - 1
		toRelay := narrow(sealed, last/2, 0, last)
		relayed, err := receive(toRelay)
		if err != nil {
			t.Fatalf("%+v: %v", shape, err)
		}
		for _, leaf := range []int{0, last} {
			toChild := narrow(relayed, leaf)
			if _, err := receive(toChild); err != nil || len(toChild.Proof) > shape.longestProof+1 {
				t.Errorf("%+v: leaf %d has a proof of %d bytes: %v", shape, leaf, len(toChild.Proof), err)
			}
		}
		for at := 0; at < len(toRelay.Proof); at += 3 {
			forged := delivery.Message{Body: toRelay.Body, Proof: slices.Clone(toRelay.Proof)}
			forged.Proof[at] ^= 2
			if _, err := receive(forged); !errors.Is(err, delivery.ErrInvalid) {
				t.Errorf("%+v: a change to byte %d of the proof gives %v", shape, at, err)
			}
		}
	}
}
