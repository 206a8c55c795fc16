package server_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/twigcast/twigcast/server"
)

// A publisher embeds a server, and gives subscribers one of s.Addrs().
func Example() {
	data, err := os.MkdirTemp("", "twigcast")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(data)

	s, err := server.Start(server.Config{Data: data})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	for range 2 { // with a key, trying again does no harm
		seq, err := s.Publish(context.Background(), "alerts", "flood-17", strings.NewReader(`<alert level="3">Flood</alert>`))
		fmt.Println(seq, err)
	}
	// Output:
	// 1 <nil>
	// 1 <nil>
}
