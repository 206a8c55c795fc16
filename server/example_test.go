package server_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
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

// A server without an HTTP API publishes the files that appear in a folder.
func ExampleServer_SetSources() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	folder, err := os.MkdirTemp("", "twigcast")
	check(err)
	defer os.RemoveAll(folder)
	inbox := filepath.Join(folder, "inbox")
	check(os.Mkdir(inbox, 0o700))
	check(os.WriteFile(filepath.Join(inbox, "flood.xml"), []byte("<alert>Flood</alert>"), 0o600))

	published, done := context.WithCancel(context.Background())
	defer done()
	s, err := server.Start(server.Config{Data: filepath.Join(folder, "data"), HTTP: server.NoHTTP, OnSource: func(e server.SourceEvent) {
		if e.Source.LastChange != nil {
			done()
		}
	}})
	check(err)
	defer s.Close()
	check(s.SetSources(server.Source{Channel: "alerts", URL: inbox}))
	<-published.Done()

	status, err := s.Status(context.Background())
	check(err)
	fmt.Println(len(status.Sources), "source;", status.Channels[0].Name, "has", status.Channels[0].Documents, "document")
	// Output: 1 source; alerts has 1 document
}

// A server behind a reverse proxy, whose event streams a web page may open.
func ExampleConfig() {
	data, err := os.MkdirTemp("", "twigcast")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(data)

	s, err := server.Start(server.Config{
		Data: data, InviteOnly: true,
		NoLocalTrust: true, TrustedProxies: []string{"127.0.0.1"}, CORS: []string{"https://news.example"},
		MaxStreams: 1000, MaxStreamsPerAddress: 10,
		Uplink: 1 << 20,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	fmt.Println("admits all:", s.AdmitsAll())
	fmt.Println(s.ReloadCertificate()) // as on SIGHUP; without TLS there is nothing to do
	// Output:
	// admits all: false
	// <nil>
}
