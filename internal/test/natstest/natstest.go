// Package natstest runs real nats-server processes on loopback, for tests.
package natstest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

// Node is one process, which ends with the test.
type Node struct {
	Name string
	Addr string // host and port
	URL  string

	t      testing.TB
	dir    string
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start runs a node with JetStream, and with further lines of configuration.
func Start(t testing.TB, config string) *Node {
	t.Helper()
	return start(t, "single", config)
}

// StartCluster runs n nodes as one cluster, which may not have a leader yet.
func StartCluster(t testing.TB, n int) []*Node {
	t.Helper()
	routes := make([]string, n)
	for i := range routes {
		routes[i] = reserve(t)
	}
	nodes := make([]*Node, n)
	for i := range nodes {
		nodes[i] = start(t, fmt.Sprint("node", i), fmt.Sprintf(`cluster {name: test, listen: %q, routes: ["nats://%s"]}`, routes[i], strings.Join(routes, `", "nats://`)))
	}
	return nodes
}

// URLs lists the nodes as one value of --jetstream.
func URLs(nodes []*Node) string {
	urls := make([]string, len(nodes))
	for i, n := range nodes {
		urls[i] = n.URL
	}
	return strings.Join(urls, ",")
}

// reserve picks a port below those that the system hands out, so that it stays
// free while a node is down.
func reserve(t testing.TB) string {
	for range 100 {
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 12000+rand.N(20000))); err == nil {
			l.Close()
			return l.Addr().String()
		}
	}
	t.Fatal("no port is free")
	return ""
}

func start(t testing.TB, name, config string) *Node {
	t.Helper()
	n := &Node{Name: name, Addr: reserve(t), t: t, dir: t.TempDir()}
	n.URL = "nats://" + n.Addr
	config = fmt.Sprintf("server_name: %s\nlisten: %q\njetstream {store_dir: %q}\n%s\n", name, n.Addr, n.dir, config)
	if err := os.WriteFile(filepath.Join(n.dir, "config"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	n.Restart()
	return n
}

// Restart runs a node that was killed, with its data and ports.
func (n *Node) Restart() {
	n.t.Helper()
	program := testenv.Program(n.t, "nats-server")
	log, err := os.CreateTemp(n.dir, "log")
	if err != nil {
		n.t.Fatal(err)
	}
	defer log.Close()
	cmd, exited := exec.Command(program, "-c", filepath.Join(n.dir, "config")), make(chan struct{})
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		n.t.Fatal(err)
	}
	n.cmd, n.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // it ends by being killed
		close(exited)
	}()
	n.t.Cleanup(n.Kill)
	for timeout := time.After(2 * time.Minute); ; {
		said, _ := os.ReadFile(log.Name())
		if strings.Contains(string(said), "Server is ready") {
			return
		}
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-exited:
			said, _ = os.ReadFile(log.Name())
		case <-timeout:
		}
		n.t.Fatalf("nats-server did not start:\n%s", said)
	}
}

// Folder returns where the node keeps its files.
func (n *Node) Folder() string { return n.dir }

// Kill ends the process without warning.
func (n *Node) Kill() {
	_ = n.cmd.Process.Kill() // it may have ended already
	<-n.exited
}
