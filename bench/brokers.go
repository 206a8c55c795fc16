package main

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/peer"
)

const (
	subscribers    = 100
	brokerWarmUp   = 4
	brokerMessages = 20
	brokerSize     = 300_000
)

// A broker carries one feed to subscribers that each have a query.
type broker struct {
	publish func(xml []byte) error
	// traffic returns the bytes that the origin has sent, and that all
	// subscribers have received.
	traffic func() (sent, received int64)
	close   func()
}

func (b *bench) brokers() error {
	messages := make([][]byte, brokerWarmUp+brokerMessages)
	for i := range messages {
		var site bytes.Buffer
		if err := generate.Auction().Write(&site, generate.Shape{Seed: uint64(i), Size: brokerSize}); err != nil {
			return err
		}
		messages[i] = site.Bytes()
	}
	samples, err := parseAll(messages[:1])
	if err != nil {
		return err
	}
	mix := generate.PaperMix()
	mix.Count, mix.Zipf = subscribers, 0.8
	queries := generate.Queries(samples, mix)
	want, err := expect(queries, messages)
	if err != nil {
		return err
	}
	table("100 subscribers on loopback, for each 300 kB document", "system", "sent by the origin", "received by a subscriber", "p50", "p99")
	for _, system := range []struct {
		name  string
		start func(context.Context, []string, *arrivals) (broker, error)
	}{{"Twigcast", b.twigcastBroker}, {"NATS", natsBroker}, {"gossipsub", gossipBroker}} {
		if err := measureBroker(system.name, system.start, queries, messages, want); err != nil {
			return fmt.Errorf("%s: %w", system.name, err)
		}
	}
	return nil
}

func measureBroker(name string, start func(context.Context, []string, *arrivals) (broker, error), queries []string, messages [][]byte, want []expected) error {
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	got := newArrivals()
	system, err := start(ctx, queries, got)
	if err != nil {
		return err
	}
	defer system.close()
	// Copies and acknowledgements may still be under way when the last result is in.
	settled := func() (sent, received int64) {
		time.Sleep(2 * time.Second)
		return system.traffic()
	}
	if _, err := got.oneByOne(ctx, system.publish, messages[:brokerWarmUp], want); err != nil {
		return err
	}
	sentBefore, receivedBefore := settled()
	waits, err := got.oneByOne(ctx, system.publish, messages[brokerWarmUp:], want[brokerWarmUp:])
	if err != nil {
		return err
	}
	sent, received := settled()
	kilobytes := func(n int64) string { return fmt.Sprintf("%.1f kB", float64(n)/brokerMessages/1e3) }
	row(name, kilobytes(sent-sentBefore), kilobytes((received-receivedBefore)/subscribers), percentile(waits, 50), percentile(waits, 99))
	return nil
}

func (b *bench) twigcastBroker(ctx context.Context, queries []string, got *arrivals) (broker, error) {
	n, err := b.network()
	if err != nil {
		return broker{}, err
	}
	for _, q := range queries {
		config := peer.Config{Servers: []string{n.Addrs()[0]}, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxChildren: 8, Handle: got.handle}
		if err := n.join(config, q); err != nil {
			n.close()
			return broker{}, err
		}
	}
	// What the peers send counts as received by peers, though a little goes to the server.
	return broker{n.publish, func() (sent, received int64) {
		status, _ := n.Status(ctx) // fails only once the run has
		for _, p := range n.peers {
			received += p.Status().BytesSent
		}
		return status.BytesSent, status.BytesSent + received
	}, n.close}, nil
}

// compressing has a broker that knows nothing of XML carry whole documents.
func compressing(send func([]byte) error) (func([]byte) error, error) {
	encoder, err := zstd.NewWriter(nil)
	return func(xml []byte) error { return send(encoder.EncodeAll(xml, nil)) }, err
}

// filter is such a broker's subscriber. A fault shows as a missing result.
func filter(query string, got *arrivals) (func(packed []byte), error) {
	index, err := indexOf([]string{query})
	if err != nil {
		return nil, err
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	return func(packed []byte) {
		xml, _ := decoder.DecodeAll(packed, nil)
		if doc, err := codec.Read(bytes.NewReader(xml), codec.Options{}); err == nil {
			for _, m := range index.Evaluate(doc) {
				got.add(m.Count())
			}
		}
	}, err
}
