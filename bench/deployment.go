package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
)

// A deployment is a server and peers, each a process of one program, as users run them.
type deployment struct {
	ctx        context.Context
	stop       context.CancelFunc
	program    string
	data       string
	server     node
	address    string
	others     []node
	publishers []*api.Client
	printed    byteCounter // by all peers
}

func (b *bench) deploy(program string, serverFlags ...string) (d *deployment, err error) {
	d = &deployment{program: program, printed: byteCounter{changed: wake.New()}}
	if d.data, err = os.MkdirTemp(b.scratch, "server-"); err != nil {
		return nil, err
	}
	d.ctx, d.stop = context.WithTimeout(context.Background(), deadline)
	if d.server, err = startServer(d.ctx, program, d.data, serverFlags); err != nil {
		return nil, err
	}
	st, err := d.server.status(d.ctx)
	if err != nil {
		d.close()
		return nil, err
	}
	d.address = st.Addrs[0]
	return d, nil
}

func (d *deployment) close() {
	d.stop()
	for _, n := range append(d.others, d.server) {
		n.stop()
	}
	os.RemoveAll(d.data)
}

// join starts a peer that prints XML, and waits until the server has its queries.
func (d *deployment) join(out io.Writer, queries []string, flags ...string) (node, error) {
	before, err := d.server.status(d.ctx)
	if err != nil {
		return node{}, err
	}
	args := []string{"peer", "--server", d.address, "--channel", channel, "--listen", "/ip4/127.0.0.1/tcp/0", "--log-level", "error"}
	for _, q := range queries {
		args = append(args, "-e", q)
	}
	n := node{Cmd: exec.Command(d.program, append(args, flags...)...)}
	if n.Stdout = out; out == nil {
		n.Stdout = &d.printed
	}
	if err := n.Start(); err != nil {
		return n, err
	}
	d.others = append(d.others, n)
	for wake.Sleep(d.ctx, 5*time.Millisecond) {
		if st, err := d.server.status(d.ctx); err != nil || len(st.Subscriptions) >= len(before.Subscriptions)+len(queries) {
			return n, err
		}
	}
	return n, d.ctx.Err()
}

// settle waits until the server counts on the tree, which is half a ping after a move.
func (d *deployment) settle() { wake.Sleep(d.ctx, 600*time.Millisecond) }

// cpu returns the CPU time of the server, and of the other processes together.
func (d *deployment) cpu() (server, others time.Duration) {
	server, _ = d.server.cpu() // 0 where the kernel does not tell
	for _, n := range d.others {
		used, _ := n.cpu()
		others += used
	}
	return server, others
}

// A byteCounter counts what is written to it.
type byteCounter struct {
	atomic.Int64
	changed wake.Signal
}

func (c *byteCounter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	c.changed.Raise()
	return len(p), nil
}

// await waits for exactly so many bytes.
func (c *byteCounter) await(ctx context.Context, want int64) error {
	for c.Load() < want && c.changed.Wait(ctx) {
	}
	if got := c.Load(); got != want {
		return fmt.Errorf("the subscribers got %d bytes, and should have %d", got, want)
	}
	return nil
}

// printedBy returns what peers with some queries print for each message, in all.
func printedBy(queries []string, messages [][]byte) (printed [][]byte, results int, err error) {
	index, err := indexOf(queries)
	if err != nil {
		return nil, 0, err
	}
	for _, message := range messages {
		doc, err := codec.Read(bytes.NewReader(message), codec.Options{})
		if err != nil {
			return nil, 0, err
		}
		var xml []byte
		for _, m := range index.Evaluate(doc) {
			results++
			for item := range m.Items(doc) {
				xml = append(item.AppendXML(xml), '\n')
			}
		}
		printed = append(printed, xml)
	}
	return printed, results, nil
}

func totalBytes(all [][]byte) (total int64) {
	for _, data := range all {
		total += int64(len(data))
	}
	return total
}

// versionsOf unpacks a feed's successive versions, and reads the first so many.
func (b *bench) versionsOf(feed string, most int) (versions [][]byte, err error) {
	if err := prepare("tar", "-xf", filepath.Join(b.data, "snapshots", feed+".tar.xz"), "-C", b.scratch); err != nil {
		return nil, err
	}
	files, _ := filepath.Glob(filepath.Join(b.scratch, feed, "*.xml")) // the pattern is valid
	for _, file := range files[:min(most, len(files))] {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		versions = append(versions, data)
	}
	return versions, nil
}
