package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sync/semaphore"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/xmlsplit"
)

// A publisher sends documents to a server in order. While one request is under way the
// next documents gather, and then share a request and a sync.
type publisher struct {
	cmd          *cobra.Command
	client       *api.Client
	channel, key string
	// goOn says that a refused document is reported, and does not end the run.
	goOn bool

	waiting chan outgoingDocument
	memory  *semaphore.Weighted // the bytes of those that wait
	ctx     context.Context     // ends when sending does
	sent    chan error
	added   int
	refused int // belongs to the goroutine that sends
}

// An outgoingDocument has data, or a reader if it is large, or an error.
type outgoingDocument struct {
	file  string
	piece xmlsplit.Document // its place in a stream, under --split
	key   string
	data  []byte
	large io.Reader
	err   error
	done  chan struct{} // if set, closed once it has been sent
}

const (
	// maxSharingFile is the size up to which a file can share a request.
	maxSharingFile = 256 << 10
	// waitingBytes bounds the documents that wait, but for a single larger one.
	waitingBytes = api.MaxPartsBytes
)

func (d *outgoingDocument) weight() int64 { return min(int64(len(d.data)), waitingBytes) }

func newPublisher(cmd *cobra.Command, client *api.Client, channel, key string, goOn bool) *publisher {
	p := &publisher{cmd: cmd, client: client, channel: channel, key: key, goOn: goOn,
		waiting: make(chan outgoingDocument, api.MaxParts), memory: semaphore.NewWeighted(waitingBytes), sent: make(chan error, 1)}
	ctx, stop := context.WithCancel(cmd.Context())
	p.ctx = ctx
	go func() {
		defer stop()
		p.sent <- p.sendAll()
	}()
	return p
}

// addFile returns once it needs the reader no more.
func (p *publisher) addFile(name string, r io.Reader) error {
	start, err := io.ReadAll(io.LimitReader(r, maxSharingFile+1))
	if err != nil {
		return err
	}
	d := outgoingDocument{file: name, data: start}
	// The first goes alone, so that a key that was used before stops all the rest.
	if len(start) > maxSharingFile || p.added == 0 {
		d.data, d.large, d.done = nil, io.MultiReader(bytes.NewReader(start), r), make(chan struct{})
	}
	if err := p.add(d); err != nil || d.done == nil {
		return err
	}
	select {
	case <-d.done:
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

// add fails once sending has. close then gives the cause.
func (p *publisher) add(d outgoingDocument) error {
	p.added++
	d.key = api.NthKey(p.key, p.added)
	if err := p.memory.Acquire(p.ctx, d.weight()); err != nil {
		return err
	}
	select {
	case p.waiting <- d:
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

// close waits until all has been sent.
func (p *publisher) close() error {
	close(p.waiting)
	err := <-p.sent
	if err == nil && p.refused > 0 {
		err = fmt.Errorf("%d of %d documents were refused", p.refused, p.added)
	}
	return err
}

func (p *publisher) sendAll() error {
	out := bufio.NewWriter(p.cmd.OutOrStdout())
	for first := range p.waiting {
		ready := []outgoingDocument{first}
		for len(ready) < api.MaxParts/2 && len(p.waiting) > 0 {
			ready = append(ready, <-p.waiting)
		}
		for len(ready) > 0 {
			// Those that are neither large nor known to be bad go together.
			n := slices.IndexFunc(ready, func(d outgoingDocument) bool { return d.large != nil || d.err != nil })
			if n < 0 {
				n = len(ready)
			}
			n = max(n, 1)
			if err := cmp.Or(p.send(out, ready[:n]), out.Flush()); err != nil {
				return err
			}
			ready = ready[n:]
		}
	}
	return nil
}

func (p *publisher) send(out *bufio.Writer, documents []outgoingDocument) (err error) {
	var outcomes []api.Outcome
	switch first := documents[0]; {
	case first.err != nil:
		outcomes = []api.Outcome{{Err: first.err}}
	case first.large != nil:
		seq, err := p.client.Publish(p.ctx, p.channel, first.key, first.large)
		outcomes = []api.Outcome{{Seq: seq, Err: err}}
	default:
		parts := make([]api.Part, len(documents))
		for i, d := range documents {
			parts[i] = api.Part{Key: d.key, Data: d.data}
		}
		outcomes, err = p.client.PublishParts(p.ctx, p.channel, parts, !p.goOn)
	}
	var stopped error
	for i, outcome := range outcomes {
		d := &documents[i]
		p.memory.Release(d.weight())
		switch {
		case outcome.Err == nil:
			fmt.Fprintln(out, outcome.Seq)
		case p.goOn:
			p.refused++
			fmt.Fprintln(p.cmd.ErrOrStderr(), "twigcast:", d.locate(outcome.Err))
		case stopped == nil:
			stopped = inFile(d.file, outcome.Err, true)
		}
		if d.done != nil && outcome.Err == nil {
			close(d.done)
		}
	}
	if stopped == nil && len(outcomes) < len(documents) {
		unanswered, cause := &documents[len(outcomes)], cmp.Or(err, errors.New("the server's answer leaves it out"))
		if p.goOn {
			return unanswered.locate(fmt.Errorf("this and the later ones are not acknowledged: %w", cause))
		}
		return inFile(unanswered.file, cause, true)
	}
	return stopped
}

// locate gives the error of a document under --split its place in the stream.
func (d *outgoingDocument) locate(err error) error {
	placed := codec.SyntaxError{Line: d.piece.Line, Column: d.piece.Column, Cause: err.Error()}
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		placed = *syntax
		placed.Line, placed.Column = d.piece.Locate(syntax.Line, syntax.Column)
	}
	placed.Cause = fmt.Sprintf("document %d: %s", d.piece.Ordinal, placed.Cause)
	return inFile(d.file, &placed, true)
}
