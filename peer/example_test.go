package peer_test

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sxp"
)

func Example() {
	address, stop := serve(`<alerts><alert level="1">Fog</alert><alert level="3">Flood</alert></alerts>`)
	defer stop()
	ctx, done := context.WithCancel(context.Background())
	defer done()

	p, err := peer.Start(peer.Config{Servers: []string{address}, Handle: func(_ context.Context, r peer.Result) error {
		for item := range r.Items() {
			fmt.Println(r.Seq, item.Text())
		}
		done() // a real subscriber goes on
		return nil
	}})
	check(err)
	defer p.Close()
	query, err := sxp.Parse("//alert[@level > 2]", nil)
	check(err)
	_, err = p.Subscribe(context.Background(), "alerts", peer.Latest, query)
	check(err)
	check(p.Wait(ctx))
	// Output: 1 Flood
}

// Results go to a buffer, and count as delivered only once that has been flushed.
func ExampleConfig_flush() {
	address, stop := serve(`<alerts><alert>Fog</alert><alert>Flood</alert></alerts>`)
	defer stop()
	ctx, done := context.WithCancel(context.Background())
	defer done()

	out := bufio.NewWriter(os.Stdout)
	p, err := peer.Start(peer.Config{
		Servers: []string{address}, Name: "control room", Priority: true, MaxResultMemory: 8 << 20,
		Handle: func(_ context.Context, r peer.Result) error { return r.Print(out, "text") },
		Flush: func() error {
			defer done() // a real subscriber goes on
			return out.Flush()
		},
	})
	check(err)
	defer p.Close()
	query, err := sxp.Parse("//alert", nil)
	check(err)
	_, err = p.Subscribe(context.Background(), "alerts", peer.Latest, query)
	check(err)
	check(p.Wait(ctx))
	// Output:
	// Fog
	// Flood
}

// serve stands in for somebody's server.
func serve(document string) (address string, stop func()) {
	data, err := os.MkdirTemp("", "twigcast")
	check(err)
	s, err := server.Start(server.Config{Data: data})
	check(err)
	_, err = s.Publish(context.Background(), "alerts", "", strings.NewReader(document))
	check(err)
	return s.Addrs()[0], func() { s.Close(); os.RemoveAll(data) }
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
